"""Diagonal Gaussian mixtures on statics, deltas and accelerations."""

from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream
from digitwire_server.acoustic.features import FeatureStream, delta_recipe
from digitwire_server.acoustic.products import (
    EXACT,
    FINE,
    NO_FLOOR,
    multiply,
    multiply_rounded,
    packed,
)
from digitwire_server.pruning import Pruning
from digitwire_server.simd import LANES

_BLOCK = 48  # frames scored at once, so that their Gaussians' scores stay in the cache
_NEVER = -1e30
_TOP_LEVEL = FINE.top_level


def gaussian_terms(means: NDArray, variances: NDArray, weights: NDArray) -> NDArray[np.float64]:
    """[2 F + 1, G] such that expand(x) @ terms is log(weight * density) of each Gaussian."""
    precisions = 1 / variances.astype(np.float64)
    normalisers = (np.log(2 * np.pi / precisions) + means**2 * precisions).sum(axis=1)
    constants = np.log(weights) - normalisers / 2
    return np.vstack(((means * precisions).T, -precisions.T / 2, constants))


def expand(features: NDArray) -> NDArray[np.float32]:
    """[T, F] to [T, 2 F + 1]: x, x squared, 1."""
    ones = np.ones((len(features), 1), np.float32)
    return np.concatenate((features, features * features, ones), axis=1, dtype=np.float32)


class Mixtures:
    """Scores one mixture for each output. `owners` [G] names each Gaussian's output.

    `rounded` works in 13 bits, which is quicker and errs by about a hundredth.
    """

    def __init__(
        self,
        means: NDArray,
        variances: NDArray,
        weights: NDArray,
        owners: NDArray,
        *,
        rounded: bool = False,
    ) -> None:
        if (variances <= 0).any() or (weights <= 0).any() or owners.max() >= len(owners):
            raise ValueError("a Gaussian has an impossible variance, weight or owner")
        # Standardised, so that all features use a row's levels alike.
        centre, spread = means.mean(axis=0), np.sqrt(means.var(axis=0) + variances.mean(axis=0))
        terms = gaussian_terms((means - centre) / spread, variances / spread**2, weights)
        terms[-1] -= np.log(spread).sum()
        members = [np.flatnonzero(owners == output) for output in range(owners.max() + 1)]
        # Gaussians sit in a [depth, groups] grid, so that sums run over whole rows. An output
        # with more than `depth` of them, such as silence, takes further groups at the end.
        depth = int(np.median([len(indices) for indices in members]))
        spills = [
            (output, indices[start : start + depth])
            for output, indices in enumerate(members)
            for start in range(depth, len(indices), depth)
        ]
        groups = [indices[:depth] for indices in members] + [indices for _, indices in spills]
        grid = np.zeros((len(terms), depth, len(groups) + -len(groups) % LANES), np.float32)
        grid[-1] = _NEVER
        for group, indices in enumerate(groups):
            grid[:, : len(indices), group] = terms[:, indices]
        precision = FINE if rounded else EXACT
        panels, terms = packed(grid[:-1].reshape(len(terms) - 1, -1), grid[-1].ravel(), precision)
        self._arguments: tuple = (
            np.array((centre, 1 / spread), np.float32),
            *((None, panels) if rounded else (panels, None)), terms,
            depth, grid.shape[2], np.array([output for output, _ in spills], np.int64),
        )  # fmt: skip
        self._width, self.num_outputs = means.shape[1], len(members)

    def score(self, features: NDArray) -> NDArray[np.float32]:
        if features.shape[1] != self._width:
            raise ValueError("the Gaussians do not fit the features")
        scores = np.empty((len(features), self.num_outputs), np.float32)
        _score(np.ascontiguousarray(features, np.float32), scores, *self._arguments)
        return scores


@njit(cache=True)
def _score(
    features: NDArray,
    scores: NDArray,
    standard: NDArray,
    exact: NDArray | None,
    rounded: NDArray | None,
    terms: NDArray,
    depth: int,
    groups: int,
    spill_owners: NDArray,
) -> None:
    width, outputs = features.shape[1], scores.shape[1]
    expanded = np.zeros((_BLOCK, 2 * width + -2 * width % (2 * LANES)), np.float32)
    gaussians, sums = np.empty((_BLOCK, terms.shape[1]), np.float32), np.empty(groups, np.float32)
    for first in range(0, len(features), _BLOCK):
        count = min(_BLOCK, len(features) - first)
        for row in range(count):
            for i in range(width):
                value = (features[first + row, i] - standard[0, i]) * standard[1, i]
                expanded[row, i], expanded[row, np.uint64(width + i)] = value, value * value
        if exact is not None:  # numba compiles only the one that is there
            multiply(expanded[:count], exact, terms, gaussians)
        if rounded is not None:
            multiply_rounded(
                expanded[:count], NO_FLOOR, int(np.int64(_TOP_LEVEL)), rounded, terms, gaussians
            )
        for row in range(count):
            for group in range(0, groups, LANES):
                best, total = simd.load(gaussians, (row, group)), simd.splat(0)
                for i in range(1, depth):
                    best = simd.larger(simd.load(gaussians, (row, group + i * groups)), best)
                for i in range(depth):
                    each = simd.load(gaussians, (row, group + i * groups))
                    total += simd.exp_of_negative(each - best)
                simd.store(sums, (group,), best + simd.log(total))
            for spill in range(len(spill_owners)):
                owner = spill_owners[spill]
                sums[owner] = np.logaddexp(sums[owner], sums[outputs + spill])
            for output in range(outputs):
                scores[first + row, output] = sums[output]


class GmmModel(AcousticModel):
    """Arrays: `means` and `variances` [G, 42], `weights` and `owners` [G], `prior` [14]."""

    kind = "gmm"
    pruning = Pruning(foresight=0.5)  # at the full rate, a right word may start on any score

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self.recipe = delta_recipe(arrays["prior"])
        self.mixtures = Mixtures(
            arrays["means"], arrays["variances"], arrays["weights"], arrays["owners"], rounded=True
        )

    def open(self, profile: Arrays | None = None) -> InputStream:
        return FeatureStream(self.recipe)

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        return self.mixtures.score(np.concatenate(inputs))
