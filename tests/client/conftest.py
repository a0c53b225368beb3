import numpy as np
import pytest
import soundfile
import soxr
from click.testing import CliRunner

from digitwire_client import Client
from digitwire_shared.cli import main


@pytest.fixture(autouse=True)
def own_settings(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for name in ("SERVER", "TOKEN", "DEVICE", "PLAINTEXT"):
        monkeypatch.delenv(f"DIGITWIRE_{name}", raising=False)


@pytest.fixture
def client(server_address):
    with Client(server_address) as client:
        yield client


@pytest.fixture(scope="session")
def pin(speak):
    """4071 at 16 kHz."""
    return soxr.resample(speak("4071"), 8000, 16000)


@pytest.fixture(scope="session")
def pin_file(pin, tmp_path_factory):
    path = tmp_path_factory.mktemp("audio") / "pin.wav"
    soundfile.write(path, pin, 16000, "PCM_16")
    return path


@pytest.fixture(scope="session")
def say(speak):
    """say("12", "34"): numbers at 8 kHz, each followed by two seconds of quiet."""
    return lambda *numbers: np.concatenate([speak(number, after=2) for number in numbers])


@pytest.fixture
def cli(server_address):
    def run(*arguments, server=server_address):
        command = ["recognize", "--server", server, *map(str, arguments)]
        return CliRunner().invoke(main, command, catch_exceptions=False)

    return run
