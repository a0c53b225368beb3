import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import grpc
import pytest
import yaml

import digitwire_client as dw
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

ROOT = Path(__file__).parents[3]
HOSTS = ["127.0.0.2", "127.0.0.3"]
NUMBERS = ["4071", "958", "90210", "26"]
CLIENTS = int(os.environ.get("FAILOVER_CLIENTS", "12"))
needs_haproxy = pytest.mark.skipif(not shutil.which("haproxy"), reason="haproxy is not installed")


@pytest.mark.parametrize(
    ("tool", "options", "pattern"),
    [
        ("kubernetes-validate", ["--strict"], "deploy/kubernetes/*.yaml"),
        ("check-jsonschema", ["--builtin-schema=vendor.compose-spec"], "docker-compose.yml"),
    ],
)
def test_the_files_fit_their_schemas(tool, options, pattern):
    program, files = Path(sys.executable).with_name(tool), sorted(ROOT.glob(pattern))
    if not program.exists():
        pytest.skip(f"{tool} is not installed")
    assert files
    subprocess.run([program, *options, *files], check=True)


@pytest.mark.parametrize(("given", "sent"), [("A B", "A"), (" *\tB\nC", "*"), ("", "")])
def test_composes_load_test_sends_the_first_of_the_servers_tokens(given, sent, tmp_path):
    service = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["loadtest"]
    (program := tmp_path / "digitwire").write_text('#!/bin/sh\necho "$DIGITWIRE_TOKEN|$1|$#"')
    program.chmod(0o755)
    command = [word.replace("$$", "$") for word in service["entrypoint"]] + service["command"]
    env = {"PATH": f"{tmp_path}:{os.defpath}", "DIGITWIRE_TOKEN": given}
    output = subprocess.check_output(command, env=env, text=True)
    assert output == f"{sent}|loadtest|{len(service['command'])}\n"


@needs_haproxy
def test_haproxy_leaves_out_a_server_while_its_event_loop_hangs(pin, monkeypatch, tmp_path):
    """Its gRPC threads go on, so it still accepts connections and answers pings."""
    hanging, released = threading.Event(), threading.Event()

    def advance(*arguments, real=batcher.advance):
        if not hanging.is_set():
            hanging.set()
            released.wait(PATIENCE)
        return real(*arguments)

    def states():
        return dict(re.findall(r"listed(\d) is (UP|DOWN)", log.read_text()))

    monkeypatch.setattr(batcher, "advance", advance)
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
    """The load test's devices, and beside them the real client."""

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
        return stack.enter_context(serve_process(*arguments, "--no-overload-control"))

    def wait_until_busy(server):
        eventually(lambda: server.metric("digitwire_sessions") >= 2 or load.poll() is not None)
        assert load.poll() is None, "the load test ended too early"

    def answers():
        with suppress(grpc.RpcError), connect(address) as stub:
            return recognize(stub, pin)

    port, over = free_port(), threading.Event()
    with ExitStack() as stack:
        drained, killed = map(start, HOSTS)
        assert drained.address() != killed.address()
        address = stack.enter_context(haproxy(HOSTS, port))
        assert eventually(answers) == ["4071"]
        with connect(address) as stub:
            call = OpenCall(stub, settings(model="x")).responses
            code, message = true_status(call.code(), call.details(), call.trailing_metadata())
            assert code == grpc.StatusCode.NOT_FOUND and "'x'" in message
        options = f"--server={address} --clients={CLIENTS} --duration=600 --ramp=3 --json"
        load = subprocess.Popen([DIGITWIRE, "loadtest", *options.split()], stdout=subprocess.PIPE)
        stack.callback(load.kill)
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
        load.terminate()
        over.set()
        pool.shutdown()
        report = json.loads(load.communicate(timeout=PATIENCE)[0])
    print({name: value for name, value in report.items() if name != "timeline"})
    for number, speaker in speakers.items():
        print(number, len(speaker.result()), "times through the real client")
        assert {tuple(heard) for heard in speaker.result()} == {(number,)}
    assert report["resends_by_status"] and report["utterances"] > CLIENTS
    assert report["errors"] == report["duplicate_results"] == 0
