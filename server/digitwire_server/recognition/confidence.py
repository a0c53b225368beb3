"""From the N best strings to calibrated probabilities, for one pass or for both.

    string confidence = P(the speech is words of the vocabulary)
                      * P(it fits the grammar)
                      * P(the string is right, given those)

and likewise for a word. The first and last factors are logistic regressions on named features:
the margins here, and those of `first_features` or of `fusion`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from digitwire_server.recognition.nbest import NBest
from digitwire_server.search.search import Hypothesis
from digitwire_server.tuning import Calibration, Weights
from digitwire_shared.vocabulary import MINUS, POINT, symbol_of

Features = dict[str, float]
_CLOSE_MARGIN, _MAX_MARGIN = 2.0, 10.0
# Minus the log odds that a user says a digit more or less than the grammar allows.
_MISCOUNT_COST = 2.0
# The same, that they mean the same words in a way that it does not allow.
_OTHER_READING_COST = 5.0
# Talk, a broken-off number or a fraction that leads by more than this gives a refusal, however
# the weights were fitted.
_REFUSAL_COST = 1.5


class Evidence(NamedTuple):
    """About the best answer."""

    string: Features
    words: list[Features]
    in_grammar: float  # a probability
    rival_shares: list[float]  # of the other answers; they sum to at most 1


class Confidences(NamedTuple):
    string: float
    words: list[float]
    rivals: list[float]


def gather_evidence(nbest: NBest, features: Features, outside_cost: float) -> Evidence:
    """Adds the best answer's margins to its other features. There must be an answer.

    `outside_cost` is minus the log odds that a user says what the grammar does not allow.
    """
    best, *other_answers = nbest.answers
    rivals, odds = [], []  # against the best
    outside = refusals = 0.0
    for hypothesis in nbest.hypotheses:
        lead = min(hypothesis.score - best.score, 50)
        if hypothesis is best:
            continue
        if hypothesis.accepted or not _is_unexpected(hypothesis):
            rivals.append(hypothesis)
            odds.append(math.exp(lead))
            if hypothesis.any_words and not (hypothesis.accepted and hypothesis.words):
                refusals += math.exp(lead - _REFUSAL_COST)
        else:
            said, own = ([nbest.vocabulary[w[0]] for w in one.words] for one in (hypothesis, best))
            cost = _OTHER_READING_COST if said == own else outside_cost
            outside += math.exp(lead - (cost if len(said) == len(own) else _MISCOUNT_COST))
    against = sum(odds)

    against_word = [0.0] * len(best.words)
    for rival, rival_odds in zip(rivals, odds, strict=True):
        if rival_odds > math.exp(-_MAX_MARGIN):
            for index in _unmatched(best, rival, nbest):
                against_word[index] += rival_odds
    margin = _margin(1, against)
    string = features | {"bias": 1.0, "margin": margin, "close_margin": min(margin, _CLOSE_MARGIN)}
    words = [
        {"bias": 1.0, "margin": _margin(1 + max(0, against - mass), mass), "misfit": (-fit) ** 0.5}
        for mass, (_, _, _, fit) in zip(against_word, best.words, strict=True)
    ]
    shares = [math.exp(other.score - best.score) / (against + 1e-30) for other in other_answers]
    in_grammar = (1 + against) / (1 + against + outside) / (1 + refusals)
    return Evidence(string, words, in_grammar, shares)


def confidences(evidence: Evidence, calibration: Calibration) -> Confidences:
    plausible = evidence.in_grammar * logistic(calibration.in_vocabulary, evidence.string)
    string = plausible * logistic(calibration.string, evidence.string)
    # The string is right only if each word is, so no word is less sure than the string.
    words = [max(string, plausible * logistic(calibration.word, w)) for w in evidence.words]
    rivals = [min(string, (plausible - string) * share) for share in evidence.rival_shares]
    return Confidences(string, words, rivals)


def weighed(weights: Weights, features: Mapping[str, float]) -> float:
    return sum(weight * features.get(name, 0.0) for name, weight in weights.items())


def logistic(weights: Weights, features: Mapping[str, float]) -> float:
    return 0.5 + 0.5 * math.tanh(weighed(weights, features) / 2)


def log_odds(probability: float, bound: float) -> float:
    """Within about `bound` of zero."""
    least = math.exp(-bound)
    return math.log((probability + least) / (max(0.0, 1 - probability) + least))


def ramp(value: float, none: float, full: float) -> float:
    """A measure as a feature from 0 to 1."""
    return min(1.0, max(0.0, float(value - none) / (full - none)))


def _is_unexpected(hypothesis: Hypothesis) -> bool:
    """Asking for four digits makes five unlikely. It does not stop people from talking, breaking
    off, or reading out a fraction or a sign."""
    return {POINT, MINUS}.isdisjoint(hypothesis.text) and not (
        hypothesis.any_words and not hypothesis.words
    )


def _unmatched(best: Hypothesis, rival: Hypothesis, nbest: NBest) -> list[int]:
    """Indices of the best's words that the rival lacks. Each rival word matches at most one."""
    unmatched, position, names = [], 0, nbest.vocabulary
    for index, (word, start, end, _) in enumerate(best.words):
        middle = (start + end) / 2
        while position < len(rival.words) and rival.words[position][2] <= middle:
            position += 1
        if position < len(rival.words):
            other, other_start, _, _ = rival.words[position]
            if other_start <= middle and symbol_of(names[other]) == symbol_of(names[word]):
                position += 1
                continue
        unmatched.append(index)
    return unmatched


def _margin(support: float, against: float) -> float:
    return -math.log(against / support + math.exp(-_MAX_MARGIN))
