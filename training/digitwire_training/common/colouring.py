"""Random voices and microphones, applied to band powers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.frontend import NUM_BINS, SAMPLE_RATE
from digitwire_training.common.clips import BANDS_OF_BINS, ENERGY

_BINS = np.arange(NUM_BINS, dtype=np.float64)
HERTZ = np.maximum(_BINS, 0.5) * SAMPLE_RATE / 2 / _BINS[-1]
_MELS = np.log1p(HERTZ / 700) / np.log1p(HERTZ[-1] / 700)  # 0 to 1
_RIPPLES = np.cos(np.pi * np.outer(_MELS, np.arange(1, 9))) / np.arange(1, 9) ** 0.7
_BAND_RIPPLES = np.cos(np.pi * np.outer(np.arange(1, 7), np.linspace(0, 1, ENERGY)))


class Variety(NamedTuple):
    child_voice: float  # a share of the voices
    equaliser_depth: float  # natural logarithm of power
    formant_spread: float = 0.025  # of a voice's warp in each formant's range, as a logarithm


def voice_and_microphone(rng: np.random.Generator, variety: Variety) -> NDArray:
    """BANDS_OF_BINS for a vocal tract of another length, heard through another microphone."""
    is_child = rng.random() < variety.child_voice
    warp = rng.uniform(1.08, 1.32) if is_child else np.exp(rng.normal(0, 0.06))
    knots = np.array([0, 20, 48, 90, _BINS[-1]])
    moved = knots * warp * np.exp(rng.normal(0, variety.formant_spread, len(knots)))
    moved[-1] = max(moved[-1], _BINS[-1])  # nothing is known above the top bin
    targets = np.interp(_BINS, knots, moved)
    bands_of_bins = BANDS_OF_BINS * equaliser(rng, variety.equaliser_depth)[:, None]
    below = np.minimum(targets.astype(np.intp), NUM_BINS - 2)
    fractions = np.minimum(targets - below, 1)[:, None]
    warped = bands_of_bins[below] * (1 - fractions) + bands_of_bins[below + 1] * fractions
    return (warped * (targets <= _BINS[-1])[:, None]).astype(np.float32)


def equaliser(rng: np.random.Generator, depth: float) -> NDArray:
    gains = np.exp(_RIPPLES @ rng.normal(0, depth * rng.uniform(0.2, 1.3), _RIPPLES.shape[1]))
    if rng.random() < 0.25:
        gains /= 1 + (rng.uniform(100, 450) / HERTZ) ** (4 * rng.integers(1, 3))
    if rng.random() < 0.2:
        gains /= 1 + (HERTZ / rng.uniform(2700, 3700)) ** rng.uniform(8, 30)
    return gains


def wander(rng: np.random.Generator, bands: NDArray, step: int) -> NDArray:
    """A slowly changing colour and loudness, so that no recording is heard the same twice."""
    knots = 2 + len(bands) * step // 12
    colours = rng.normal(0, 0.28, (knots, len(_BAND_RIPPLES))) @ _BAND_RIPPLES
    colours += rng.normal(0, 0.5, (knots, 1))
    position = np.linspace(0, knots - 1.001, len(bands))
    before = position.astype(np.intp)
    fraction = (position - before)[:, None]
    gains = np.exp(colours[before] * (1 - fraction) + colours[before + 1] * fraction)
    coloured = bands[:, :ENERGY] * gains.astype(np.float32)
    change = (coloured.sum(axis=1) + 1e-12) / (bands[:, :ENERGY].sum(axis=1) + 1e-12)
    return np.column_stack((coloured, bands[:, ENERGY:] * change[:, None]))
