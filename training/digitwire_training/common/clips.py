"""Recordings held as full-rate power spectra, on which augmentation is cheap."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import python_speech_features
from numpy.typing import NDArray

from digitwire_shared import frontend
from digitwire_training.common import channels

OTHER = -2  # in place of a word or a state: speech outside the vocabulary
PAUSE = -1  # in place of a state

FILTERBANK = python_speech_features.get_filterbanks(
    frontend.NUM_BANDS, frontend.FFT_SIZE, frontend.SAMPLE_RATE, frontend.LOWEST_HZ
)
_ANGLES = np.linspace(0, np.pi, frontend.NUM_BINS)
EMPHASIS_GAIN = np.abs(1 - frontend.PRE_EMPHASIS * np.exp(-1j * np.maximum(_ANGLES, 0.08))) ** 2
# This matrix sums FFT bins into the mel bands, then the total power, and then the power before
# pre-emphasis, on which levels and SNRs are measured.
BANDS_OF_BINS = np.column_stack((FILTERBANK.T, np.ones(frontend.NUM_BINS), 1 / EMPHASIS_GAIN))
BANDS_OF_BINS = BANDS_OF_BINS.astype(np.float32)
ENERGY, LOUDNESS = frontend.NUM_BANDS, frontend.NUM_BANDS + 1


@dataclass(eq=False)
class Clip:
    spectra: list[NDArray[np.float32]]  # [T, bins] as recorded, then perhaps through a channel
    words: tuple[int, ...]
    speaker: str
    text: str = ""
    # From alignment: each frame's state, PAUSE or OTHER, and each word's [start, end) frames.
    states: NDArray[np.int16] = field(default_factory=lambda: np.zeros(0, np.int16))
    spans: list[tuple[int, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        loudness = [spectra @ BANDS_OF_BINS[:, LOUDNESS] for spectra in self.spectra]
        self.levels = [channels.active_power(powers) + 1e-3 for powers in loudness]

    def __len__(self) -> int:
        return len(self.spectra[0])

    @cached_property
    def quiet_rows(self) -> NDArray[np.intp]:
        """Pause frames with no breath or click in them."""
        energy = self.spectra[0].sum(axis=1)
        return np.flatnonzero((self.states == PAUSE) & (energy < 6 * np.percentile(energy, 10) + 1))

    def features(self) -> NDArray[np.float64]:
        return features_of(self.spectra[0] @ BANDS_OF_BINS)

    def loud_frames(self) -> NDArray[np.bool_]:
        """A rough guess at where the speech is, from energy alone."""
        bands = self.spectra[0] @ BANDS_OF_BINS
        decibels = 5 * np.log10((bands[:, ENERGY] + 1) * (bands[:, LOUDNESS] + 1))
        floor, peak = np.percentile(decibels, 5), decibels.max()
        return decibels >= min(max(peak - 28, floor + 8), peak - 10)


def features_of(bands: NDArray) -> NDArray[np.float64]:
    return frontend.features_of_bands(bands[:, :ENERGY], bands[:, ENERGY])


def spectra_of(samples: NDArray) -> NDArray[np.float32]:
    scaled = (
        np.pad(samples, (1, max(0, frontend.FRAME_LENGTH - len(samples)))) * frontend.FULL_SCALE
    )
    emphasised = scaled[1:] - frontend.PRE_EMPHASIS * scaled[:-1]
    count = (len(emphasised) - frontend.FRAME_LENGTH) // frontend.FRAME_SHIFT + 1
    return frontend.power_spectra(emphasised, count, 1).astype(np.float32)


def through_a_channel(samples: NDArray, speaker: str, seed: int) -> NDArray:
    """One distortion that spectra cannot imitate, the same for all of a speaker's clips."""
    rng = np.random.default_rng([seed, zlib.crc32(speaker.encode())])
    draw = rng.random()
    if draw < 0.5:
        return channels.reverberate(samples, rng, rng.uniform(0.15, 0.9), rng.uniform(-5, 10))
    if draw < 0.75:
        return channels.clip(samples, rng.uniform(6, 26))
    return channels.telephone(samples, "GSM610")
