import numpy as np
import pytest

from digitwire_shared.results import Result, Word
from digitwire_shared.vocabulary import spell
from digitwire_training.common.channels import add_noise
from digitwire_training.evaluation.scoring import count_errors, edits, words_right
from digitwire_training.evaluation.sets import Recording


def pair(said, heard):
    words = tuple(Word(word, 0, 0, 1) for word in heard.split())
    result = Result("match", spell(heard.split()), words=words)
    return Recording("", np.zeros(0), tuple(said.split()), said), result


@pytest.mark.parametrize(
    ("said", "heard", "expected"),
    [
        ("oh one", "zero one", (0, 0, 0)),
        ("one two", "one nine", (1, 0, 0)),
        ("one one one", "one", (0, 2, 0)),
        ("one", "", (0, 1, 0)),
        ("", "six two", (0, 0, 2)),
        ("one two", "one six two", (0, 0, 1)),
    ],
)
def test_edits(said, heard, expected):
    assert edits(said.split(), heard.split()) == expected


def test_rates_and_interval():
    pairs = [pair("one two three four", "one two three"), pair("five", "five")] * 20
    errors = count_errors(*zip(*pairs, strict=True))
    assert (errors.digit_error, errors.string_error) == (20, 50)
    low, high = errors.interval()
    assert 15 < low < 20 < high < 24
    assert words_right(*pair("one two", "one six two")) == [True, False, True]


def test_the_snr_is_against_the_active_level():
    speech = np.concatenate((np.full(1600, 0.1), np.zeros(14_400)))
    added = add_noise(speech, np.random.default_rng(0).normal(size=16_000), 10) - speech
    assert np.mean(added**2) == pytest.approx(0.1**2 / 10)
