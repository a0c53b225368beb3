import math

import pytest

from service.harness import connect, encode, serving, settings


@pytest.fixture
def transport():
    """`both_transports` overrides it."""
    return "grpc"


@pytest.fixture
def stub(request, transport):
    return request.getfixturevalue(f"{transport}_stub")


@pytest.fixture(scope="session")
def grpc_stub(server_address):
    with connect(server_address) as stub:
        yield stub


@pytest.fixture(scope="session")
def websocket_stub():
    with serving("websocket", idle_seconds=math.inf, overload_control=False) as stub:
        yield stub


@pytest.fixture(scope="session")
def pin(speak):
    """The requests of a call that says 4071."""
    return [settings(), *encode(speak("4071"))]
