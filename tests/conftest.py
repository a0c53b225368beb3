import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import settings

FIXTURES = Path(__file__).parent / "fixtures"
CORPUS = Path(__file__).parents[2] / "shared" / "corpus"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    if not CORPUS.is_dir():
        pytest.skip("the speech corpus is not at ../shared/corpus")
    return CORPUS


@pytest.fixture(scope="session")
def server_address():
    from digitwire_server.service.embedded import embedded_server

    with embedded_server([]) as address:
        yield address


@pytest.fixture(scope="session")
def speak():
    """speak("4071"): synthetic digits at 8 kHz over faint noise. Times are in seconds."""
    words = {str(n): soundfile.read(FIXTURES / f"{n}.flac", dtype="float32")[0] for n in range(10)}

    def speak(digits, pause=0.06, before=0.25, after=0.25):
        parts = [np.zeros(round(before * 8000))]
        for numeral in digits:
            parts += [words[numeral], np.zeros(round(pause * 8000))]
        parts[-1 if digits else 1 :] = [np.zeros(round(after * 8000))]
        samples = np.concatenate(parts)
        return (samples + np.random.default_rng(0).normal(0, 3e-4, len(samples))).astype("float32")

    return speak


@pytest.fixture(scope="session")
def flite():
    """Says any text, with faint noise and so many seconds after it."""
    if not shutil.which("flite"):
        pytest.skip("needs the flite synthesiser")
    from digitwire_training.common.synthetic import synthesise

    def say(text, after=0.5):
        samples = np.pad(synthesise(text, "rms"), (4000, round(8000 * after)))
        return samples + np.random.default_rng(0).normal(0, 3e-4, len(samples)).astype("f4")

    return say
