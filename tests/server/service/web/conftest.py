import pytest

from service.http_client import payload_of


@pytest.fixture
def address(websocket_stub):
    return websocket_stub.http_address


@pytest.fixture(scope="session")
def payload(speak):
    """4071 at D=2."""
    return payload_of(speak("4071"))
