"""Gaussian mixtures' statistics and updates, for features of any width."""

from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.acoustic.gmm import Mixtures, gaussian_terms

_SPLIT_DEVIATIONS = 0.2
_MIN_COUNT = 3.0  # frames; a Gaussian with fewer keeps its mean and variance
_SMOOTHING_FRAMES = 100.0  # how hard a discriminative update is drawn to maximum likelihood


@dataclass(frozen=True)
class Gaussians:
    means: NDArray  # [G, F]
    variances: NDArray  # [G, F]
    weights: NDArray  # [G]
    owners: NDArray  # [G] outputs, rising

    def mixtures(self) -> Mixtures:
        return Mixtures(self.means, self.variances, self.weights, self.owners)

    def arrays(self) -> dict[str, NDArray]:
        floats = {name: getattr(self, name) for name in ("means", "variances", "weights")}
        arrays = {name: array.astype(np.float32) for name, array in floats.items()}
        return arrays | {"owners": self.owners.astype(np.int32)}

    def merged(self) -> "Gaussians":
        """One Gaussian for each output, with its mixture's mean and variance."""
        outputs = np.arange(self.owners[-1] + 1)
        shares = (self.owners == outputs[:, None]) * self.weights
        means = shares @ self.means
        variances = shares @ (self.variances + self.means**2) - means**2
        return Gaussians(means, variances, np.ones(len(outputs)), outputs)

    def split(self, sizes: NDArray) -> "Gaussians":
        """Split each output's heaviest Gaussians until it has sizes[output] of them."""
        rows = []
        for output, size in enumerate(sizes):
            own = self.owners == output
            parts = list(zip(self.weights[own], self.means[own], self.variances[own], strict=True))
            while len(parts) < size:
                parts.sort(key=lambda part: part[0])
                weight, mean, variance = parts.pop()
                shift = _SPLIT_DEVIATIONS * np.sqrt(variance)
                parts += [
                    (weight / 2, mean + shift, variance),
                    (weight / 2, mean - shift, variance),
                ]
            rows += [(mean, variance, weight, output) for weight, mean, variance in parts]
        return Gaussians(*map(np.array, zip(*rows, strict=True)))


class Statistics:
    """Each Gaussian's share of the frames: count, sum and sum of squares."""

    def __init__(self, gaussians: Gaussians) -> None:
        self.gaussians = gaussians
        terms = gaussian_terms(gaussians.means, gaussians.variances, gaussians.weights)
        self._terms = np.ascontiguousarray(terms.T)
        self._first = np.searchsorted(gaussians.owners, np.arange(gaussians.owners[-1] + 2))
        self._moments = np.zeros_like(self._terms)
        width = gaussians.means.shape[1]
        self.sums, self.squares = self._moments[:, :width], self._moments[:, width:-1]
        self.counts = self._moments[:, -1]

    def add(self, features: NDArray, occupancy: NDArray) -> None:
        """`occupancy` is [T, outputs]."""
        _accumulate(
            np.ascontiguousarray(features), occupancy, self._terms, self._first, self._moments
        )

    def most_likely(self, variance_floor: NDArray) -> Gaussians:
        old = self.gaussians
        counts = np.maximum(self.counts, 1e-3)
        seen = (counts >= _MIN_COUNT)[:, None]
        means = np.where(seen, self.sums / counts[:, None], old.means)
        variances = np.where(seen, self.squares / counts[:, None] - means**2, old.variances)
        weights = counts / np.bincount(old.owners, counts)[old.owners]
        return Gaussians(means, np.maximum(variances, variance_floor), weights, old.owners)

    def against(self, rival: "Statistics", variance_floor: NDArray) -> Gaussians:
        """One extended Baum-Welch step for maximum mutual information. These statistics are the
        transcripts', and the rival's are the free loop's."""
        old = self.gaussians
        boost = (1 + _SMOOTHING_FRAMES / np.maximum(self.counts, _MIN_COUNT))[:, None]
        moments = self._moments * boost - rival._moments
        width = old.means.shape[1]
        inertia = 2 * rival.counts[:, None] + 1
        for _ in range(12):
            counts = moments[:, -1:] + inertia
            means = (moments[:, :width] + inertia * old.means) / counts
            squares = moments[:, width:-1] + inertia * (old.variances + old.means**2)
            variances = squares / counts - means**2
            inertia = inertia * (1 + (variances < old.variances / 2).any(axis=1, keepdims=True))
        return replace(old, means=means, variances=np.maximum(variances, variance_floor))


@njit(cache=True, fastmath=True)
def _accumulate(
    features: NDArray, occupancy: NDArray, terms: NDArray, first: NDArray, moments: NDArray
) -> None:
    width = features.shape[1]
    expanded = np.ones(2 * width + 1)
    shares = np.empty(len(terms))
    for frame in range(len(features)):
        for i in range(width):
            expanded[i] = features[frame, i]
            expanded[width + i] = features[frame, i] ** 2
        for output in range(len(first) - 1):
            if occupancy[frame, output] < 2e-3:
                continue
            best, total = -1e300, 0.0
            for gaussian in range(first[output], first[output + 1]):
                score = 0.0
                for i in range(len(expanded)):
                    score += terms[gaussian, i] * expanded[i]
                shares[gaussian], best = score, max(best, score)
            for gaussian in range(first[output], first[output + 1]):
                shares[gaussian] = np.exp(shares[gaussian] - best)
                total += shares[gaussian]
            for gaussian in range(first[output], first[output + 1]):
                share = occupancy[frame, output] * shares[gaussian] / total
                for i in range(len(expanded)):
                    moments[gaussian, i] += share * expanded[i]
