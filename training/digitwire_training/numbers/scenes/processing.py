"""What laptops and phones do to the sound before any program gets it, on band powers."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from digitwire_training.common.clips import ENERGY
from digitwire_training.common.draws import whole

_TINY = 1e-6


def suppressed(rng: Generator, bands: NDArray) -> NDArray:
    """Spectral subtraction, which takes the weak consonants along with the noise."""
    powers = bands[:, :ENERGY] + _TINY
    noise = np.sort(powers, axis=0)[len(powers) // 5] * rng.uniform(1.5, 5)
    return _scaled(bands, np.maximum(1 - noise / powers, 10 ** -rng.uniform(0.3, 1)) ** 2)


def compressed(rng: Generator, bands: NDArray, step: int) -> NDArray:
    """A gain that falls at once when the sound is loud, and rises again slowly."""
    levels = np.log(bands[:, ENERGY] + _TINY)
    release = np.arange(len(levels)) * step * np.exp(rng.uniform(-4, -1.5))  # a frame's, summed
    envelope = np.maximum.accumulate(levels + release) - release
    excess = np.maximum(0, envelope - levels.max() + rng.uniform(2, 6))
    return bands * np.exp(-rng.uniform(0.3, 0.8) * excess).astype(np.float32)[:, None]


def masked(rng: Generator, bands: NDArray, step: int) -> NDArray:
    """Short stretches of a few bands are smeared, so that no word hangs on a single cue."""
    logs = np.log(bands[:, :ENERGY] + _TINY)
    gains = np.zeros_like(logs)
    for _ in range(1 + len(bands) * step // 35):
        start, low = whole(rng, 0, len(bands)), whole(rng, 0, ENERGY - 3)
        patch = np.s_[start : start + 1 + whole(rng, 4, 18) // step, low : low + whole(rng, 3, 10)]
        gains[patch] = logs[patch].mean() - logs[patch]
    return _scaled(bands, np.exp(gains))


def _scaled(bands: NDArray, gains: NDArray) -> NDArray:
    """The energy follows the bands."""
    powers = bands[:, :ENERGY] + _TINY
    change = (powers * gains).sum(axis=1, keepdims=True) / powers.sum(axis=1, keepdims=True)
    return np.column_stack((powers * gains, bands[:, ENERGY:] * change)).astype(np.float32)
