"""Channels for what goes wrong between a speaker and the front end."""

import io

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from numpy.typing import NDArray

from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_training.common import channels

_FRAME = SAMPLE_RATE // 100
_GRAIN, _REACH = 3 * _FRAME, _FRAME  # of slowed speech, in samples


def cut_inside_a_word(samples: NDArray, rng: Generator, at_start: bool) -> NDArray:
    """Loses from a tenth to a half of the speech. The cut falls in the middle of 110 ms that all
    lie within 13 dB of its level."""
    samples = samples if at_start else samples[::-1]
    frames = np.resize(samples, (len(samples) // _FRAME + 1, _FRAME))
    is_loud = np.square(frames).mean(axis=1) >= channels.active_level(samples) / 20
    loud_around = np.convolve(is_loud, np.ones(11), "same")
    inside = np.flatnonzero(loud_around == loud_around.max())
    kept = samples[inside[int(rng.uniform(0.1, 0.5) * len(inside))] * _FRAME :]
    return kept if at_start else kept[::-1]


def with_own_echo(samples: NDArray, rng: Generator) -> NDArray:
    delay, gain = int(rng.uniform(0.25, 0.5) * SAMPLE_RATE), 10 ** (-rng.uniform(6, 16) / 20)
    return (np.pad(samples, (0, delay)) + gain * np.pad(samples, (delay, 0))) / (1 + gain)


def at_a_wrong_rate(samples: NDArray, rng: Generator) -> NDArray:
    """As 24, 32 or 8 kHz declared as 16, or 16 as 24."""
    return soxr.resample(samples, SAMPLE_RATE, SAMPLE_RATE * rng.choice((1.5, 1.5, 2, 0.5, 2 / 3)))


def stuttering(samples: NDArray, rng: Generator) -> NDArray:
    """A fifth of the 100 ms buffers are played twice."""
    buffers = np.split(samples, range(10 * _FRAME, len(samples), 10 * _FRAME))
    return np.concatenate([np.tile(buffer, 1 + (rng.random() < 0.2)) for buffer in buffers])


def slowed(samples: NDArray, times: int) -> NDArray:
    """At the same pitch: each grain is taken from where it best goes on from the one before."""
    hop, padded = _GRAIN // 2, np.pad(samples, (0, 2 * _GRAIN + _REACH))
    out, window, source = np.zeros(len(samples) * times + _GRAIN), np.hanning(_GRAIN), 0
    for start in range(0, len(samples) * times, hop):
        near = padded[start // times :][: _GRAIN + _REACH]
        source = start // times + int(np.correlate(near, padded[source + hop :][:_GRAIN]).argmax())
        out[start : start + _GRAIN] += padded[source : source + _GRAIN] * window
    return out


def at_peak(samples: NDArray, decibels: float) -> NDArray:
    return channels.with_peak(samples, 10 ** (decibels / 20))


def wrapped(samples: NDArray) -> NDArray:
    """Driven 6 dB past full scale, where samples come back with the other sign."""
    return (at_peak(samples, 6) + 1) % 2 - 1


def under_the_wrong_law(samples: NDArray, written: str = "ALAW", read: str = "ULAW") -> NDArray:
    file = io.BytesIO()
    soundfile.write(file, samples, SAMPLE_RATE, written, format="RAW")
    file.seek(0)
    return soundfile.read(file, samplerate=SAMPLE_RATE, channels=1, format="RAW", subtype=read)[0]
