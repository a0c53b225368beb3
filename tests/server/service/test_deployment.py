import asyncio
import json
import os
import re
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import grpc
import pytest

import digitwire_client as dw
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.run import prepare, run_load
from digitwire_server.service.scheduling import batcher
from digitwire_shared.trailers import true_status
from service.balancer import free_port, haproxy, haproxy_with_list
from service.harness import (
    DIGITWIRE,
    ONE_MODEL,
    PATIENCE,
    OpenCall,
    connect,
    eventually,
    recognize,
    serve_process,
    serving,
    settings,
)
from service.http_client import fetch, payload_of, recognize_path

HOSTS = ["127.0.0.2", "127.0.0.3"]
NUMBERS = ["4071", "958", "90210", "26"]
CLIENTS = int(os.environ.get("FAILOVER_CLIENTS", "12"))
needs_haproxy = pytest.mark.skipif(not shutil.which("haproxy"), reason="haproxy is not installed")


@pytest.fixture
def released(monkeypatch):
    """The event loop that runs the next batch hangs until this is set."""
    hanging, released = threading.Event(), threading.Event()

    def advance(*arguments, real=batcher.advance_first_pass):
        if not hanging.is_set():
            hanging.set()
            released.wait(PATIENCE)
        return real(*arguments)

    monkeypatch.setattr(batcher, "advance_first_pass", advance)
    return released


@needs_haproxy
def test_a_frozen_server_behind_haproxy_loses_no_post_and_no_websockets_call(
    released, speak, tmp_path
):
    async def load():
        plan = Plan(f"ws://{address}", clients=4, duration=0.1, ramp=0, resends=10)
        post = address, recognize_path(), payload_of(speak("4071"))

        async def post_a_few():
            await asyncio.sleep(0.5)  # once the devices' first frames have frozen a server
            return await asyncio.gather(*(asyncio.to_thread(fetch, *post) for _ in range(4)))

        return await asyncio.gather(run_load(plan, await prepare(plan, None)), post_a_few())

    def answers():
        with suppress(ConnectionError):
            return fetch(address, "/healthz").status == 200

    with ExitStack() as stack:
        servers = [stack.enter_context(serving("websocket")).http_address for _ in range(2)]
        stack.callback(released.set)
        address, log = stack.enter_context(haproxy_with_list(servers, tmp_path, "websocket"))
        eventually(answers)
        tally, replies = asyncio.run(load())
        eventually(lambda: re.search(r"listed\d is DOWN", log.read_text()))
    assert [reply.json["digits"] for reply in replies] == ["4071"] * 4
    assert (len(tally.latencies), tally.duplicates) == (4, 0) and tally.resends["UNAVAILABLE"]


@needs_haproxy
def test_haproxy_leaves_out_a_server_while_its_event_loop_hangs(pin, released, tmp_path):
    """Its gRPC threads go on, so it still accepts connections and answers pings."""

    def states():
        return dict(re.findall(r"listed(\d) is (UP|DOWN)", log.read_text()))

    with ExitStack() as stack:
        servers = [stack.enter_context(serving(tokens=("t",))) for _ in range(2)]
        stack.callback(released.set)
        addresses = [server.address for server in servers]
        address, log = stack.enter_context(haproxy_with_list(addresses, tmp_path))
        token = {"metadata": [("authorization", "Bearer t")]}
        stuck = OpenCall(servers[0], *pin, **token)
        eventually(lambda: states().get("0") == "DOWN" and states().get("1", "UP") == "UP")
        with connect(address) as stub:
            assert [recognize(stub, pin, **token) for _ in range(4)] == [["4071"]] * 4
        released.set()
        assert stuck.finish() == ["4071"]
        eventually(lambda: states()["0"] == "UP")


@needs_haproxy
def test_behind_haproxy_a_drain_and_a_kill_lose_nothing(pin, speak):
    """The load test's devices at both transports, and beside them the real client."""

    def paced(samples):
        for first in range(0, len(samples), 800):
            time.sleep(0.1)
            yield samples[first : first + 800]

    def keep_speaking(number):
        heard, options = [], dw.Options(min_confidence=0)
        with dw.Client(address) as client:
            while not over.is_set():
                results = client.stream(paced(speak(number)), rate=8000, options=options)
                heard.append([result.digits for result in results])
        return heard

    def start(host):
        arguments = (ONE_MODEL, "--metrics-port=0", f"--host={host}", f"--port={port}")
        arguments += (f"--http-port={http_port}",)
        return stack.enter_context(serve_process(*arguments, "--no-overload-control"))

    def wait_until_busy(server):
        eventually(lambda: server.metric("digitwire_sessions") >= 2 or has_ended())
        assert not has_ended(), "a load test ended too early"

    def has_ended():
        return any(load.poll() is not None for load in loads)

    def start_load(server):
        options = f"--server={server} --clients={CLIENTS // 2} --duration=600 --ramp=3 --json"
        load = subprocess.Popen([DIGITWIRE, "loadtest", *options.split()], stdout=subprocess.PIPE)
        stack.callback(load.kill)
        return load

    def answers():
        with suppress(grpc.RpcError), connect(address) as stub:
            return recognize(stub, pin)

    port, http_port, over = free_port(), free_port(), threading.Event()
    with ExitStack() as stack:
        drained, killed = map(start, HOSTS)
        assert drained.address() != killed.address()
        http_address = f"127.0.0.1:{free_port()}"
        http = {"HTTP_BIND": http_address, "HTTP_SERVERS": f"server:{http_port}"}
        address = stack.enter_context(haproxy(HOSTS, port, **http))
        assert eventually(answers) == ["4071"]
        with connect(address) as stub:
            call = OpenCall(stub, settings(model="x")).responses
            code, message = true_status(call.code(), call.details(), call.trailing_metadata())
            assert code == grpc.StatusCode.NOT_FOUND and "'x'" in message
        eventually(lambda: fetch(http_address, "/healthz").status == 200)
        loads = [start_load(address), start_load(f"ws://{http_address}")]
        pool = stack.enter_context(ThreadPoolExecutor(len(NUMBERS)))
        stack.callback(over.set)
        speakers = {number: pool.submit(keep_speaking, number) for number in NUMBERS}

        eventually(lambda: sum(s.metric("digitwire_sessions") for s in (drained, killed)) > CLIENTS)
        wait_until_busy(drained)
        drained.terminate()
        assert drained.process.wait(PATIENCE) == 0
        assert drained.events("stopped")[0]["sessions_cut_off"] == 0
        restarted = start(HOSTS[0])
        wait_until_busy(restarted)
        wait_until_busy(killed)
        killed.process.kill()
        answered = restarted.metric("digitwire_results_total", status="match")
        eventually(
            lambda: restarted.metric("digitwire_results_total", status="match") > answered + CLIENTS
        )
        for load in loads:
            load.terminate()
        over.set()
        pool.shutdown()
        reports = [json.loads(load.communicate(timeout=PATIENCE)[0]) for load in loads]
    for number, speaker in speakers.items():
        print(number, len(speaker.result()), "times through the real client")
        assert {tuple(heard) for heard in speaker.result()} == {(number,)}
    for report in reports:
        print({name: value for name, value in report.items() if name != "timeline"})
        assert report["utterances"] > CLIENTS // 2
        assert report["errors"] == report["duplicate_results"] == 0
    assert any(report["resends_by_status"] for report in reports)
