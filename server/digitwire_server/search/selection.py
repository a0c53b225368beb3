"""Choosing among scores with vectors. The arrays need SPARE more places than they use."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.simd import LANES

LOWEST = np.float32(-1e30)
SPARE = 64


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
def floor_for(most: int, scores: NDArray, chosen: NDArray, count: int) -> np.float32:
    """By bisection, a score that at most `most` of the chosen reach, and no fewer than one."""
    low = high = scores[chosen[0]]
    for position in range(count):
        low, high = min(low, scores[chosen[position]]), max(high, scores[chosen[position]])
    for _ in range(12):
        middle = np.float32((low + high) / 2)
        reached = 0
        for position in range(count):
            reached += scores[chosen[position]] >= middle
        low, high = (middle, high) if reached > most else (low, middle)
    return high
