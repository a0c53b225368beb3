"""`digitwire serve` as an operator runs it."""

import json
import logging
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from importlib.metadata import version

import psutil
import pytest
from grpc import StatusCode
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from digitwire_server.model import load_model
from digitwire_server.service.config import Config
from digitwire_server.service.probe import is_serving
from digitwire_server.service.processes import startup
from digitwire_server.service.processes.supervisor import Pulse
from digitwire_server.service.telemetry import logs
from digitwire_shared.errors import InputError
from service.harness import (
    DIGITWIRE,
    MODEL,
    ONE_MODEL,
    PATIENCE,
    OpenCall,
    connect,
    eventually,
    failure,
    recognize,
    serve_process,
    settings,
)
from service.http_client import fetch, recognize_path
from service.websocket_stub import WebSocketStub

SERVICE = "digitwire.v1.Recognizer"


def port_of(address):
    return int(address.rpartition(":")[2])


def refusal_of(*arguments):
    command = [DIGITWIRE, "serve", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode and "Traceback" not in done.stderr
    return done.stderr


def test_health_and_reflection(stub):
    for service in ("", SERVICE):
        reply = health_pb2_grpc.HealthStub(stub.channel).Check(
            health_pb2.HealthCheckRequest(service=service)
        )
        assert reply.status == reply.SERVING
    database = ProtoReflectionDescriptorDatabase(stub.channel)
    assert SERVICE in database.get_services()
    assert database.FindFileContainingSymbol(SERVICE).service[0].method[0].name == "Recognize"


def test_settings_from_the_environment_metrics_and_discreet_logs(pin):
    variables = {"MODEL": MODEL, "TOKEN": "s3cret other", "METRICS_PORT": "0", "LOG_LEVEL": "debug"}
    variables |= {"HTTP_PORT": "0", "ALLOW_ORIGIN": "https://a.example https://b.example"}
    env = os.environ | {f"DIGITWIRE_{name}": value for name, value in variables.items()}
    good, bad = ([("authorization", f"Bearer {token}")] for token in ("s3cret", "w4ong"))
    with serve_process(env=env) as server, connect(server.address()) as stub:
        assert server.address().startswith("127.0.0.1:")
        assert recognize(stub, pin, metadata=good) == ["4071"]
        failure(lambda: recognize(stub, pin, metadata=bad))
        failure(lambda: recognize(stub, [settings(grammar="lisp:4071")], metadata=good))
        with closing(WebSocketStub(server.address("http_address"))) as other:
            assert recognize(other, pin, metadata=good) == ["4071"]
        post = other.http_address, recognize_path(grammar="lisp:4071"), b""
        for headers, status in ((bad, 401), (good, 400)):
            assert fetch(*post, **dict(headers), Origin="https://b.example").status == status
        for code in ("OK", "UNAUTHENTICATED", "INVALID_ARGUMENT"):
            assert server.metric("digitwire_calls_total", code=code) == 2
        assert server.metric("digitwire_results_total", status="match") == 2
        assert server.metric("digitwire_final_latency_seconds_count") == 2
        assert server.metric("digitwire_frames_total") == 2 * sum(r.frames.count for r in pin)
        assert server.metric("digitwire_sessions") == 0
        build = {"version": version("digitwire"), "model_hash": load_model(MODEL).hash}
        assert server.metric("digitwire_build_info", model=MODEL, **build) == 1
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(PATIENCE) == 0
        (started,) = server.events("listening")
        assert (started["version"], started["models"]) == (build["version"], [MODEL])
        assert started["model_hashes"] == {MODEL: build["model_hash"]}
        ways = [event["via"] for event in server.events("call")]
        assert ways == ["grpc"] * 3 + ["websocket", "http", "http"]
        for line in map(json.loads, server.log.splitlines()):
            text = str([v for k, v in line.items() if k != "pid" and "127.0.0.1" not in str(v)])
            assert not any(secret in text for secret in ("4071", "s3cret", "w4ong"))


def test_sigterm_drains_and_a_second_one_cuts_off(pin):
    with (
        serve_process(ONE_MODEL, "--health-port=0", "--http-port=0") as server,
        connect(server.address()) as stub,
        closing(WebSocketStub(server.address("http_address"))) as other,
    ):
        health_port = port_of(server.address("health_address"))
        assert is_serving(health_port)
        calls = [
            OpenCall(transport, settings()).wait_until_admitted() for transport in (stub, other) * 2
        ]
        finishing, lingering = calls[:2], calls[2:]
        assert recognize(other, pin) == ["4071"]  # which leaves a connection with no call
        for call in finishing:
            call.send(*pin[1:4])
        server.terminate()
        eventually(lambda: not is_serving(health_port))
        assert failure(lambda: recognize(stub, pin))[0] == StatusCode.UNAVAILABLE
        assert eventually(lambda: other.connections[-1].close_code) == 1001
        with pytest.raises(ConnectionRefusedError):
            fetch(other.http_address, "/healthz")
        for call in finishing:
            call.send(*pin[4:])
            assert call.finish() == ["4071"]
        server.terminate()
        for call in lingering:
            status = failure(lambda call=call: list(call.responses))
            assert status == (StatusCode.UNAVAILABLE, "the server is stopping")
        assert server.process.wait(PATIENCE) == 0
        assert server.events("stopped")[0]["sessions_cut_off"] == 2


def test_workers_share_a_port_and_a_token_and_are_replaced(pin):
    arguments = "--workers=2 --http-port=0 --metrics-port=0 --token=t --max-sessions-per-token=1"
    token = {"metadata": [("authorization", "Bearer t")]}
    with serve_process(ONE_MODEL, *arguments.split()) as server:
        address = server.address()
        assert "already in use" in refusal_of("--workers=2", "--port", port_of(address))
        with connect(address) as stub:
            lost = OpenCall(stub, settings(), **token).wait_until_admitted()
            for event in server.events("worker_ready"):
                os.kill(event["pid"], signal.SIGKILL)
            assert failure(lambda: list(lost.responses))[0] == StatusCode.UNAVAILABLE
        eventually(lambda: len(server.events("worker_ready")) == 4)
        assert server.metric("digitwire_worker_restarts_total") == 2
        assert server.metric("digitwire_workers") == 2
        with connect(address) as stub:
            call = OpenCall(stub, settings(), **token).wait_until_admitted()
            for _ in range(10):  # new connections, which reach both workers
                with connect(address) as other:
                    code, _ = failure(lambda: recognize(other, pin, **token))
                    assert code == StatusCode.RESOURCE_EXHAUSTED
                post = server.address("http_address"), recognize_path(), b""
                assert fetch(*post, Authorization="Bearer t").status == 429
            server.terminate()
            eventually(lambda: len(server.events("draining")) == 2)
            call.send(*pin[1:])
            assert call.finish() == ["4071"]
        assert server.process.wait(PATIENCE) == 0


IMPATIENT = """
from digitwire_server.service.processes import supervisor
from digitwire_shared.cli import main
supervisor.FROZEN_SECONDS, supervisor.START_FACTOR, supervisor.START_SECONDS = 5, 1.5, 0
main()
"""


def freeze_the_next_worker(children, known):
    def started():
        return [new for new in set(children()) - known if "spawn_main" in "".join(new.cmdline())]

    worker = eventually(started)[0]
    worker.suspend()
    return worker.pid


def test_frozen_workers_are_replaced_even_as_they_start_and_none_outlives_its_supervisor(pin):
    program = sys.executable, "-c", IMPATIENT
    with serve_process(ONE_MODEL, "--workers=2", "--metrics-port=0", program=program) as server:
        children = psutil.Process(server.process.pid).children
        never_ready = freeze_the_next_worker(children, set())
        address = server.address()
        frozen = server.events("worker_ready")[0]["pid"]
        with connect(address) as stub:
            assert recognize(stub, pin) == ["4071"]
        first = set(children())
        os.kill(frozen, signal.SIGSTOP)
        replacement = freeze_the_next_worker(children, first)
        eventually(lambda: len(server.events("worker_ready")) == 3)
        killed = [event["worker_pid"] for event in server.events("worker_frozen")]
        # On a busy machine, a sound worker may also outlast this test's short limit for a start.
        assert {never_ready, frozen, replacement} <= set(killed)
        assert not any(map(psutil.pid_exists, killed))
        assert server.metric("digitwire_worker_restarts_total") == len(killed)
        for _ in range(8):  # new connections, which reach both workers
            with connect(address) as stub:
                assert recognize(stub, pin) == ["4071"]

        workers = children()
        server.process.kill()
        try:
            eventually(lambda: len(server.events("stopped")) == 2)
        except AssertionError:
            for worker in workers:
                worker.kill()
            raise


def test_a_halt_of_the_whole_machine_counts_as_a_second_of_silence():
    pulse = Pulse()
    assert [pulse.silence(7, now) for now in (100, 101, 500, 501)] == [0, 1, 2, 3]
    assert pulse.silence(8, 502) == 0


@pytest.mark.parametrize("flag", ["--port", "--http-port", "--metrics-port"])
def test_a_busy_port_is_an_error(flag):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as other:
        port = other.getsockname()[1]
        message = refusal_of(ONE_MODEL, "--port=0", flag, port)
    assert f"cannot listen on 127.0.0.1:{port}" in message


def test_off_loopback_a_server_must_authenticate_or_be_told_not_to():
    message = refusal_of("--host=0.0.0.0", "--port=0")
    assert "--token-file" in message and "--allow-anonymous" in message
    for fields in ({"tls_cert": "c", "tls_key": "k"}, {"host": "::"}):
        with pytest.raises(InputError, match="anyone"):
            startup.check_authentication(Config(**{"host": "0.0.0.0"} | fields))
    for fields in (
        {"host": "localhost"},
        {"tokens": ("t",)},
        {"token_file": "tokens"},
        {"tls_client_ca": "ca.pem"},
        {"allow_anonymous": True},
    ):
        startup.check_authentication(Config(**{"host": "0.0.0.0"} | fields))


@pytest.mark.parametrize(
    ("config", "warnings"),
    [
        (Config(), []),
        (Config(host="localhost"), []),
        (Config(host="0.0.0.0"), ["no_authentication", "no_encryption"]),
        (Config(host="0.0.0.0", tokens=("t",)), ["no_encryption"]),
    ],
)
def test_an_exposed_server_warns(config, warnings, caplog):
    caplog.set_level(logging.WARNING, "digitwire.server")
    startup.warn_if_exposed(config, tls=False)
    assert [record.fields["event"] for record in caplog.records] == warnings


def test_a_crash_is_logged_without_its_message(caplog):
    try:
        int("pin 4071")
    except ValueError as error:
        logs.crash(error)
        logging.getLogger("grpc").exception("pin 4071")
    lines = [json.loads(logs._JsonFormatter().format(record)) for record in caplog.records]
    assert [line["exception"] for line in lines] == ["ValueError"] * 2
    assert "pin" not in str(lines)
