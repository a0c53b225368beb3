"""Whether the unknown talk beside a string of digits was more of them.

The search takes a digit that it cannot place for talk, and then no rival holds that digit, so the
margin stays wide. But the network's odds there still lean to the number words.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.base import softmax
from digitwire_server.network.lexicon import TALK, Role, role_of
from digitwire_server.recognition.hearing import ramp
from digitwire_server.search.search import Hypothesis, TimedWord

_NEAR = 70  # frames between the talk and the string
_LONGEST = 100  # frames of talk: a digit or two
_LEAST_DIGITS = 2
_LIKE_TALK, _LIKE_DIGITS = 0.62, 0.8  # the number words' share of the odds of speech


def suspects(string: Hypothesis, words: Sequence[str]) -> list[TimedWord]:
    """The short stretches of talk that are next to a string said digit by digit."""
    said = string.words
    if len(said) < _LEAST_DIGITS or any(role_of(words[w[0]]) != Role.DIGIT for w in said):
        return []
    before = [other for other in string.others if 0 <= said[0][1] - other[2] < _NEAR][-1:]
    after = [other for other in string.others if 0 <= other[1] - said[-1][2] < _NEAR][:1]
    return [w for w in before + after if words[w[0]] == TALK and w[2] - w[1] < _LONGEST]


def likeness(talk: Sequence[TimedWord], times: NDArray, scores: NDArray, silence: int) -> float:
    """From 0 to 1, how much any of `talk` sounds like digits. `silence` is its column of `scores`:
    the number words' come before it, and talk's is the last."""
    most = 0.0
    for _, start, end, _ in talk:
        rows = scores[slice(*times.searchsorted((start, end)))]
        odds = softmax(np.column_stack((rows[:, : silence + 1], rows[:, -1])))
        numbers = odds[:, :silence].sum()
        most = max(most, float(numbers / (numbers + odds[:, -1].sum() + 1e-9)))
    return ramp(most, _LIKE_TALK, _LIKE_DIGITS)
