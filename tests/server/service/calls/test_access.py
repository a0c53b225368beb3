import ssl
from contextlib import closing

import grpc
import pytest
import trustme
from grpc import StatusCode
from websockets.exceptions import WebSocketException

from digitwire_server.service.calls.access import checked_tokens, read_tokens, server_credentials
from digitwire_server.service.config import Config
from digitwire_shared.errors import InputError
from digitwire_shared.v1 import recognizer_pb2 as pb
from service.harness import connect, failure, recognize, serving
from service.websocket_stub import WebSocketStub

AUTHORITY = trustme.CA()


@pytest.fixture
def tls(tmp_path):
    files = {name: tmp_path / name for name in ("tls_cert", "tls_key", "tls_client_ca")}
    server = AUTHORITY.issue_cert("127.0.0.1")
    server.cert_chain_pems[0].write_to_path(files["tls_cert"])
    server.private_key_pem.write_to_path(files["tls_key"])
    AUTHORITY.cert_pem.write_to_path(files["tls_client_ca"])
    return files


def credentials(issuer=None):
    if issuer is None:
        return grpc.ssl_channel_credentials(AUTHORITY.cert_pem.bytes())
    device = issuer.issue_cert("device.example")
    key, chain = device.private_key_pem.bytes(), device.cert_chain_pems[0].bytes()
    return grpc.ssl_channel_credentials(AUTHORITY.cert_pem.bytes(), key, chain)


def test_tls_refuses_plain_clients(tls, pin):
    with serving(**tls | {"tls_client_ca": None}) as plain:
        assert failure(lambda: recognize(plain, pin))[0] == StatusCode.UNAVAILABLE
        with connect(plain.address, credentials()) as stub:
            assert recognize(stub, pin) == ["4071"]


def test_mutual_tls_takes_only_its_authoritys_clients(tls, pin):
    with serving(**tls) as plain:
        for issuer in (None, trustme.CA()):
            with connect(plain.address, credentials(issuer)) as stub:
                assert failure(lambda: recognize(stub, pin))[0] == StatusCode.UNAVAILABLE
        with connect(plain.address, credentials(AUTHORITY)) as stub:
            assert recognize(stub, pin) == ["4071"]


@pytest.mark.parametrize("mutual", [False, True])
def test_the_http_port_has_the_same_tls(tls, pin, mutual):
    def digits(issuer):
        context = ssl.create_default_context()
        AUTHORITY.configure_trust(context)
        if issuer:
            issuer.issue_cert("device.example").configure_cert(context)
        with closing(WebSocketStub(plain.http_address, ssl=context)) as stub:
            return recognize(stub, pin)

    with serving("websocket", **tls | ({} if mutual else {"tls_client_ca": None})) as plain:
        assert digits(AUTHORITY if mutual else None) == ["4071"]
        with pytest.raises((OSError, WebSocketException)):
            recognize(plain, pin)
        for issuer in (None, trustme.CA()) if mutual else ():
            with pytest.raises((OSError, WebSocketException)):
                digits(issuer)


def test_bad_tls_files_are_named(tls, tmp_path):
    for change, cause in (
        ({"tls_key": None}, "--tls-key"),
        ({"tls_cert": None, "tls_key": None}, "--tls-cert"),
        ({"tls_key": tmp_path / "absent"}, "cannot read .*absent"),
        ({"tls_key": tls["tls_cert"]}, "private key"),
        ({"tls_cert": tls["tls_client_ca"]}, "private key"),
        ({"tls_client_ca": tls["tls_key"]}, "no PEM certificate"),
    ):
        with pytest.raises(InputError, match=cause):
            server_credentials(Config(**tls | change))


def test_every_method_needs_the_token(pin):
    with serving(tokens=("first", "second")) as stub:
        for value in (None, "Bearer wrong", "Bearer ", "Bearer secon", "second", "Basic second"):
            metadata = [("authorization", value)] if value else []
            for action in (
                lambda m=metadata: recognize(stub, pin, metadata=m),
                lambda m=metadata: stub.GetCodec(pb.GetCodecRequest(), metadata=m),
                lambda m=metadata: stub.ListModels(pb.ListModelsRequest(), metadata=m),
                lambda m=metadata: stub.Enroll(pb.EnrollRequest(), metadata=m),
            ):
                assert failure(action)[0] == StatusCode.UNAUTHENTICATED
        assert recognize(stub, pin, metadata=[("authorization", "bearer second")]) == ["4071"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "tokens"
    path.write_bytes("one \r\n\r\n# caf\xe9\r\ntwo".encode(encoding))
    assert read_tokens(path) == ["one", "two"]


def test_empty_tokens_never_leave_the_server_open(tmp_path):
    path = tmp_path / "tokens"
    path.write_text("# none yet\n")
    with pytest.raises(InputError, match="no token"):
        read_tokens(path)
    with pytest.raises(InputError, match="token must be"):
        checked_tokens([""])


def test_a_bad_line_of_a_token_file_is_named_but_not_quoted(tmp_path):
    path = tmp_path / "tokens"
    path.write_text("# devices\n\ngood\ns3cret # kitchen\n")
    with pytest.raises(InputError, match="tokens, line 4: a token must be") as raised:
        read_tokens(path)
    assert "s3cret" not in str(raised.value)
