"""How clear the frames were that sounded like number words, whichever path took them.

The search's margins stay wide in noise and echo, where the right string may not even be a rival.
The network's own doubt shows that. A number model's outputs are those of the number words, then
silence, and last of all talk.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.simd import LANES
from digitwire_shared.frontend import MAX_STEP

_LEAST_SHARE = 0.1  # of a frame's odds, for it to count
# The sums are kept for each stretch of time, in a ring that holds the longest utterance.
_STRETCH, _STRETCHES = 20, 320  # full-rate frames; their count
_FRAMES, _VAGUENESS, _PURITY, _WHICH = range(4)


class Clarity(NamedTuple):
    frames: float  # full-rate ones, each by the number words' share of its odds
    vagueness: float  # their mean of minus the log share of the best output
    purity: float  # and of the number words' share


def no_sums(needed: bool) -> NDArray[np.float32]:
    return np.zeros((_STRETCHES * needed, 4), np.float32)


def clarity_of(sums: NDArray, start: int, end: int) -> Clarity:
    """Of the frames around [start, end), so that waiting and distant talk change nothing."""
    frames, vagueness, purity = _total(sums, start // _STRETCH - 2, end // _STRETCH + 2)
    return Clarity(frames, (vagueness + 2) / (frames + 1), purity / (frames + 1))


@njit(cache=True)
def _total(sums: NDArray, first: int, last: int) -> tuple[float, float, float]:
    frames = vagueness = purity = 0.0
    for stretch in range(max(first, last + 1 - _STRETCHES), last + 1):
        own = sums[stretch % _STRETCHES]
        if own[_WHICH] == _lap(stretch):
            frames += own[_FRAMES]
            vagueness += own[_VAGUENESS]
            purity += own[_PURITY]
    return frames, vagueness, purity


@njit(cache=True, inline="always")
def _lap(stretch: int) -> int:
    """Of the ring; small enough for a float32."""
    return stretch // _STRETCHES % 4096


@njit(cache=True, error_model="numpy")
def add_frames(
    sums: NDArray, times: NDArray, scores: NDArray, count: int, time: int, silence: int
) -> None:
    """Add the first `count`, which follow one at `time`. `silence` is its output."""
    whole = silence - silence % LANES
    for frame in range(count):
        gap, time = min(times[frame] - time, MAX_STEP), times[frame]
        quiet, talk = scores[frame, silence], scores[frame, scores.shape[1] - 1]
        tops, odds = simd.splat(max(quiet, talk)), simd.splat(0)
        for output in range(0, whole, LANES):
            tops = simd.larger(simd.load(scores, (frame, output)), tops)
        top = simd.largest(tops)
        for output in range(whole, silence):
            top = max(top, scores[frame, output])
        for output in range(0, whole, LANES):
            odds += simd.exp_of_negative(simd.load(scores, (frame, output)) - top)
        numbers = simd.total(odds)
        for output in range(whole, silence):
            numbers += np.exp(scores[frame, output] - top)
        total = numbers + np.exp(quiet - top) + np.exp(talk - top)
        share = numbers / total
        if share >= _LEAST_SHARE:
            own, lap = sums[time // _STRETCH % _STRETCHES], _lap(time // _STRETCH)
            if own[_WHICH] != lap:
                own[_FRAMES] = own[_VAGUENESS] = own[_PURITY] = 0
                own[_WHICH] = lap
            own[_FRAMES] += gap * share
            own[_VAGUENESS] += gap * share * np.log(total)
            own[_PURITY] += gap * share * share
