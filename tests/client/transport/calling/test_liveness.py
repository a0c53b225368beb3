"""A server that hangs while the link, the pings and the probes all look well."""

import asyncio
import shutil
import socket
import socketserver
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
from click.testing import CliRunner

import digitwire_client as dw
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.run import prepare, run_load
from digitwire_client.transport.calling import call as client_call
from digitwire_client.transport.connecting import link
from digitwire_server.service.calls import call as server_call
from digitwire_server.service.calls import recognizer
from digitwire_shared.cli import main
from service.balancer import haproxy_with_list
from service.harness import PATIENCE, eventually, serving


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    for name in ("_RECEIPT", "_URGENT_RECEIPT", "_LATE", "_SILENT"):
        monkeypatch.setattr(client_call, f"{name}_SECONDS", 0.2)
    monkeypatch.setattr(link, "_PROBE_REPEATS", (0.2, 0.2))
    monkeypatch.setattr(link, "_REQUEST_REPEATS", (0.2, 0.2))


class Line:
    """Stands between the server and one call."""

    def __init__(self, context):
        self._context, self.frozen = context, False

    async def read(self):
        data = await self._context.read()
        await self._hang_if_frozen()
        return data

    async def write(self, data):
        await self._hang_if_frozen()
        await self._context.write(data)

    async def _hang_if_frozen(self):
        if self.frozen:
            await asyncio.Future()


@pytest.fixture
def lines(monkeypatch):
    lines, start = [], server_call.Call.__init__

    def intercepted(self, context, *others):
        lines.append(Line(context))
        start(self, lines[-1], *others)

    monkeypatch.setattr(server_call.Call, "__init__", intercepted)
    return lines


@pytest.mark.parametrize("live", [False, True])
def test_a_stream_leaves_a_server_that_freezes(client, lines, say, speak, caplog, live):
    answered, done = threading.Event(), threading.Event()

    def chunks():
        yield speak("4071", after=2)
        answered.wait(PATIENCE)
        for line in lines:
            line.frozen = True
        yield say("25")
        while not done.wait(0.1):  # so that the stream's end does not help
            yield speak("", before=0, after=0.1)

    # With a grammar, the call of a live stream is still open when the first result has come.
    options = dw.Options(grammar="digits?maxlength=4", endpoint_silence=1.5, incomplete_timeout=30)
    results = client.stream(chunks(), rate=8000, live=live, options=options)
    assert next(results).digits == "4071"
    answered.set()
    assert next(results).digits == "25"
    done.set()
    assert list(results) == []
    assert ("stopped answering" in caplog.text) == live


def test_a_busy_server_is_not_left(client, lines, pin_file, monkeypatch):
    parse_grammar = recognizer.parse_grammar
    monkeypatch.setattr(client_call, "_SILENT_SECONDS", 2)
    monkeypatch.setattr(server_call, "_BUSY_SECONDS", 0.01)
    monkeypatch.setattr(recognizer, "parse_grammar", lambda *a: time.sleep(3) or parse_grammar(*a))
    grammar = "list:" + ",".join(map(str, range(4000, 4200)))
    assert client.recognize(pin_file, options=dw.Options(grammar=grammar)).digits == "4071"
    assert len(lines) == 1


def test_an_enrolment_that_hangs_is_made_again(pin_file, tmp_path, monkeypatch):
    attempts, enroll = [], recognizer.Recognizer._enroll

    async def hanging_once(self, data):
        attempts.append(data)
        return await (enroll(self, data) if len(attempts) > 1 else asyncio.Future())

    monkeypatch.setattr(recognizer.Recognizer, "_enroll", hanging_once)
    with serving() as stub:
        flags = ["--server", stub.address, "--out", str(tmp_path / "me"), str(pin_file)]
        run = CliRunner().invoke(main, ["enroll", *flags])
    assert run.exit_code == 0 and (tmp_path / "me").stat().st_size and len(attempts) > 1


class Mute(socketserver.BaseRequestHandler):
    """Completes HTTP/2's opening and no more, as a server does that freezes just after it."""

    def handle(self):
        with suppress(OSError):
            self.request.sendall(bytes.fromhex("000000 04 00 00000000  000000 04 01 00000000"))
            while self.request.recv(4096):
                pass


@pytest.fixture
def blind_balancer(server_address, tmp_path):
    """The address of an HAProxy that never learns that one of its two servers is frozen."""

    def reachable():
        with socket.socket() as trial:
            return not trial.connect_ex(("127.0.0.1", int(address.rpartition(":")[2])))

    if not shutil.which("haproxy"):
        pytest.skip("haproxy is not installed")
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Mute) as frozen, ExitStack() as stack:
        threading.Thread(target=frozen.serve_forever, daemon=True).start()
        stack.callback(frozen.shutdown)
        servers = [f"127.0.0.1:{frozen.server_address[1]}", server_address]
        lines = [f"{server} no-check" for server in servers]
        address, _ = stack.enter_context(haproxy_with_list(lines, tmp_path))
        eventually(reachable)
        yield address


def test_a_balancer_that_never_notices_loses_no_call(blind_balancer, pin_file):
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda _: dw.recognize(pin_file, server=blind_balancer), range(4))
        assert [result.digits for result in results] == ["4071"] * 4


def test_simulated_devices_leave_a_frozen_server_too(blind_balancer, server_address):
    async def load():
        script = await prepare(Plan(server_address, 1, 1, 0), None)
        return await run_load(Plan(blind_balancer, 4, duration=0.1, ramp=0, resends=10), script)

    tally = asyncio.run(load())
    assert (len(tally.latencies), tally.duplicates) == (4, 0) and tally.resends["UNAVAILABLE"]
