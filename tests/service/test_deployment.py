import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import grpc
import pytest

from digitwire_shared.trailers import true_status
from service.balancer import free_port, haproxy
from service.harness import (
    DIGITWIRE,
    ONE_MODEL,
    PATIENCE,
    OpenCall,
    connect,
    eventually,
    recognize,
    serve_process,
    settings,
)

ROOT = Path(__file__).parents[2]
HOSTS = ["127.0.0.2", "127.0.0.3"]
CLIENTS = int(os.environ.get("FAILOVER_CLIENTS", "12"))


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


@pytest.mark.skipif(not shutil.which("haproxy"), reason="haproxy is not installed")
def test_behind_haproxy_a_drain_and_a_kill_lose_nothing(pin):
    def start(host):
        arguments = (ONE_MODEL, "--metrics-port=0", "--host", host, "--port", port)
        return stack.enter_context(serve_process(*arguments))

    def wait_until_busy(server):
        eventually(lambda: server.metric("digitwire_sessions") >= 2 or load.poll() is not None)
        assert load.poll() is None, "the load test ended too early"

    def answers():
        with suppress(grpc.RpcError), connect(address) as stub:
            return recognize(stub, pin)

    port = free_port()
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

        wait_until_busy(killed)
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
        report = json.loads(load.communicate(timeout=PATIENCE)[0])
    print({name: value for name, value in report.items() if name != "timeline"})
    assert report["resends_by_status"] and report["utterances"] > CLIENTS
    assert report["errors"] == report["duplicate_results"] == 0
