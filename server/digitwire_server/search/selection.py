"""Choosing among scores with vectors. The arrays need SPARE more places than they use."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.simd import LANES

LOWEST = np.float32(-1e30)
SPARE = 64
_BISECTIONS = 10


@njit(cache=True)
def best_of(scores: NDArray, count: int) -> np.float32:
    simd.store(scores, (count,), LOWEST)
    best = simd.splat(LOWEST)
    for index in range(0, count, LANES):
        best = simd.larger(simd.load(scores, (index,)), best)
    return simd.largest(best)


@njit(cache=True)
def select(scores: NDArray, end: int, floor: np.float32, chosen: NDArray) -> int:
    """List the indices before `end` whose scores reach `floor`. Return how many."""
    count = 0
    for first in range(0, end, SPARE):
        bits = np.uint64(0)
        for lane in range(0, SPARE, LANES):
            bits |= simd.reaching(simd.load(scores, (first + lane,)), floor) << np.uint64(lane)
        bits &= ~np.uint64(0) >> np.uint64(max(0, first + SPARE - end))
        while bits:
            chosen[np.uint64(count)] = np.uint64(first) + simd.lowest_bit(bits)
            bits &= bits - np.uint64(1)
            count += 1
    return count


@njit(cache=True)
def floor_for(most: int, scores: NDArray, end: int, low: np.float32) -> np.float32:
    """The lowest score above `low` that at most `most` of those before `end` reach, by bisection.
    The best score always reaches it, so ties with the best may exceed `most`."""
    high = best_of(scores, end)
    for _ in range(_BISECTIONS):
        middle, reached = (low + high) * np.float32(0.5), np.int32(0)
        for index in range(end):
            reached = np.int32(reached + np.int32(scores[np.uint64(index)] >= middle))
        low, high = (middle, high) if reached > most else (low, middle)
    return high


@njit(cache=True)
def select_best(scores: NDArray, end: int, floor: np.float32, most: int, chosen: NDArray) -> int:
    """As `select`, but where more than `most` reach the floor, it is raised."""
    count = select(scores, end, floor, chosen)
    if count > most:
        count = min(most, select(scores, end, floor_for(most, scores, end, floor), chosen))
    return count
