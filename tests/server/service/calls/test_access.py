import ssl
from contextlib import closing

import grpc
import pytest
import trustme
from grpc import StatusCode
from websockets.exceptions import WebSocketException

from digitwire_server.service.calls.tls import read_certificate
from digitwire_server.service.calls.tokens import read_token_file, read_tokens
from digitwire_server.service.config import Config
from digitwire_server.service.processes import credentials as store_module
from digitwire_server.service.processes.credentials import CredentialStore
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
            read_certificate(Config(**tls | change))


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_token_file_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "tokens"
    path.write_bytes(
        "one \r\n\r\n# caf\xe9\r\nt#o # a comment\r\n3=\tname=caf\xe9-2  #4".encode(encoding)
    )
    assert read_token_file(path) == {"one": "unnamed", "t#o": "unnamed", "3=": "caf\xe9-2"}


def test_empty_tokens_never_leave_the_server_open(tmp_path):
    path = tmp_path / "tokens"
    path.write_text("# none yet\n")
    with pytest.raises(InputError, match="no token"):
        read_token_file(path)
    with pytest.raises(InputError, match="token must be"):
        read_tokens(Config(tokens=("",)))


@pytest.mark.parametrize(
    "line",
    ["s3cret kitchen", "Bearer s3cret", "name=kitchen s3cret", "name=s3cret", 's3cret name="'],
)
def test_a_bad_line_of_a_token_file_is_named_but_not_quoted(tmp_path, line):
    path = tmp_path / "tokens"
    path.write_text(f"# devices\n\ngood\n{line}\n")
    with pytest.raises(InputError, match="tokens, line 4: a token must be") as raised:
        read_token_file(path)
    assert "s3cret" not in str(raised.value)


def test_reloads_never_run_out_of_slots_nor_pass_on_a_names_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "_SPARE_TOKENS", 0)
    monkeypatch.setattr(store_module, "_SPARE_NAMES", 0)
    (path := tmp_path / "tokens").write_text("kept name=kept\nfirst name=first")
    store = CredentialStore(Config(token_file=path))
    table, row = store.table, store.table.row(0)
    for turn in range(10):
        for token in store.current.tokens.values():
            row[table.name_column(token.name_slot, StatusCode.OK)] += 1
        path.write_text(f"t{turn} name=new{turn}\nkept name=kept")
        store.reload()
        calls = {
            name: table.total(table.name_column(slot, StatusCode.OK))
            for name, slot in table.name_slots.items()
        }
        assert calls == {"kept": turn + 1, f"new{turn}": 0}
        assert len({token.slot for token in store.current.tokens.values()}) == 2
    before = store.current
    path.write_text("a\nb\nc")
    store.reload()
    assert table.reload_failed and store.current is before
