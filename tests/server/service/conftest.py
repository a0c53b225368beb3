import pytest

from service.harness import connect, encode, settings


@pytest.fixture(scope="session")
def stub(server_address):
    with connect(server_address) as stub:
        yield stub


@pytest.fixture(scope="session")
def pin(speak):
    """The requests of a call that says 4071."""
    return [settings(), *encode(speak("4071"))]
