"""The features of the first pass's best answer. Fitted weights say what each is worth.

Stored models rely on what each name means, so add features and change none.
"""

import math
from collections.abc import Sequence

from digitwire_server.network.lexicon import TALK
from digitwire_server.recognition.confidence import Evidence, Features, gather_evidence, ramp
from digitwire_server.recognition.nbest import NBest
from digitwire_server.search.search import Hypothesis, TimedWord
from digitwire_shared.vocabulary import DIGITS, symbol_of

_OUTSIDE_GRAMMAR_COST = 5.0  # in the units of the search's scores
_LIKE_SMALL_WORDS = frozenset("01248")  # oh, won, to, for, a
# In full-rate frames.
_SHORT_WORD, _CLEAR_WORD, _DRAWLED_WORD = 22, 45, (55, 110)
_TOUCHING, _SYLLABLE, _PHRASE = 20, 25, 60  # a gap, and lengths of talk


def first_evidence(nbest: NBest, sound: Features) -> Evidence:
    """There must be an answer. `sound` holds its `sound_features`, for a model of numbers."""
    best, clarity = nbest.answers[0], nbest.clarity
    symbols = [symbol_of(nbest.vocabulary[word[0]]) for word in best.words]
    misfits = [math.sqrt(-fit) for _, _, _, fit in best.words]
    lengths = [end - start for _, start, end, _ in best.words]
    other_frames, count = nbest.other_frames + best.talk_frames, len(lengths)
    features = {
        "worst_misfit": max(misfits),
        "mean_misfit": sum(misfits) / count,
        "first_misfit": misfits[0],
        "last_misfit": misfits[-1],
        "other_speech": math.log1p(other_frames),
        "other_share": min(other_frames / sum(lengths), 2.0) ** 0.5,
        "word_count": math.log(count),
        "lone_word": float(count == 1),
        "lone_in_talk": float(count == 1 and best.talk_frames > 0),
        "not_digits": sum(symbol not in DIGITS for symbol in symbols) / count,
        "short_word": max(0, 1 - min(lengths) / _SHORT_WORD),
        "hurried": max(0, 1 - sum(lengths) / count / _CLEAR_WORD),
        "drawled": ramp(sum(lengths) / count, *_DRAWLED_WORD),
        "vagueness": clarity.vagueness,
        "purity": clarity.purity,
        # How much more sounded like number words than the answer's own words explain.
        "unexplained": math.log((clarity.frames + 5) / (sum(lengths) + 5)),
    }
    features |= _talk_features(best, nbest.vocabulary) | sound
    return gather_evidence(nbest, features, _OUTSIDE_GRAMMAR_COST)


def _talk_features(best: Hypothesis, vocabulary: Sequence[str]) -> Features:
    """A syllable of unknown talk beside a number is likelier a digit misheard than a word, and a
    "two" that runs on from talk may be a "to"."""
    first, last = best.words[0], best.words[-1]
    sides: tuple[tuple[TimedWord, list[TimedWord]], ...] = (
        (first, [other for other in best.others if other[2] <= first[1]][::-1]),
        (last, [other for other in best.others if other[1] >= last[2]]),
    )
    stray = touching = small_word = 0.0
    for word, outwards in sides:
        if outwards and vocabulary[outwards[0][0]] == TALK:
            frames = sum(end - start for _, start, end, _ in outwards)
            shortness = ramp(frames, _PHRASE, _SYLLABLE)
            stray = max(stray, shortness)
            if max(word[1] - outwards[0][2], outwards[0][1] - word[2]) < _TOUCHING:
                touching = max(touching, shortness)
                small_word = max(small_word, symbol_of(vocabulary[word[0]]) in _LIKE_SMALL_WORDS)
    return {"stray_syllable": stray, "touching_syllable": touching, "like_small_word": small_word}
