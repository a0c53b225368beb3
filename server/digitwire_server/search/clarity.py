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

_LEAST_SHARE = 0.1  # of a frame's odds, for it to count; so waiting adds nothing
_FRAMES, _VAGUENESS, _PURITY, _TIME = range(4)


class Clarity(NamedTuple):
    frames: float  # full-rate ones, each by the number words' share of its odds
    vagueness: float  # their mean of minus the log share of the best output
    purity: float  # and of the number words' share


def no_sums() -> NDArray[np.float64]:
    return np.zeros(4)


def clarity_of(sums: NDArray) -> Clarity:
    frames, vagueness, purity, _ = sums.tolist()
    return Clarity(frames, (vagueness + 2) / (frames + 1), purity / (frames + 1))


@njit(cache=True, error_model="numpy")
def add_frames(sums: NDArray, times: NDArray, scores: NDArray, count: int, silence: int) -> None:
    """Add the first `count`. `silence` is its output."""
    whole = silence - silence % LANES
    for frame in range(count):
        gap, sums[_TIME] = min(max(times[frame] - sums[_TIME], 1), MAX_STEP), times[frame]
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
            sums[_FRAMES] += gap * share
            sums[_VAGUENESS] += gap * share * np.log(total)
            sums[_PURITY] += gap * share * share
