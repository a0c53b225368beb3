"""From the N best strings to calibrated probabilities.

    string confidence = P(the speech is words of the vocabulary)
                      * P(it fits the grammar) * P(the string is right, given both)

and likewise for a word. The first and last factors are logistic regressions on the evidence below.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul
from typing import NamedTuple

from digitwire_server.search.search import Hypothesis

_MAX_MARGIN = 10.0
_OUTSIDE_GRAMMAR_COST = 5.0  # minus the log odds that a user says what the grammar does not allow


@dataclass(frozen=True)
class Calibration:
    """Weights for the fields of `Evidence`. The defaults take the search's scores at face value."""

    in_vocabulary: tuple[float, ...] = (10.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    string: tuple[float, ...] = (0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    word: tuple[float, ...] = (0.0, 1.0, 0.0)
    min_confidence: float = 0.0  # the default threshold

    def __post_init__(self) -> None:
        weights = (*self.in_vocabulary, *self.string, *self.word)
        lengths = len(self.in_vocabulary), len(self.string), len(self.word)
        if lengths != (7, 7, 3) or not all(map(math.isfinite, weights)):
            raise ValueError("the confidence weights are malformed")
        if not 0 <= self.min_confidence <= 1:
            raise ValueError("the default confidence threshold is out of range")


class Evidence(NamedTuple):
    # 1, margin over the rivals, worst word's misfit, mean misfit, log of the frames of other
    # speech, its share of the speech, log of the word count
    string: tuple[float, ...]
    words: list[tuple[float, ...]]  # 1, margin, misfit
    in_grammar: float  # a probability
    rival_shares: list[float]  # of the accepted strings after the best; they sum to at most 1


class Confidences(NamedTuple):
    string: float
    words: list[float]
    rivals: list[float]


def gather_evidence(
    hypotheses: Sequence[Hypothesis], symbol_of_word: Sequence[int], other_frames: float
) -> Evidence:
    """About the best accepted hypothesis, which must hold a word."""
    best, *rivals = (hypothesis for hypothesis in hypotheses if hypothesis.accepted)
    odds = [math.exp(rival.score - best.score) for rival in rivals]  # against the best
    against = sum(odds)
    outside = sum(
        math.exp(min(hypothesis.score - best.score - _OUTSIDE_GRAMMAR_COST, 50))
        for hypothesis in hypotheses
        if not hypothesis.accepted
    )

    against_word = [0.0] * len(best.words)
    for rival, rival_odds in zip(rivals, odds, strict=True):
        if rival_odds > math.exp(-_MAX_MARGIN):
            for index in _unmatched(best, rival, symbol_of_word):
                against_word[index] += rival_odds
    misfits = [math.sqrt(-fit) for _, _, _, fit in best.words]
    speech_frames = sum(end - start for _, start, end, _ in best.words)
    string = (
        1.0,
        _margin(1, against),
        max(misfits),
        sum(misfits) / len(misfits),
        math.log1p(other_frames),
        min(other_frames / speech_frames, 2.0) ** 0.5,
        math.log(len(misfits)),
    )
    words: list[tuple[float, ...]] = [
        (1.0, _margin(1 + against - mass, mass), misfit)
        for mass, misfit in zip(against_word, misfits, strict=True)
    ]
    shares = [rival_odds / (against + 1e-30) for rival_odds in odds]
    return Evidence(string, words, (1 + against) / (1 + against + outside), shares)


def confidences(evidence: Evidence, calibration: Calibration) -> Confidences:
    plausible = evidence.in_grammar * _logistic(calibration.in_vocabulary, evidence.string)
    string = plausible * _logistic(calibration.string, evidence.string)
    # The string is right only if each word is, so no word is less sure than the string.
    words = [max(string, plausible * _logistic(calibration.word, w)) for w in evidence.words]
    rivals = [min(string, (plausible - string) * share) for share in evidence.rival_shares]
    return Confidences(string, words, rivals)


def _unmatched(best: Hypothesis, rival: Hypothesis, symbol_of_word: Sequence[int]) -> list[int]:
    """Indices of the best's words that the rival lacks. Each rival word matches at most one."""
    unmatched, position = [], 0
    for index, (word, start, end, _) in enumerate(best.words):
        middle = (start + end) / 2
        while position < len(rival.words) and rival.words[position][2] <= middle:
            position += 1
        if position < len(rival.words):
            other, other_start, _, _ = rival.words[position]
            if other_start <= middle and symbol_of_word[other] == symbol_of_word[word]:
                position += 1
                continue
        unmatched.append(index)
    return unmatched


def _margin(support: float, against: float) -> float:
    return -math.log(against / support + math.exp(-_MAX_MARGIN))


def _logistic(weights: Sequence[float], values: Sequence[float]) -> float:
    return 0.5 + 0.5 * math.tanh(sum(map(mul, weights, values)) / 2)
