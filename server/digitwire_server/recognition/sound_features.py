"""Signs in the frames that the first pass's words are not all whole, or not all the speaker's own.

Stored models rely on what each name means, so add features and change none.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from digitwire_server.frames import Frames
from digitwire_server.recognition.confidence import Features, ramp
from digitwire_server.search.search import TimedWord

# In full-rate frames.
_BEFORE, _AFTER = 60, 10  # what is looked at around the speech
_SUDDEN = 4
_STUMP = 32, 16  # what is left of a word: enough, and too little
_UNHEARD = 70, 15  # from the opening to the first word: room for a beep, and only for a stump
_AT_THE_EDGE = 35  # from an edge of the sound to the nearest word
_SWELL = 12  # in which a word comes to its level
_STUMP_AND_PAUSE = 120, 75  # from an edge to the nearest word: too long for those, and not
_ECHO_DELAYS = 18, 58
# In log energy under the loudest speech, where 1 is 4.3 dB.
_SOFT, _NOT_THE_SPEAKER = 2.5, 5.3
_OTHER_VOICE = 4.0, 6.0
_WEAK, _STRONG = 7.0, 3.5  # of a sound's first moments
_DEAD = 3.0  # a log energy: digital silence, or a closed gate


def sound_features(frames: Frames, speech: tuple[int, int], words: Sequence[TimedWord]) -> Features:
    """`speech` holds the times from the first word heard to the last, talk included."""
    own = frames.between(speech[0] - _BEFORE, speech[1] + _AFTER)
    if not len(own.times):
        return {}
    energies = own.vectors[:, -1]
    peak = float(energies.max())
    under = (peak - energies).tolist()
    edges = own.times.searchsorted([time for word in words for time in word[1:3]]).tolist()
    depths = [min([*under[a:b], _NOT_THE_SPEAKER]) for a, b in list(pairwise(edges))[::2]]
    floor, self_likeness = sorted(under)[-1 - len(under) // 10], _self_likeness(own)
    return {
        "faint": ramp(max(depths[0], depths[-1]), _SOFT, _NOT_THE_SPEAKER),
        "faint_first": ramp(depths[0] - min(depths), _SOFT, _NOT_THE_SPEAKER),
        "faintest": ramp(max(depths) - min(depths), 0, _NOT_THE_SPEAKER),
        # A digit that is said twice is like itself too, but no fainter.
        "echoing": ramp(self_likeness, 0.1, 0.3) * ramp(max(depths) - min(depths), 0.6, 1.2),
        "noisy": ramp(floor, 7, 1),
        "very_quiet": ramp(peak, 12, 5),
        "sparse_frames": max(0, int(own.steps[0]) - 2) / 4,
        **_edge_features(own, under, floor, words),
        **_cut_features(frames, peak, floor, words),
    }


def faintness(frames: Frames, words: Sequence[TimedWord]) -> float:
    """From 0 to 1: how surely the faintest word is too soft to be by the loudest one's speaker."""
    each = (frames.between(start, end).vectors[:, -1] for _, start, end, _ in words)
    peaks = [float(energies.max()) for energies in each if len(energies)]
    return ramp(max(peaks) - min(peaks), *_OTHER_VOICE) if peaks else 0.0


def _cut_features(
    frames: Frames, peak: float, floor: float, words: Sequence[TimedWord]
) -> Features:
    """A whole word swells from the audio's edge and has its usual length. What is left of a cut
    one is loud at once, and is short or goes unheard."""
    under, usual = peak - frames.vectors[:, -1], median(end - start for _, start, end, _ in words)
    swell = max(2, _SWELL // int(frames.steps[0]))
    features = {}
    for side, levels, (_, start, end, _), gap in (
        ("opens", under[:swell].tolist(), words[0], words[0][1] - frames.times[0]),
        ("closes", under[::-1][:swell].tolist(), words[-1], frames.times[-1] - words[-1][2]),
    ):
        loud = _loudness(levels[0], floor) * ramp(gap, *_STUMP_AND_PAUSE)
        stump, flat = ramp(gap, 2, _SWELL), ramp(levels[0] - min(levels), 2.5, 0.5)
        features[f"{side}_at_once"] = loud * flat * (len(words) > 1)
        features[f"{side}_on_stump"] = loud * stump
        features[f"{side}_on_short"] = loud * (1 - stump) * ramp((end - start) / usual, 1, 0.6)
    return features


def _edge_features(
    frames: Frames, under: list[float], floor: float, words: Sequence[TimedWord]
) -> Features:
    """The sound may open and close at the audio's ends, or on digital silence within it."""
    times, (_, start, end, _) = frames.times, words[0]
    alive = np.flatnonzero(frames.vectors[:, -1] >= _DEAD).tolist() or [0]
    opens, closes, abrupt = alive[0], alive[-1], 0.0
    if opens and times[opens] < end:
        after = max(opens + 1, int(times.searchsorted(times[opens - 1] + _SUDDEN, "right")))
        # A long word is still known without its start. A stump is misheard, or goes unheard.
        if start > times[after - 1]:
            stump = ramp(start - times[opens], *_UNHEARD)
        else:
            stump = ramp(end - times[opens], *_STUMP)
        abrupt = stump * ramp(min(under[opens:after]), _WEAK, _STRONG)

    def loudness(levels: list[float], gap: int) -> float:
        """A lone word may only be trimmed close."""
        is_near = len(words) > 1 and gap < _AT_THE_EDGE
        return is_near * _loudness(min(levels), floor)

    closing = loudness(under[max(0, closes - 1) : closes + 1], times[closes] - words[-1][2])
    return {
        "abrupt": abrupt,
        "opens_loud": loudness(under[:2], start - times[0]),
        "closes_loud": closing,
    }


def _loudness(under: float, floor: float) -> float:
    """From 0 to 1, as far as a level stands out of the background."""
    return ramp(under, min(_WEAK, max(floor - 1, 2.5)), 2)


def _self_likeness(frames: Frames) -> float:
    """How well the spectrum's changes match themselves a fixed time later, as with an echo."""
    step, width = int(frames.steps[0]), 12
    cepstra, gap = frames.vectors[:, 1 : 1 + width], max(1, 4 // step)
    changes = (cepstra[gap:] - cepstra[:-gap]).ravel()
    least, most = (delay // step * width for delay in _ECHO_DELAYS)
    padded = np.concatenate((changes, np.zeros(most, np.float32)))
    delayed = sliding_window_view(padded, len(changes))[least::width]
    return float(np.einsum("dt,t->d", delayed, changes).max() / (changes @ changes + 1e-6))
