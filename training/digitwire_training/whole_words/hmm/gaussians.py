"""Gaussian mixtures' statistics and updates, for features of any width."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.acoustic.gmm import Mixtures, gaussian_terms

_SPLIT_DEVIATIONS = 0.2
_MIN_COUNT = 3.0  # frames; a Gaussian with fewer keeps its mean and variance
_MIN_OCCUPANCY = 2e-3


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

    def moved(self, change: NDArray, variance_floor: NDArray) -> "Gaussians":
        """`change` is [G, 2 F + 1]: means in deviations, log deviations, and log weights."""
        means, deviations = np.split(change[:, :-1], 2, axis=1)
        weights = np.maximum(self.weights * np.exp(change[:, -1]), 1e-5)
        return Gaussians(
            self.means + means * np.sqrt(self.variances),
            np.maximum(self.variances * np.exp(2 * deviations), variance_floor),
            weights / np.bincount(self.owners, weights)[self.owners],
            self.owners,
        )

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


class Visits(NamedTuple):
    """The entries of an occupancy [T, outputs] that matter."""

    frames: NDArray
    outputs: NDArray
    shares: NDArray

    @classmethod
    def of(cls, occupancy: NDArray, least: float = _MIN_OCCUPANCY) -> "Visits":
        places = np.flatnonzero(np.abs(occupancy) >= least)
        frames, outputs = np.divmod(places, occupancy.shape[1])
        return cls(frames, outputs, occupancy.take(places))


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

    def add(self, features: NDArray, occupancy: NDArray | Visits) -> None:
        """`occupancy` is [T, outputs]. It may be negative, for a rival's frames."""
        visits = occupancy if isinstance(occupancy, Visits) else Visits.of(occupancy)
        _accumulate(
            np.ascontiguousarray(features), *visits, self._terms, self._first, self._moments
        )

    def most_likely(self, variance_floor: NDArray) -> Gaussians:
        old = self.gaussians
        counts = np.maximum(self.counts, 1e-3)
        seen = (counts >= _MIN_COUNT)[:, None]
        means = np.where(seen, self.sums / counts[:, None], old.means)
        variances = np.where(seen, self.squares / counts[:, None] - means**2, old.variances)
        weights = counts / np.bincount(old.owners, counts)[old.owners]
        return Gaussians(means, np.maximum(variances, variance_floor), weights, old.owners)

    def most_probable(
        self, prior: Gaussians, relevance: float, variance_floor: NDArray
    ) -> Gaussians:
        """MAP: each Gaussian of `prior` counts as `relevance` frames."""
        counts = self.counts[:, None] + relevance
        means = (self.sums + relevance * prior.means) / counts
        squares = (self.squares + relevance * (prior.variances + prior.means**2)) / counts
        weights = self.counts + relevance * prior.weights * np.bincount(prior.owners)[prior.owners]
        weights /= np.bincount(prior.owners, weights)[prior.owners]
        variances = np.maximum(squares - means**2, variance_floor)
        return Gaussians(means, variances, weights, prior.owners)

    def gradient(self) -> NDArray:
        """[G, 2 F + 1] of the log-likelihood, in the coordinates of `Gaussians.moved`."""
        old, counts = self.gaussians, self.counts[:, None]
        offsets = self.sums - counts * old.means
        spreads = self.squares - 2 * old.means * self.sums + counts * old.means**2
        weights = self.counts - old.weights * np.bincount(old.owners, self.counts)[old.owners]
        return np.column_stack(
            (offsets / np.sqrt(old.variances), spreads / old.variances - counts, weights)
        )


@njit(cache=True, fastmath=True)
def _accumulate(
    features: NDArray,
    frames: NDArray,
    outputs: NDArray,
    occupancies: NDArray,
    terms: NDArray,
    first: NDArray,
    moments: NDArray,
) -> None:
    width = features.shape[1]
    expanded = np.ones(2 * width + 1)
    shares = np.empty(len(terms))
    for visit, frame in enumerate(frames):
        for i in range(width):
            expanded[i] = features[frame, i]
        for i in range(width):
            expanded[width + i] = features[frame, i] ** 2
        gaussians = range(first[outputs[visit]], first[outputs[visit] + 1])
        best, total = -1e300, 0.0
        for gaussian in gaussians:
            score = 0.0
            for i in range(len(expanded)):
                score += terms[gaussian, i] * expanded[i]
            shares[gaussian], best = score, max(best, score)
        for gaussian in gaussians:
            shares[gaussian] = np.exp(shares[gaussian] - best)
            total += shares[gaussian]
        for gaussian in gaussians:
            share = occupancies[visit] * shares[gaussian] / total
            if abs(share) > 1e-4:
                for i in range(len(expanded)):
                    moments[gaussian, i] += share * expanded[i]
