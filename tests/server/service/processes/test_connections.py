import socket
from types import SimpleNamespace

import grpc
import pytest

from digitwire_server.service.processes import ports
from digitwire_server.service.processes.grpc_server import GRPC_OPTIONS
from service.harness import (
    ONE_MODEL,
    OpenCall,
    eventually,
    recognize,
    serve_process,
    serving,
    settings,
)

IDLE = grpc.ChannelConnectivity.IDLE


def states_of(stub):
    states = []
    stub.channel.subscribe(states.append)
    eventually(lambda: states)
    return states


@pytest.fixture
def short_lives(monkeypatch):
    assert "grpc.max_connection_age_ms" in GRPC_OPTIONS
    monkeypatch.setitem(GRPC_OPTIONS, "grpc.max_connection_age_ms", 1000)


def test_an_idle_connection_ages_out_quietly_and_the_next_call_makes_another(
    pin, short_lives, capfd
):
    with serving() as stub:
        assert recognize(stub, pin) == ["4071"]
        states = states_of(stub)
        eventually(lambda: states[-1] == IDLE)
        assert recognize(stub, pin) == ["4071"]
        assert "goaway" not in capfd.readouterr().err


def test_an_old_connection_takes_no_new_calls_but_finishes_its_running_ones(pin, short_lives):
    with serving() as stub:
        call = OpenCall(stub, settings()).wait_until_admitted()
        states = states_of(stub)
        eventually(lambda: states[-1] == IDLE)
        assert recognize(stub, pin) == ["4071"]
        call.send(*pin[1:])
        assert call.finish() == ["4071"]


def test_a_wildcard_host_opens_every_port_alike_and_says_so():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    arguments = "--host=0.0.0.0", "--metrics-port=0", "--health-port=0", "--token=unknown"
    with serve_process(ONE_MODEL, "--http-port=0", *arguments) as server:
        for kind in ("address", "http_address", "health_address", "metrics_address"):
            port = int(server.address(kind).rpartition(":")[2])
            for host in ("127.0.0.1", "::1"):
                socket.create_connection((host, port)).close()
        assert len(server.events("ipv6_too")) == 1


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_a_port_is_marked_for_reuse_except_on_windows(platform, monkeypatch):
    monkeypatch.setattr(ports, "sys", SimpleNamespace(platform=platform))
    (bound,) = ports.bound_sockets("127.0.0.1", 0, shared=False)
    with bound:
        assert bool(bound.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)) == (
            platform != "win32"
        )
