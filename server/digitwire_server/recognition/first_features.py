"""The features of the first pass's best answer. Fitted weights say what each is worth.

Stored models rely on what each name means, so add features and change none.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from digitwire_server.frames import Frames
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
_BEFORE, _AFTER = 60, 10  # what is looked at around the speech
_SUDDEN = 4
_STUMP = 32, 16  # what is left of a word: enough, and too little
_UNHEARD = 70, 15  # from the opening to the first word: room for a beep, and only for a stump
# In log energy under the loudest speech, where 1 is 4.3 dB.
_SOFT, _NOT_THE_SPEAKER = 2.5, 5.3
_WEAK, _STRONG = 7.0, 3.5  # of a sound's first moments
_LOUD_EDGE = 6.0, 1.0
_DEAD = 3.0  # a log energy: digital silence, or a closed gate


def first_evidence(nbest: NBest, levels: Features) -> Evidence:
    """There must be an answer. `levels` are its `level_features`, where the codec sends levels."""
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
    features |= _talk_features(best, nbest.vocabulary) | levels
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


def level_features(frames: Frames, speech: tuple[int, int], words: Sequence[TimedWord]) -> Features:
    """Signs in the levels that the words are not all whole, or not all the speaker's own.

    `speech` holds the times from the first word heard to the last, talk included.
    """
    own = frames.between(speech[0] - _BEFORE, speech[1] + _AFTER)
    times, energies = own.times, own.vectors[:, -1]
    if not len(times):
        return {}
    peak = float(energies.max())
    under = (peak - energies).tolist()
    edges = times.searchsorted([time for word in words for time in word[1:3]]).tolist()
    depths = [min([*under[a:b], _NOT_THE_SPEAKER]) for a, b in list(pairwise(edges))[::2]]
    alive = np.flatnonzero(energies >= _DEAD).tolist() or [0]
    opens, closes, abrupt = alive[0], alive[-1], 0.0
    if 0 < opens < edges[1]:
        after = max(opens + 1, int(times.searchsorted(times[opens - 1] + _SUDDEN, "right")))
        _, start, end, _ = words[0]
        # A long word is still known without its start. A stump is misheard, or goes unheard.
        if start > times[after - 1]:
            stump = ramp(start - times[opens], *_UNHEARD)
        else:
            stump = ramp(end - times[opens], *_STUMP)
        abrupt = stump * ramp(min(under[opens:after]), _WEAK, _STRONG)
    floor, is_string = sorted(under)[-1 - len(under) // 10], len(words) > 1
    # Sound at an edge of the audio counts only as far as it stands out of the background.
    loud_edge = min(_LOUD_EDGE[0], max(floor - 1, _LOUD_EDGE[1] + 0.5)), _LOUD_EDGE[1]
    return {
        "abrupt": abrupt,
        "faint": ramp(max(depths[0], depths[-1]), _SOFT, _NOT_THE_SPEAKER),
        "faint_first": ramp(depths[0] - min(depths), 0, _NOT_THE_SPEAKER),
        "faintest": ramp(max(depths) - min(depths), 0, _NOT_THE_SPEAKER),
        "opens_loud": is_string * ramp(min(under[opens : opens + 2]), *loud_edge),
        "closes_loud": is_string * ramp(min(under[max(0, closes - 1) : closes + 1]), *loud_edge),
        "noisy": ramp(floor, 7, 1),
        "very_quiet": ramp(peak, 12, 5),
        "sparse_frames": max(0, int(own.steps[0]) - 2) / 4,
    }
