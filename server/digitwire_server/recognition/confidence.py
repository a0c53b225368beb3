"""From the N best strings to calibrated probabilities.

    string confidence = P(the speech is words of the vocabulary)
                      * P(it fits the grammar) * P(its ends are whole)
                      * P(the string is right, given those)

and likewise for a word, but for the ends. The first and last factors are logistic regressions on
the evidence below.
"""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from digitwire_server.network.lexicon import TALK, Role, role_of
from digitwire_server.recognition.hearing import Hearing, ramp
from digitwire_server.search.search import Hypothesis, TimedWord
from digitwire_server.tuning import Calibration
from digitwire_shared.vocabulary import DIGITS, MINUS, POINT

_CLOSE_MARGIN, _MAX_MARGIN = 2.0, 10.0
_SHORT_WORD_FRAMES = 22
_OUTSIDE_GRAMMAR_COST = 5.0  # minus the log odds that a user says what the grammar does not allow
# The same where a word would have to be dropped or made up to fit it.
_MISCOUNT_COST = 2.0
_TOUCHING, _SYLLABLE, _PHRASE = 20, 25, 60  # frames: a gap, and lengths of talk
_LIKE_SMALL_WORDS = frozenset("01248")  # oh, won, to, for, a
_CLEAR_WORD_FRAMES = 45
# Talk, a broken-off number or a fraction that leads by more than this gives a refusal, however
# the weights were fitted.
_REFUSAL_COST = 1.5
# Where the sound opens too late, the first word may be wrong or lost, however well the rest fits.
# A word or two may only have been trimmed close.
_EATEN, _EATEN_SHORT = 0.45, 0.2
_ECHOED = 0.35  # the chance that a faint first word was the device's own prompt
_LOST_DIGIT = 0.6  # the chance that talk which sounds like a digit, beside others, was one
_PREPOSITION = 0.5  # and that a "two" or "four" between talk and a small number was "to" or "for"
_SMALL_NUMBERS = ((Role.DIGIT,), (Role.TEEN,), (Role.TENS,), (Role.TENS, Role.DIGIT))


class Evidence(NamedTuple):
    # 1, margin over the rivals, worst word's misfit, mean misfit, log of the frames of other
    # speech, its share of the speech, log of the word count; then whether it is a lone word
    # beside talk, how short its shortest word is, its share of words that are no digit, the
    # margin up to a close one, vagueness, purity, and how much more sounded like number words;
    # then how much talk on one side is like a lone syllable, the same if it touches the string,
    # whether talk touches a digit that sounds like a small word, how hurried the words are, the
    # first word's misfit, whether the string is a lone word, and how `abrupt` and `faint` it is
    string: tuple[float, ...]
    words: list[tuple[float, ...]]  # 1, margin, misfit
    in_grammar: float  # a probability
    rival_shares: list[float]  # of the other answers; they sum to at most 1
    whole_ends: float = 1  # a probability too. A word that was lost leaves the others right


class Confidences(NamedTuple):
    string: float
    words: list[float]
    rivals: list[float]


def gather_evidence(hearing: Hearing, symbol_of_word: Sequence[str]) -> Evidence:
    """About the best answer. There must be one."""
    _, hypotheses, other_frames, clarity, levels, _ = hearing
    best, *other_answers = hearing.answers
    rivals, odds = [], []  # against the best
    outside = refusals = 0.0
    for hypothesis in hypotheses:
        lead = min(hypothesis.score - best.score, 50)
        if hypothesis is best:
            continue
        if hypothesis.accepted or not _is_unexpected(hypothesis):
            rivals.append(hypothesis)
            odds.append(math.exp(lead) * (1 - _preposition_chance(hypothesis, symbol_of_word)))
            if hypothesis.any_words and not (hypothesis.accepted and hypothesis.words):
                refusals += math.exp(lead - _REFUSAL_COST)
        else:
            is_miscounted = len(hypothesis.words) != len(best.words)
            outside += math.exp(lead - (_MISCOUNT_COST if is_miscounted else _OUTSIDE_GRAMMAR_COST))
    against = sum(odds)
    other_frames += best.talk_frames

    against_word = [0.0] * len(best.words)
    for rival, rival_odds in zip(rivals, odds, strict=True):
        if rival_odds > math.exp(-_MAX_MARGIN):
            for index in _unmatched(best, rival, symbol_of_word):
                against_word[index] += rival_odds
    misfits = [math.sqrt(-fit) for _, _, _, fit in best.words]
    lengths = [end - start for _, start, end, _ in best.words]
    margin = _margin(1, against)
    string = (
        1.0,
        margin,
        max(misfits),
        sum(misfits) / len(misfits),
        math.log1p(other_frames),
        min(other_frames / sum(lengths), 2.0) ** 0.5,
        math.log(len(misfits)),
        float(len(misfits) == 1 and best.talk_frames > 0),
        max(0, 1 - min(lengths) / _SHORT_WORD_FRAMES),
        sum(symbol_of_word[word[0]] not in DIGITS for word in best.words) / len(lengths),
        min(margin, _CLOSE_MARGIN),
        clarity.vagueness,
        clarity.purity,
        math.log((clarity.frames + 5) / (sum(lengths) + 5)),
        *_edge_evidence(best, symbol_of_word),
        max(0, 1 - sum(lengths) / len(lengths) / _CLEAR_WORD_FRAMES),
        misfits[0],
        float(len(misfits) == 1),
        levels.abrupt,
        levels.faint,
    )
    words: list[tuple[float, ...]] = [
        (1.0, _margin(1 + max(0, against - mass), mass), misfit)
        for mass, misfit in zip(against_word, misfits, strict=True)
    ]
    shares = [math.exp(other.score - best.score) / (against + 1e-30) for other in other_answers]
    in_grammar = (1 + against) / (1 + against + outside) / (1 + refusals)
    return Evidence(string, words, in_grammar, shares, _ends_are_whole(hearing, symbol_of_word))


