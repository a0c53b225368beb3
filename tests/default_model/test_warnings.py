"""Results say what a person could mend in the sound, and nothing about clean speech."""

import numpy as np
import pytest
import soundfile

from digitwire_server.model import load_model
from digitwire_server.recognition.session import Options, Session, advance
from digitwire_shared.sample import SAMPLE_PATH
from digitwire_training.evaluation.decoding import decode, run_sessions
from digitwire_training.evaluation.sets import TestSet, encode

MODEL = load_model("numbers")
NUMBER = soundfile.read(SAMPLE_PATH, dtype="float32")[0]
NUMBER /= np.abs(NUMBER).max()
LOUDEST = int(np.convolve(NUMBER**2, np.ones(800), "same").argmax())
HISS = np.random.default_rng(0).normal(size=len(NUMBER))


def result_of(samples, step=2):
    return run_sessions([Session(MODEL, Options())], [encode(samples, MODEL.codec, step)])[0]


@pytest.mark.parametrize("step", [1, 2, 6])
@pytest.mark.parametrize(
    ("samples", "warnings"),
    [
        (NUMBER, ()),
        (NUMBER / 10, ()),
        (NUMBER / 300, ("quiet",)),
        (np.clip(8 * NUMBER, -1, 1), ("clipped",)),
        (NUMBER / 4 + HISS / 60, ("noisy",)),
        (NUMBER[LOUDEST:] / 4, ("cut-off",)),
        (np.pad(NUMBER[:LOUDEST], (4000, 0)) / 4, ("cut-off",)),
        (HISS / 3000, ()),
        (NUMBER[:100], ()),
    ],
    ids=["full", "clean", "quiet", "clipped", "noisy", "late", "early", "silent", "tiny"],
)
def test_each_fault_gets_its_own_warning(samples, warnings, step):
    assert result_of(samples, step).warnings == warnings


def test_drowned_speech_is_no_match_and_steady_noise_is_no_input():
    noise = HISS * 2 * NUMBER.std() / 8
    drowned, alone = result_of(NUMBER / 8 + noise), result_of(noise)
    assert (drowned.status, drowned.warnings) == ("no-match", ("noisy",))
    assert (alone.status, alone.warnings) == ("no-input", ("noisy",))


def test_each_number_of_a_stream_is_judged_alone():
    parts = np.clip(8 * NUMBER, -1, 1), NUMBER / 4, NUMBER[:LOUDEST] / 4
    samples = np.concatenate([np.pad(part, (16_000, 0)) for part in parts])
    session, results = Session(MODEL, Options(continuous=True)), []
    session.feed(encode(samples, MODEL.codec, 2))
    session.finish()
    while session.has_work:
        results += advance([session])[0]
    assert [result.warnings for result in results] == [("clipped",), (), ("cut-off",)]


@pytest.mark.parametrize("name", ["dev-strings", "dev-phones"])
def test_clean_speech_seldom_gets_one(corpus, name):
    results = decode(MODEL, TestSet.read(corpus / f"{name}.jsonl")).results
    assert sum(bool(result.warnings) for result in results) < 0.05 * len(results)
