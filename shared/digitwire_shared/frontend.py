"""The streaming MFCC front end, equal to python_speech_features above the logarithms' floors."""

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.errors import InputError

SAMPLE_RATE = 8000
FRAME_RATE = 100  # full-rate frames a second
FRAME_SHIFT = SAMPLE_RATE // FRAME_RATE
FRAME_LENGTH = SAMPLE_RATE * 25 // 1000
FFT_SIZE = 256
NUM_BINS = FFT_SIZE // 2 + 1
NUM_BANDS = 23
LOWEST_HZ = 64
NUM_CEPSTRA = 13
NUM_FEATURES = NUM_CEPSTRA + 1  # c0 ... c12, then log energy
PRE_EMPHASIS = 0.97
LIFTER = 22
FULL_SCALE = 32768.0  # features are those of 16-bit sample values
# Near the power of 16-bit rounding noise, so that digital silence is only a very quiet room.
BAND_FLOOR = 0.01
ENERGY_FLOOR = 1.0
MAX_STEP = 6  # the largest D
DEFAULT_STEP = 2

_WINDOW = np.hamming(FRAME_LENGTH)


def _liftered_dct() -> NDArray[np.float64]:
    order = np.arange(NUM_CEPSTRA)
    basis = np.cos(np.pi * np.outer(np.arange(NUM_BANDS) + 0.5, order) / NUM_BANDS)
    basis *= np.sqrt(np.where(order == 0, 1, 2) / NUM_BANDS)
    return basis * (1 + LIFTER / 2 * np.sin(np.pi * order / LIFTER))


_CEPSTRA_OF_BANDS = _liftered_dct()


def check_step(step: int) -> int:
    if not 1 <= step <= MAX_STEP:
        raise InputError(f"D must be from 1 to {MAX_STEP}, not {step}")
    return step


def power_spectra(emphasised: NDArray, count: int, step: int) -> NDArray[np.float64]:
    """[count, NUM_BINS] for the frames that start every `step` shifts from the first sample."""
    starts = np.arange(count) * (step * FRAME_SHIFT)
    frames = emphasised[starts[:, None] + np.arange(FRAME_LENGTH)]
    spectra = np.fft.rfft(frames * _WINDOW, FFT_SIZE)
    return (spectra.real**2 + spectra.imag**2) / FFT_SIZE


def features_of_bands(bands: NDArray, energy: NDArray) -> NDArray[np.float64]:
    """[T, NUM_FEATURES] from mel-band powers [T, NUM_BANDS] and total powers [T]."""
    features = np.empty((len(bands), NUM_FEATURES))
    features[:, :NUM_CEPSTRA] = np.log(np.maximum(bands, BAND_FLOOR)) @ _CEPSTRA_OF_BANDS
    features[:, NUM_CEPSTRA] = np.log(np.maximum(energy, ENERGY_FLOOR))
    return features


class FrontEnd:
    """Computes every `step`-th frame of one stream. `step` may change between calls."""

    def __init__(self, filterbank: NDArray, step: int = DEFAULT_STEP) -> None:
        self.step = check_step(step)
        self.next_frame = 0  # index of the first frame that the next call can return
        self._bands_of_bins = np.ascontiguousarray(filterbank.T, dtype=np.float64)
        self._emphasised = np.empty(0)  # from the start of `next_frame` onwards
        self._samples_seen = 0
        self._last_sample = 0.0

    def push(self, samples: NDArray) -> tuple[int, NDArray[np.float64]]:
        """Take 8 kHz samples in [-1, 1]; return (first frame's index, [T, NUM_FEATURES])."""
        if len(samples):
            scaled = np.multiply(samples, FULL_SCALE, dtype=np.float64)
            emphasised = scaled.copy()
            emphasised[0] -= PRE_EMPHASIS * self._last_sample
            emphasised[1:] -= PRE_EMPHASIS * scaled[:-1]
            self._last_sample = scaled[-1]
            unused = max(0, self.next_frame * FRAME_SHIFT - self._samples_seen)
            self._emphasised = np.concatenate((self._emphasised, emphasised[unused:]))
            self._samples_seen += len(samples)
        return self._take_frames()

    def flush(self) -> tuple[int, NDArray[np.float64]]:
        """End the stream: the last, partial frame is filled with zeros if it is due."""
        last_frame = max(0, -((FRAME_LENGTH - self._samples_seen) // FRAME_SHIFT))
        if self._samples_seen and self.next_frame == last_frame:
            self._emphasised = np.pad(self._emphasised, (0, FRAME_LENGTH - len(self._emphasised)))
        return self._take_frames()

    def _take_frames(self) -> tuple[int, NDArray[np.float64]]:
        stride = check_step(self.step) * FRAME_SHIFT
        count = max(0, (len(self._emphasised) - FRAME_LENGTH) // stride + 1)
        power = power_spectra(self._emphasised, count, self.step)
        first = self.next_frame
        self.next_frame += count * self.step
        self._emphasised = self._emphasised[count * stride :]
        return first, features_of_bands(power @ self._bands_of_bins, power.sum(axis=1))


def compute_features(samples: NDArray, filterbank: NDArray, step: int) -> NDArray[np.float64]:
    """Frames 0, step, 2 step, ... of a whole recording."""
    front_end = FrontEnd(filterbank, step)
    return np.concatenate((front_end.push(samples)[1], front_end.flush()[1]))
