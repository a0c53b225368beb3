"""What only a WebSocket has. The tests marked `both_transports` cover its calls."""

import base64
import socket
import struct
from itertools import chain, repeat

import pytest
from grpc import StatusCode
from hypothesis import given
from hypothesis import strategies as st
from websockets.exceptions import ConnectionClosed, InvalidStatus

from digitwire_server.service.web import websocket
from digitwire_shared.v1 import recognizer_pb2 as pb
from service.harness import (
    PATIENCE,
    OpenCall,
    connect,
    eventually,
    failure,
    filler,
    frames,
    recognize,
    serving,
    settings,
)
from service.http_client import fetch, recognize_path
from service.websocket_stub import CODES, WebSocketStub, open_socket

OK, INVALID = StatusCode.OK, StatusCode.INVALID_ARGUMENT


def send(connection, *messages):
    for message in messages:
        plain = isinstance(message, bytes | str)
        connection.send(message if plain else message.SerializeToString())


def outcome(connection):
    """(the status, the digits of each result) of the next call."""
    digits = []
    while not (response := pb.RecognizeResponse.FromString(connection.recv(PATIENCE))).HasField(
        "end"
    ):
        digits += [response.result.digits] * response.HasField("result")
    return CODES[response.end.code], digits


def close_code(connection):
    with pytest.raises(ConnectionClosed) as closed:
        connection.recv(PATIENCE)
    return closed.value.rcvd.code


CALLS = {
    "silent": ([settings(), b""], (OK, [""])),
    "only an end": ([b""], (INVALID, [])),
    "no settings": ([filler(0, 4), filler(8, 4), b""], (INVALID, [])),
    "bad settings": ([settings(model="x"), filler(0, 4), b""], (StatusCode.NOT_FOUND, [])),
    "bad frames": ([settings(), filler(9, 4), filler(0, 4), filler(99, 4), b""], (INVALID, [])),
    "text": ([settings(), "hello", "", b""], (INVALID, [])),
    "junk": ([b"\xff\xff", b"\xff", b""], (INVALID, [])),
    "a result first": ([settings(), frames(end_of_utterance=True), b"\xff", b""], (INVALID, [""])),
}


@given(st.lists(st.sampled_from(list(CALLS)), max_size=6))
def test_any_calls_sent_without_waiting_get_one_end_each(websocket_stub, pin, names):
    with open_socket(websocket_stub.http_address) as connection:
        send(connection, *chain.from_iterable(CALLS[name][0] for name in names), *pin, b"")
        assert [outcome(connection) for _ in names] == [CALLS[name][1] for name in names]
        assert outcome(connection) == (OK, ["4071"])


def test_after_a_failure_new_settings_start_a_call_that_keeps_nothing(address, pin):
    with open_socket(address) as connection:
        send(connection, settings(grammar="list:55"), filler(900, 4), filler(0, 4))
        assert outcome(connection)[0] == INVALID
        send(connection, filler(990, 4), *pin, b"")
        assert connection.recv(PATIENCE).count(b"4071") == 1
        assert connection.recv(PATIENCE) == bytes.fromhex("2a00")


def test_the_transports_share_one_limit_and_a_waiting_connection_takes_no_place(pin, payload):
    with serving("websocket", max_sessions=1) as stub, connect(stub.address) as grpc_stub:
        assert recognize(stub, pin) == ["4071"]
        call = OpenCall(grpc_stub, settings()).wait_until_admitted()
        assert failure(lambda: recognize(stub, pin))[0] == StatusCode.RESOURCE_EXHAUSTED
        refusal = fetch(stub.http_address, recognize_path(), payload)
        assert (refusal.status, refusal.headers["Retry-After"]) == (429, "1")
        call.finish()
        assert recognize(stub, pin) == ["4071"] and len(stub.connections) == 1


def test_many_refused_clients_are_told_to_keep_their_connections():
    with serving("websocket", max_sessions=1) as stub, open_socket(stub.http_address) as other:
        OpenCall(stub, settings()).wait_until_admitted()

        def is_told():
            send(other, *[settings()] * 100)
            ends = [pb.RecognizeResponse.FromString(other.recv(PATIENCE)).end for _ in range(100)]
            return {end.keep_connection for end in ends} == {False, True}

        eventually(is_told)


def test_a_token_comes_in_a_header_or_a_subprotocol(pin):
    def offering(token):
        encoded = base64.urlsafe_b64encode(token).decode().rstrip("=")
        return {"subprotocols": ["digitwire.v1", f"bearer.{encoded}"]}

    with serving("websocket", tokens=("a/b,c?>>",)) as stub:
        header = {"additional_headers": {"Authorization": "Bearer a/b,c?>>"}}
        for options, protocol in ((header, None), (offering(b"a/b,c?>>"), "digitwire.v1")):
            with open_socket(stub.http_address, **options) as connection:
                send(connection, *pin, b"")
                assert outcome(connection) == (OK, ["4071"])
                assert connection.subprotocol == protocol
        malformed = {"subprotocols": ["digitwire.v1", "bearer.a"]}
        for options in ({}, offering(b"a"), offering(b"\xff"), malformed):
            with pytest.raises(InvalidStatus) as refused:
                open_socket(stub.http_address, **options)
            assert refused.value.response.status_code == 401


def test_a_request_that_is_no_handshake_of_ours_is_told_so(address):
    assert "WebSocket" in fetch(address, "/v1/stream").json["message"]
    with pytest.raises(InvalidStatus) as refused:
        open_socket(address, subprotocols=["mqtt"])
    assert b"digitwire.v1" in refused.value.response.body


def test_a_message_far_over_the_limit_closes_the_connection():
    with (
        serving("websocket", max_message_bytes=1024) as stub,
        open_socket(stub.http_address) as one,
    ):
        send(one, settings(), bytes(3000))
        assert close_code(one) == 1009


def test_an_old_connection_finishes_its_call_and_closes(address, pin, monkeypatch):
    with open_socket(address) as young:
        monkeypatch.setattr(websocket, "_AGE_SECONDS", 2)
        with open_socket(address) as busy:
            send(busy, *pin)
            with open_socket(address) as waiting:
                monkeypatch.setattr(websocket, "_AGE_SECONDS", 3)
                with open_socket(address) as later:
                    assert close_code(waiting) == close_code(later) == 1001
            send(busy, b"")
            assert outcome(busy) == (OK, ["4071"]) and close_code(busy) == 1001
        send(young, *pin, b"")
        assert outcome(young) == (OK, ["4071"])


@pytest.mark.skipif(not hasattr(socket, "TCP_CORK"), reason="only Linux joins the packets")
def test_the_last_result_and_the_end_share_a_packet(address):
    def data_packets():  # tcpi_data_segs_in
        info = connection.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 156)
        return struct.unpack("152x I", info)[0]

    with open_socket(address) as connection:
        before = data_packets()
        connection.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, True)
        send(connection, settings(), filler(0, 4), b"")
        connection.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, False)
        assert outcome(connection) == (OK, [""])
        assert data_packets() == before + 1


def test_a_client_that_never_reads_loses_its_place():
    endless = chain([settings()], repeat(frames(wants_receipt=True)))
    with serving("websocket", max_sessions=1, idle_seconds=1) as stub:
        deaf = WebSocketStub(stub.http_address, receive_buffer=1024, max_queue=1)
        responses = deaf.Recognize(endless, PATIENCE)
        next(responses)
        assert fetch(stub.http_address, recognize_path(), b"").status == 429
        eventually(lambda: fetch(stub.http_address, recognize_path(), b"").status == 200)
        deaf.close()
