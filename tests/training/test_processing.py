"""The sound processing that scenes go through."""

import numpy as np
import pytest

from digitwire_training.common.clips import BANDS_OF_BINS, ENERGY
from digitwire_training.numbers.scenes import processing

LOUD = slice(20, 30)


def word_in_noise(rng):
    bands = rng.uniform(50, 150, (60, BANDS_OF_BINS.shape[1])).astype(np.float32)
    bands[LOUD] *= 1e4
    return bands


@pytest.mark.parametrize("seed", range(10))
def test_suppression_lowers_the_noise_and_compression_the_word(seed):
    rng = np.random.default_rng(seed)
    bands = word_in_noise(rng)
    kept = (processing.suppressed(rng, bands) / bands)[:, ENERGY]
    assert kept[LOUD].min() > 0.99 and kept[: LOUD.start].max() < 0.3
    kept = (processing.compressed(rng, bands, 2) / bands)[:, ENERGY]
    assert kept[LOUD].max() < 0.8 and kept[: LOUD.start].min() == 1


@pytest.mark.parametrize("frames", [1, 2, 40])
def test_digital_silence_stays_silent(frames):
    rng, bands = np.random.default_rng(0), np.zeros((frames, BANDS_OF_BINS.shape[1]), np.float32)
    for changed in (
        processing.suppressed(rng, bands),
        processing.compressed(rng, bands, 2),
        processing.masked(rng, bands, 2),
    ):
        assert changed.shape == bands.shape and changed.max() < 1e-5
