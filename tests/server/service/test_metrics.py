"""What the metrics and the log tell an operator."""

import socket
import struct
import threading
from contextlib import closing

import numpy as np
import pytest

from digitwire_client import Client, Options, Security
from digitwire_server.service.telemetry import metrics
from digitwire_server.service.telemetry.counters import CounterTable
from service.harness import (
    ONE_MODEL,
    OpenCall,
    connect,
    encode,
    eventually,
    failure,
    recognize,
    serve_process,
    settings,
)
from service.http_client import fetch, raw_connection, recognize_path, rest_of
from service.websocket_stub import WebSocketStub


def bearer(token):
    return {"metadata": [("authorization", f"Bearer {token}")]}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    tokens = tmp_path_factory.mktemp("metrics") / "tokens"
    tokens.write_text("aaa name=kitchen\nbbb name=hall\nccc\n")
    limits = "--max-sessions=3", "--max-sessions-per-token=2", "--no-overload-control"
    ports = "--metrics-port=0", "--http-port=0"
    with serve_process(ONE_MODEL, *ports, *limits, "--token-file", tokens) as server:
        yield server


def counts_of(server, name, label, *values):
    eventually(lambda: server.metric("digitwire_sessions") == 0)
    return np.array([server.metric(f"digitwire_{name}_total", **{label: v}) for v in values])


def test_each_refusal_is_counted_and_logged_with_its_cause_and_its_tokens_name(server, pin):
    with connect(server.address()) as stub:
        calls = [OpenCall(stub, settings(), **bearer("aaa")).wait_until_admitted() for _ in "12"]
        failure(lambda: recognize(stub, pin, **bearer("aaa")))
        calls.append(OpenCall(stub, settings(), **bearer("ccc")).wait_until_admitted())
        failure(lambda: recognize(stub, pin, **bearer("bbb")))
        failure(lambda: recognize(stub, pin, **bearer("wrong")))
        for call in calls:
            call.finish()
    fetch(server.address("http_address"), recognize_path(), b"")
    fetch(server.address("http_address"), "/v1/models", Origin="https://other.example")
    causes = ["token-limit", "max-sessions", "wrong-token", "no-token", "origin"]
    assert list(counts_of(server, "call_failures", "cause", *causes, "overloaded")) == [1] * 5 + [0]
    logged = [(event["cause"], event.get("token")) for event in server.events("call")]
    assert logged == list(zip(causes, ["kitchen", "hall", None, None, None], strict=True))
    assert server.metric("digitwire_token_calls_total", token="kitchen", code="OK") == 2
    assert (
        server.metric("digitwire_token_calls_total", token="hall", code="RESOURCE_EXHAUSTED") == 1
    )
    assert "aaa" not in server.log


def test_hanging_up_after_a_result_is_no_failure_but_before_one_it_is(server, speak):
    """Clients that are already deployed end each answered question like this."""
    before = counts_of(server, "calls", "code", "OK", "CANCELLED")
    listening = settings(continuous=True, partial_results=True)
    requests, unfinished = ([listening, *encode(speak("4071", after=s))] for s in (4, 0.5))
    for awaited, sent in ("result", requests), ("partial", unfinished):
        with closing(WebSocketStub(server.address("http_address"))) as other:
            call = OpenCall(other, *sent, **bearer("ccc"))
            next(response for response in call.responses if response.HasField(awaited))
        eventually(lambda: server.metric("digitwire_sessions") == 0)
    with connect(server.address()) as stub:
        call = OpenCall(stub, *requests, **bearer("ccc"))
        next(response for response in call.responses if response.HasField("result"))
        call.responses.cancel()
    assert list(counts_of(server, "calls", "code", "OK", "CANCELLED") - before) == [2, 1]


def test_reasons_and_warnings_are_counted(server, speak):
    with Client(server.address(), security=Security(token="ccc")) as client:
        options = Options(grammar="digits?length=4")
        assert client.recognize(speak("40") / 200, rate=8000, options=options).heard == "40"
    reasons = counts_of(server, "refusals", "reason", "too-short", "too-long", "cut-off")
    assert list(reasons) == [1, 0, 0]
    assert server.metric("digitwire_warnings_total", warning="quiet") == 1
    assert server.metric("digitwire_results_total", status="command") == 0


def test_the_port_drops_a_silent_connection_and_prints_nothing_for_a_reset(monkeypatch, capfd):
    monkeypatch.setattr(metrics, "SILENT_SECONDS", 0.2)
    bound = socket.create_server(("127.0.0.1", 0))
    address = f"127.0.0.1:{bound.getsockname()[1]}"
    with metrics.serving_metrics(CounterTable(1, 0), bound):
        threads = set(threading.enumerate())
        silent = [raw_connection(address, text) for text in ("", "GET /metr")]
        for text in "GET /metr", "GET /metrics HTTP/1.0\r\n\r\n":
            with raw_connection(address, text) as reset:
                reset.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        assert b"digitwire_sessions 0" in fetch(address, "/metrics").body
        assert list(map(rest_of, silent)) == [b"", b""]
        eventually(lambda: set(threading.enumerate()) <= threads)
    assert capfd.readouterr() == ("", "")