def _ends_are_whole(hearing: Hearing, symbol_of_word: Sequence[str]) -> float:
    """The chance that the best answer has lost or gained no word in a way that no rival shows."""
    best, levels = hearing.answers[0], hearing.levels
    risks = (
        levels.abrupt * (_EATEN if len(best.words) > 2 else _EATEN_SHORT),
        levels.echoed * _ECHOED,
        hearing.lost_digit * _LOST_DIGIT,
        _preposition_chance(best, symbol_of_word),
    )
    return math.prod(1 - risk for risk in risks)


def _edge_evidence(best: Hypothesis, symbol_of_word: Sequence[str]) -> tuple[float, float, float]:
    """A syllable of unknown talk beside a number is likelier a digit misheard than a word, and a
    "two" that runs on from talk may be a "to"."""
    first, last = best.words[0], best.words[-1]
    sides: tuple[tuple[TimedWord, list[TimedWord]], ...] = (
        (first, [other for other in best.others if other[2] <= first[1]][::-1]),
        (last, [other for other in best.others if other[1] >= last[2]]),
    )
    stray = touching = small_word = 0.0
    for word, outwards in sides:
        if outwards and symbol_of_word[outwards[0][0]] == TALK:
            frames = sum(end - start for _, start, end, _ in outwards)
            shortness = ramp(frames, _PHRASE, _SYLLABLE)
            stray = max(stray, shortness)
            if max(word[1] - outwards[0][2], outwards[0][1] - word[2]) < _TOUCHING:
                touching = max(touching, shortness)
                small_word = max(small_word, symbol_of_word[word[0]] in _LIKE_SMALL_WORDS)
    return stray, touching, small_word


def _preposition_chance(string: Hypothesis, symbol_of_word: Sequence[str]) -> float:
    """As in "wait for five minutes": talk, "two" or "four", and one number under a hundred."""
    if not (string.words and string.others):
        return 0
    first, *rest = (symbol_of_word[word[0]] for word in string.words[:4])
    roles = tuple(Role.DIGIT if symbol in DIGITS else role_of(symbol) for symbol in rest)
    follows_talk = any(
        0 <= string.words[0][1] - end < _TOUCHING and role_of(symbol_of_word[word]) != Role.CARRIER
        for word, _, end, _ in string.others
    )
    return _PREPOSITION * (follows_talk and first in ("2", "4") and roles in _SMALL_NUMBERS)


def confidences(evidence: Evidence, calibration: Calibration) -> Confidences:
    plausible = evidence.in_grammar * _logistic(calibration.in_vocabulary, evidence.string)
    whole = plausible * evidence.whole_ends
    string = whole * _logistic(calibration.string, evidence.string)
    # The string is right only if each word is, so no word is less sure than the string.
    words = [max(string, plausible * _logistic(calibration.word, w)) for w in evidence.words]
    rivals = [min(string, (whole - string) * share) for share in evidence.rival_shares]
    return Confidences(string, words, rivals)


def _is_unexpected(hypothesis: Hypothesis) -> bool:
    """Asking for four digits makes five unlikely. It does not stop people from talking, breaking
    off, or reading out a fraction or a sign."""
    return {POINT, MINUS}.isdisjoint(hypothesis.text) and not (
        hypothesis.any_words and not hypothesis.words
    )


def _unmatched(best: Hypothesis, rival: Hypothesis, symbol_of_word: Sequence[str]) -> list[int]:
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
