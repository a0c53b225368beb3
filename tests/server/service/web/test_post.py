import gzip
import json
import socket
from dataclasses import replace

import pytest
import soundfile
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.model import load_model
from digitwire_server.service.calls import recognizer
from digitwire_shared.cli import main
from digitwire_shared.sample import SAMPLE_PATH
from service.harness import CODEC, encode, recognize, serving, settings
from service.http_client import fetch, payload_of, raw_connection, recognize_path, rest_of

TWO_FRAMES = bytes(11)
BAD_POSTS = {
    "no step": ({"step": None}, TWO_FRAMES, 400, "step is missing"),
    "step": ({"step": 7}, TWO_FRAMES, 400, "D must be"),
    "no number": ({"min_confidence": "high"}, TWO_FRAMES, 400, "min_confidence cannot be 'high'"),
    "negative": ({"max_alternatives": -1}, TWO_FRAMES, 400, "max_alternatives"),
    "misspelt": ({"gramar": "digits"}, TWO_FRAMES, 400, "'gramar'"),
    "grammar": ({"grammar": "<b>"}, TWO_FRAMES, 400, "<b>"),
    "model": ({"model": "nope"}, TWO_FRAMES, 404, "'nope'"),
    "no codec": ({"codec_hash": None}, TWO_FRAMES, 400, "codec_hash"),
    "codec": ({"codec_hash": "00"}, TWO_FRAMES, 409, CODEC.hash),
    "cut": ({}, bytes(100), 400, "100 bytes"),
    "audio": ({}, SAMPLE_PATH.read_bytes()[:11_000], 400, "audio file"),
    "long": ({}, bytes(17_600), 413, "60 s"),
}


def head(path, *headers):
    return "\r\n".join([f"POST {path} HTTP/1.1", "Host: localhost", *headers, "", ""])


def test_the_answer_is_that_of_recognize_json(websocket_stub, address, speak, tmp_path):
    soundfile.write(path := tmp_path / "pin.wav", speak("4071"), 8000)
    flags = ["--server", websocket_stub.address, "--json", "--min-confidence=0", str(path)]
    expected = json.loads(CliRunner().invoke(main, ["recognize", *flags]).stdout)
    answer = fetch(address, recognize_path(), payload_of(speak("4071"))).json
    assert list(answer) == list(expected) and answer["file"] is None
    for name in ("status", "digits", "payload_bits"):
        assert answer[name] == expected[name]
    assert answer["audio_seconds"] == pytest.approx(expected["audio_seconds"], abs=0.04)
    for word, other in zip(answer["words"], expected["words"], strict=True):
        assert word == pytest.approx(other, abs=0.04)


def test_the_parameters_are_the_calls_settings(address, payload, speak):
    unescaped = recognize_path() + "&grammar=digits?minlength=3;maxlength=4"
    assert fetch(address, unescaped, payload).json["digits"] == "4071"
    strict = recognize_path(grammar="list:99999999", min_confidence=0.9)
    assert fetch(address, strict, payload).json["status"] == "no-match"
    assert (
        fetch(address, recognize_path(step=3), payload_of(speak("958"), 3)).json["digits"] == "958"
    )
    codec = load_model("tied-posterior").codec
    (request,) = encode(speak("26"), size=10**6, codec=codec)
    path = recognize_path(model="tied-posterior", codec_hash=codec.hash)
    assert fetch(address, path, request.frames.payload).json["digits"] == "26"
    assert fetch(address, recognize_path(), b"").json["status"] == "no-input"


def test_commands_reach_the_session_by_every_transport(
    grpc_stub, websocket_stub, address, monkeypatch
):
    asked = []

    def open_session(model, options, real=recognizer.Session):
        asked.append(options.commands)
        return real(model, replace(options, commands=()))

    monkeypatch.setattr(recognizer, "Session", open_session)
    for stub in grpc_stub, websocket_stub:
        recognize(stub, [settings(commands=["cancel", "start over"])])
    for text in "cancel, start over,", "":
        assert fetch(address, recognize_path(commands=text), b"").status == 200
    assert asked == [("cancel", "start over")] * 3 + [()]


@given(st.lists(st.integers(1, 500), unique=True, max_size=12))
def test_any_chunks_give_the_same_answer(websocket_stub, payload, cuts):
    address, edges = websocket_stub.http_address, [0, *sorted(cuts), None]
    chunks = (payload[edges[n] : edges[n + 1]] for n in range(len(cuts) + 1))
    whole = fetch(address, recognize_path(), payload).json
    assert fetch(address, recognize_path(), chunks).json == whole and whole["digits"] == "4071"


@pytest.mark.parametrize("case", BAD_POSTS)
def test_a_bad_post_gets_its_status_and_cause(address, case):
    parameters, body, status, cause = BAD_POSTS[case]
    reply = fetch(address, recognize_path(**parameters), body)
    assert (reply.status, reply.json["status"]) == (status, "error")
    assert cause in reply.json["message"]


def test_a_wrapped_payload_or_a_repeated_parameter_is_not_misread(address, payload):
    for reply in (
        fetch(address, recognize_path(), gzip.compress(payload), Content_Encoding="gzip"),
        fetch(address, recognize_path(), payload, Content_Type="multipart/form-data; boundary=x"),
        fetch(address, recognize_path() + "&step=3", payload),
    ):
        assert (reply.status, reply.json["code"]) == (400, "INVALID_ARGUMENT")


def test_a_bad_post_leaves_its_connection_to_the_next(address, payload):
    length = f"Content-Length: {len(payload)}"
    connection = raw_connection(address, head(recognize_path(model="x"), length))
    connection.sendall(payload + head(recognize_path(), length, "Connection: close").encode())
    connection.sendall(payload)
    replies = rest_of(connection)
    assert replies.startswith(b"HTTP/1.1 404") and b'"digits": "4071"' in replies


def test_a_client_that_shuts_down_its_sending_side_is_answered_if_its_post_is_whole(
    address, payload
):
    def replies_to(data):
        connection = raw_connection(address)
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        return rest_of(connection)

    post = head(recognize_path(), f"Content-Length: {len(payload)}").encode() + payload
    assert [replies_to(post).count(b'"digits": "4071"') for _ in range(5)] == [1] * 5
    assert replies_to(2 * post).count(b'"digits": "4071"') == 2
    assert replies_to(post[:-11]) == replies_to(post[:20]) == replies_to(b"") == b""


def test_a_client_that_waits_for_leave_to_send_gets_it_or_a_refusal(address, payload):
    waits = "Expect: 100-continue", "Connection: close"
    with raw_connection(
        address, head(recognize_path(), "Content-Length: 9999999", *waits)
    ) as large:
        assert large.recv(999).startswith(b"HTTP/1.1 413")
    fits = raw_connection(
        address, head(recognize_path(), f"Content-Length: {len(payload)}", *waits)
    )
    assert fits.recv(999) == b"HTTP/1.1 100 Continue\r\n\r\n"
    fits.sendall(payload)
    assert b'"digits": "4071"' in rest_of(fits)


def test_a_body_that_stops_or_never_ends_is_refused():
    with serving("websocket", idle_seconds=1, max_message_bytes=1024) as stub:
        stalled = raw_connection(
            stub.http_address, head(recognize_path(), "Content-Length: 99") + "x"
        )
        reply = fetch(stub.http_address, recognize_path(), iter([bytes(440)] * 4))
        assert reply.status == 413 and "1,024 bytes" in reply.json["message"]
        assert rest_of(stalled).startswith(b"HTTP/1.1 408")
