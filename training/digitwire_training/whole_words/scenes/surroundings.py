"""Random rooms, noises and levels, applied to band powers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from digitwire_shared.frontend import FRAME_LENGTH, FULL_SCALE, NUM_BINS
from digitwire_training.common.clips import (
    BANDS_OF_BINS,
    ENERGY,
    LOUDNESS,
    PAUSE,
    Clip,
    spectra_of,
)
from digitwire_training.common.colouring import HERTZ, equaliser, wander
from digitwire_training.whole_words.scenes.conditions import Conditions

# How far the phases of two signals swing each band's summed power: less in the wider bands.
_PHASE_SWING = (1.1 / np.sqrt(1 + BANDS_OF_BINS.sum(axis=0) / 2)).astype(np.float32)
_FRAME_POWER = (np.hamming(FRAME_LENGTH) ** 2).sum() / 2  # for a waveform of mean square 1
_TRACK_FRAMES = 20_000
ORDINARY_DBFS = (-38, -8)  # of active speech
_FAINT_DBFS = (-68, -38)


def loudness_at(dbfs: float) -> np.float32:
    return np.float32(_FRAME_POWER * FULL_SCALE**2 * 10 ** (dbfs / 10))


class Surroundings:
    """Puts speech in a room with noise, and records it at some level."""

    def __init__(
        self, rng: np.random.Generator, noises: Sequence[Clip], talkers: Sequence[Clip]
    ) -> None:
        self._noises = [clip.spectra[0] for clip in noises]
        self._white = spectra_of(rng.standard_normal(_TRACK_FRAMES * 80) / FULL_SCALE)
        self._rounding = self._white @ BANDS_OF_BINS / 12
        self._normals = rng.standard_normal((_TRACK_FRAMES, LOUDNESS + 1), np.float32)
        self._talk = np.zeros((0, NUM_BINS), np.float32)
        if talkers:
            chosen = [talkers[i] for i in rng.permutation(len(talkers))[:1500]]
            self._talk = np.concatenate(
                [c.spectra[0][c.loud_frames()] / c.levels[0] for c in chosen]
            )

    def record(
        self,
        rng: np.random.Generator,
        bands: NDArray,
        states: NDArray,
        step: int,
        conditions: Conditions,
    ) -> NDArray:
        """`bands` [T, bands] holds every `step`-th frame; all zeros gives noise alone."""
        count = len(bands)
        speech = bands[states != PAUSE, LOUDNESS]
        level = speech[speech >= speech.max() * 10**-2.5].mean() + 1e-9 if len(speech) else 1
        bands = bands / np.float32(level)
        if rng.random() < conditions.wander:
            bands = wander(rng, bands, step)
        if rng.random() < conditions.echo:
            bands = self._mix(rng, bands, _echo(rng, bands, step))
        if rng.random() < conditions.noise or not len(speech):
            snr = rng.uniform(*((conditions.lowest_snr, 14) if rng.random() < 0.55 else (12, 38)))
            bands = self._mix(
                rng, bands, self._noise(rng, count, step) * np.float32(10 ** (-snr / 10))
            )
        dbfs = rng.uniform(*(ORDINARY_DBFS if rng.random() < 0.8 else _FAINT_DBFS))
        bands = bands * loudness_at(dbfs)
        if rng.random() < 0.05:  # a noise gate
            bands[(states == PAUSE) & (bands[:, ENERGY] < 0.01 * bands[:, ENERGY].max())] *= 1e-3
        bands += _stretch(rng, self._rounding, count)
        if rng.random() < 0.07 and len(speech):  # padded with digital silence
            spoken = np.flatnonzero(states != PAUSE)
            bands[: int(spoken[0] * rng.uniform(0, 1))] = 0
            bands[int(rng.uniform(spoken[-1] + 1, count + 1)) :] = 0
        elif rng.random() < 0.1 and not len(speech):
            bands[: int(count * rng.uniform(0.3, 1.5))] = 0
        return bands

    def _noise(self, rng: np.random.Generator, count: int, step: int) -> NDArray:
        """Band powers of random noise, at a mean loudness of 1."""
        total = np.zeros((count, LOUDNESS + 1), np.float32)
        for _ in range(1 + (rng.random() < 0.4)):
            draw = rng.random()
            gains = equaliser(rng, 1.0)
            if draw < 0.3 and len(self._talk):
                spectra = sum(
                    _stretch(rng, self._talk, count, step) for _ in range(rng.integers(4, 11))
                )
                gains = np.sqrt(gains)
            elif draw < 0.75 and self._noises:
                recording = self._noises[rng.integers(len(self._noises))]
                spectra = _stretch(rng, recording, count, step * np.exp(rng.uniform(-0.4, 0.4)))
            else:  # rumble, hiss and passing traffic
                swell = np.interp(
                    np.arange(count), *_random_curve(rng, count, rng.uniform(15, 150) / step)
                )
                spectra = _stretch(rng, self._white, count, step)
                spectra *= np.exp(swell * rng.uniform(0, 0.9))[:, None].astype(np.float32)
                gains *= np.maximum(HERTZ, 80) ** -rng.uniform(0, 2.2) * 1e3
            if rng.random() < 0.5:  # rumble takes up the noise's power and masks nothing
                gains /= 1 + (rng.uniform(120, 500) / HERTZ) ** 4
            noise = spectra @ (BANDS_OF_BINS * gains[:, None]).astype(np.float32)
            total += noise * np.float32(rng.uniform(0.1, 1) / (noise[:, LOUDNESS].mean() + 1e-9))
        return total / (total[:, LOUDNESS].mean() + np.float32(1e-9))

    def _mix(self, rng: np.random.Generator, first: NDArray, second: NDArray) -> NDArray:
        swing = np.clip(_stretch(rng, self._normals, len(first)) * _PHASE_SWING, -1.7, 1.7)
        return first + second + swing * np.sqrt(first * second)


def _echo(rng: np.random.Generator, bands: NDArray, step: int) -> NDArray:
    kept = 10 ** (-0.06 * step / rng.uniform(0.15, 0.9))  # of the power, from one frame to the next
    gain = 10 ** (-rng.uniform(-4, 14) / 10)
    return lfilter([0, gain * (1 - kept)], [1, -kept], bands, axis=0).astype(np.float32)


def _random_curve(rng: np.random.Generator, count: int, spacing: float) -> tuple[NDArray, NDArray]:
    knots = np.arange(0, count + spacing, spacing)
    return knots, rng.standard_normal(len(knots))


def _stretch(rng: np.random.Generator, track: NDArray, count: int, tempo: float = 1) -> NDArray:
    """A copy of `count` frames from a random place, wrapping round."""
    rows = rng.integers(len(track)) + (np.arange(count) * tempo).astype(np.intp)
    return track.take(rows, axis=0, mode="wrap")
