import pytest
import soundfile
import soxr

from service.harness import ONE_MODEL, serve_process


@pytest.fixture(scope="session")
def http_address():
    with serve_process(ONE_MODEL, "--http-port=0") as server:
        yield server.address("http_address")


@pytest.fixture
def wav(tmp_path):
    """wav(samples at 8 kHz, rate=8000): the path of a file."""

    def wav(samples, rate=8000, **format):
        soundfile.write(tmp_path / "pin.wav", soxr.resample(samples, 8000, rate), rate, **format)
        return tmp_path / "pin.wav"

    return wav
