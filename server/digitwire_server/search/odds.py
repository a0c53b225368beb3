"""Between scores and odds, to half a percent, and quicker than exp and log.

A float's bits, read as a number, are nearly its base-2 logarithm. A parabola mends the fraction.
"""

import numpy as np
from numba import njit

_ONE_BITS, _BITS_PER_OCTAVE = np.int32(127 << 23), np.float32(1 << 23)
_FRACTION = np.int32((1 << 23) - 1)
_BITS_PER_NAT = np.float32((1 << 23) / np.log(2))
_BOW = np.float32(0.344 / (1 << 23))
_LEAST_SCORE = np.float32(-80)


@njit(cache=True, inline="always")
def odds_of(score: np.float32) -> np.float32:
    """Of a score that is not positive. Exactly 1 for 0."""
    bits = np.int32(np.int32(max(score, _LEAST_SCORE) * _BITS_PER_NAT) + _ONE_BITS)
    return np.int32(bits - np.int32(_bow(bits))).view(np.float32)


@njit(cache=True, inline="always")
def score_of(odds: np.float32) -> np.float32:
    bits = np.float32(odds).view(np.int32)
    return (np.float32(np.int32(bits - _ONE_BITS)) + _bow(bits)) * (np.float32(1) / _BITS_PER_NAT)


@njit(cache=True, inline="always")
def _bow(bits: np.int32) -> np.float32:
    fraction = np.float32(np.int32(bits & _FRACTION))
    return _BOW * fraction * (_BITS_PER_OCTAVE - fraction)
