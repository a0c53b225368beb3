"""Diagonal Gaussian mixtures on statics, deltas and accelerations."""

from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream
from digitwire_server.acoustic.features import FeatureStream, delta_recipe

_BLOCK = 96  # frames scored at once, so that their Gaussians' scores stay in the cache
_NEVER = -1e30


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
    """Scores one mixture for each output. `owners` [G] names each Gaussian's output."""

    def __init__(
        self, means: NDArray, variances: NDArray, weights: NDArray, owners: NDArray
    ) -> None:
        if (variances <= 0).any() or (weights <= 0).any() or owners.max() >= len(owners):
            raise ValueError("a Gaussian has an impossible variance, weight or owner")
        terms = gaussian_terms(means, variances, weights)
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
        grid = np.zeros((len(terms), depth, len(groups)), np.float32)
        grid[-1] = _NEVER
        for group, indices in enumerate(groups):
            grid[:, : len(indices), group] = terms[:, indices]
        self._terms, self._groups = grid.reshape(len(terms), -1), len(groups)
        self._spill_owners = [output for output, _ in spills]
        self.num_outputs = len(members)

    def score(self, features: NDArray) -> NDArray[np.float32]:
        expanded = expand(features)
        scores = np.empty((len(features), self._groups), np.float32)
        totals = np.empty((_BLOCK, self._groups), np.float32)
        for start in range(0, len(features), _BLOCK):
            best = scores[start : start + _BLOCK]
            total = totals[: len(best)]
            _best_and_total(expanded[start : start + _BLOCK] @ self._terms, best, total)
            best += np.log(total, out=total)
        for group, output in enumerate(self._spill_owners, self.num_outputs):
            np.logaddexp(scores[:, output], scores[:, group], out=scores[:, output])
        return np.ascontiguousarray(scores[:, : self.num_outputs])


@njit(cache=True, fastmath=True)
def _best_and_total(gaussians: NDArray, best: NDArray, total: NDArray) -> None:
    """For `gaussians` [T, depth * groups]: each group's maximum, and sum of exp(x - maximum)."""
    groups = best.shape[1]
    for frame in range(len(best)):
        frame_best, frame_total = best[frame], total[frame]
        for group in range(groups):
            frame_best[group], frame_total[group] = gaussians[frame, group], 0
        for start in range(groups, gaussians.shape[1], groups):
            row = gaussians[frame, start : start + groups]
            for group in range(groups):
                frame_best[group] = max(frame_best[group], row[group])
        for start in range(0, gaussians.shape[1], groups):
            row = gaussians[frame, start : start + groups]
            for group in range(groups):
                frame_total[group] += _exp_of_negative(row[group] - frame_best[group])


@njit(cache=True, fastmath=True, inline="always")
def _exp_of_negative(x: np.float32) -> np.float32:
    """exp(x / 16) by its series, squared four times: within 2e-6, and unlike exp it vectorises."""
    t = max(x, np.float32(-16)) * np.float32(1 / 16)
    y = np.float32(1 / 24) + t * np.float32(1 / 120)
    y = np.float32(1 / 2) + t * (np.float32(1 / 6) + t * y)
    y = np.float32(1) + t * (np.float32(1) + t * y)
    y *= y
    y *= y
    y *= y
    return y * y


class GmmModel(AcousticModel):
    """Arrays: `means` and `variances` [G, 42], `weights` and `owners` [G], `prior` [14]."""

    kind = "gmm"

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self.recipe = delta_recipe(arrays["prior"])
        self.mixtures = Mixtures(
            arrays["means"], arrays["variances"], arrays["weights"], arrays["owners"]
        )

    def open(self, profile: Arrays | None = None) -> InputStream:
        return FeatureStream(self.recipe)

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        return self.mixtures.score(np.concatenate(inputs))
