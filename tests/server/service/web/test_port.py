"""The routes beside the calls, who may use them, and the connections' limits."""

import gzip
import json
import logging
import re
from contextlib import nullcontext, suppress

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus

from digitwire_server.model import shipped_names
from digitwire_server.service.calls.statuses import RefusalError
from digitwire_server.service.web import port
from digitwire_server.service.web.origins import Origins, checked_origin
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_shared.errors import InputError
from service.harness import CODEC, eventually, serving
from service.http_client import fetch, raw_connection, recognize_path, rest_of
from service.websocket_stub import open_socket

SHOP = "https://shop.example"


def test_the_codecs_tables_are_exact_and_can_be_cached(address):
    reply = fetch(address, "/v1/codec")
    tables, arrays = reply.json["tables"], CODEC.archive.arrays
    rebuilt = SplitVQ({name: np.array(tables[name], arrays[name].dtype) for name in tables})
    assert rebuilt.hash == reply.json["codec_hash"] == CODEC.hash
    assert gzip.decompress(fetch(address, "/v1/codec", Accept_Encoding="gzip").body) == reply.body
    assert fetch(address, "/v1/codec", If_None_Match=reply.headers["ETag"]).status == 304
    assert fetch(address, "/v1/codec?model=tied-posterior").json["kind"] == "tied-posterior"
    assert fetch(address, "/v1/codec?model=nope").status == 404
    assert fetch(address, "/v1/codec?format=file").body == CODEC.to_bytes()


def test_the_page_has_a_policy_and_all_that_it_names(address):
    page = fetch(address, "/")
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    names = re.findall(r'(?:src|href)="(.*?)"', page.body.decode())
    assert "page/page.js" in names
    for name in (*names, "digitwire.js", "sample.wav"):
        assert fetch(address, f"/{name}").status == 200


def test_models_health_and_what_is_not_there(address):
    models = fetch(address, "/v1/models").json["models"]
    assert [model["name"] for model in models] == shipped_names()
    assert {model["accepts_profiles"] for model in models} == {False, True}
    assert fetch(address, "/healthz").json == {"status": "serving"}
    assert fetch(address, "/../pyproject.toml").json["code"] == "NOT_FOUND"
    wrong = fetch(address, "/v1/recognize")
    assert (wrong.status, wrong.headers["Allow"]) == (405, "POST")


def test_every_route_of_the_service_needs_the_token(payload):
    with serving("websocket", tokens=("t",)) as stub:
        for request in (("/v1/codec",), ("/v1/models",), (recognize_path(), payload)):
            for headers in ({}, {"Authorization": "Bearer u"}):
                reply = fetch(stub.http_address, *request, **headers)
                assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
            assert fetch(stub.http_address, *request, Authorization="Bearer t").status == 200
        assert fetch(stub.http_address, "/healthz").status == 200


def test_only_the_servers_own_pages_and_the_named_ones_may_call(payload):
    with serving("websocket", allowed_origins=(SHOP,)) as stub:
        address, post = stub.http_address, (recognize_path(), payload)
        for origin in (SHOP, f"http://{address}"):
            assert fetch(address, *post, Origin=origin).json["digits"] == "4071"
            open_socket(address, origin=origin).close()
        for reply in (
            fetch(address, "/v1/recognize", method="OPTIONS", Origin=SHOP),
            fetch(address, "/v1/codec?model=x", Origin=SHOP),
        ):
            assert reply.headers["Access-Control-Allow-Origin"] == SHOP
        for headers in ({"Origin": "https://other.example"}, {"Host": "rebound.example"}):
            reply = fetch(address, *post, **headers)
            assert reply.status == 403 and "--allow-origin" in reply.json["message"]
            assert fetch(address, "/v1/models", **headers).status == 403
        with pytest.raises(InvalidStatus, match="403"):
            open_socket(address, origin="https://other.example")
        assert fetch(address, "/healthz", Host="balancer.example").status == 200


@pytest.mark.parametrize(
    ("private", "origin", "host", "allowed"),
    [
        (True, None, None, True),
        (True, "http://localhost:8080", "localhost:8080", True),
        (True, "http://[::1]:8080", "[::1]:8080", True),
        (True, None, "app.localhost", True),
        (True, SHOP, "shop.example", True),  # through a proxy on the same machine
        (True, "http://localhost:3000", "localhost:8080", False),
        (True, "null", "localhost:8080", False),
        (True, "http://rebound.example", "rebound.example", False),
        (True, None, "127.0.0.1.example", False),
        (True, None, "notlocalhost", False),
        (True, None, "[", False),
        (False, "https://digits.example", "Digits.example", True),
        (False, f"{SHOP}.other.example", "digits.example", False),
        (False, "http://shop.example", "digits.example", False),
        (False, "null", None, False),
    ],
)
def test_origins_and_hosts(private, origin, host, allowed):
    Origins(["*"], private).check(origin, host)
    with nullcontext() if allowed else pytest.raises(RefusalError):
        Origins([SHOP], private).check(origin, host)


def test_an_origin_as_people_write_it():
    assert checked_origin("HTTPS://Shop.example:443/") == SHOP
    assert checked_origin("http://localhost:3000") == "http://localhost:3000"
    for text in ("shop.example", f"{SHOP}/pay", "https://*.example", "null", ""):
        with pytest.raises(InputError, match="--allow-origin takes"):
            checked_origin(text)


def test_a_connection_that_finishes_no_request_is_closed():
    whole = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with serving("websocket", idle_seconds=1) as stub:
        mute, partial, kept = (
            raw_connection(stub.http_address, t) for t in ("", whole[:-2], whole)
        )
        assert rest_of(mute) == rest_of(partial) == b""
        assert json.loads(rest_of(kept).partition(b"\r\n\r\n")[2]) == {"status": "serving"}


@pytest.mark.parametrize(
    "excess", [f"X: {'x' * 8200}\r\n", "X: x\r\n" * 70, "no colon\r\n"], ids=len
)
def test_headers_past_the_limits_are_refused_and_not_logged(address, excess, caplog):
    caplog.set_level(logging.WARNING)
    request = f"GET /healthz HTTP/1.1\r\nHost: localhost\r\n{excess}\r\n"
    assert b" 400 " in rest_of(raw_connection(address, request))[:20] and not caplog.records


def test_connections_past_the_limit_are_closed_until_there_is_room(monkeypatch):
    def answers():
        with suppress(OSError):
            return fetch(stub.http_address, "/healthz").status == 200

    monkeypatch.setattr(port, "_MAX_CONNECTIONS", 1)
    with serving("websocket") as stub:
        with open_socket(stub.http_address):
            assert not answers()
        eventually(answers)
