"""Gamma word-duration models with a running speech rate (Fujimura, Masuko and Tachimori)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import NDArray

DURATION_MODES = ("none", "unnormalised", "normalised")
_SHAPE, _RATE, _CONSTANT, _THRESHOLD, _COST, _NORMALISED = range(6)
NO_DURATIONS = np.zeros((0, 6))


@dataclass(frozen=True, eq=False)
class WordDurations:
    means: NDArray  # [W] full-rate frames; 0 for a word with no model
    variances: NDArray  # [W]
    threshold: float  # log-likelihoods below it are outliers; negative
    cost: float  # the penalty at the threshold, which grows in proportion beyond it
    normalised: bool  # whether each hypothesis follows its own speech rate

    def __post_init__(self) -> None:
        if self.means.shape != self.variances.shape or not self.threshold < 0 <= self.cost:
            raise ValueError("the word durations are malformed")
        if (self.variances[self.means > 0] <= 0).any():
            raise ValueError("a word's duration has no variance")

    @cached_property
    def table(self) -> NDArray[np.float64]:
        """One row a word, for `duration_penalty`."""
        table = np.zeros((len(self.means), 6))
        for word in np.flatnonzero(self.means > 0):
            rate = self.means[word] / self.variances[word]
            shape = self.means[word] * rate
            constant = shape * math.log(rate) - math.lgamma(shape)
            table[word] = shape, rate, constant, self.threshold, self.cost, self.normalised
        return table


@njit(cache=True, inline="always")
def duration_penalty(
    table: NDArray, word: int, frames: int, expected: float, observed: float
) -> tuple[float, float, float]:
    """Return the penalty for a word that lasted `frames`, and the updated rate sums.

    The speech rate is expected / observed, summed over the hypothesis's earlier words.
    """
    shape, rate = table[word, _SHAPE], table[word, _RATE]
    if shape == 0:
        return 0.0, expected, observed
    speed = expected / observed if table[word, _NORMALISED] and observed > 0 else 1.0
    scaled = speed * frames
    likelihood = shape * math.log(scaled) - math.log(frames) - rate * scaled
    excess = (likelihood + table[word, _CONSTANT]) / table[word, _THRESHOLD]
    penalty = table[word, _COST] * excess if excess > 1 else 0.0
    return penalty, expected + shape, observed + rate * frames
