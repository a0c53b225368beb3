"""What rooms, microphones and telephone lines do to a waveform."""

import io

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy import signal

from digitwire_shared.frontend import SAMPLE_RATE

_LEVEL_FRAME = SAMPLE_RATE // 50
_ACTIVE = 10**-2.5  # of the loudest frame's power
_TELEPHONE_BAND = signal.butter(4, (300, 3400), "bandpass", fs=SAMPLE_RATE, output="sos")


def active_power(frame_powers: NDArray) -> float:
    """The mean power of the frames within 25 dB of the loudest."""
    return float(frame_powers[frame_powers >= frame_powers.max() * _ACTIVE].mean())


def active_level(samples: NDArray) -> float:
    """The active power of a waveform's 20 ms frames."""
    return active_power(_frame_powers(samples))


def trimmed(samples: NDArray) -> NDArray:
    """From the first active frame to the last."""
    powers = _frame_powers(samples)
    first, last = np.flatnonzero(powers >= powers.max() * _ACTIVE)[[0, -1]]
    return samples[first * _LEVEL_FRAME : (last + 1) * _LEVEL_FRAME]


def _frame_powers(samples: NDArray) -> NDArray:
    frames = np.pad(samples, (0, -len(samples) % _LEVEL_FRAME)).reshape(-1, _LEVEL_FRAME)
    return (frames**2).mean(axis=1)


def add_noise(samples: NDArray, noise: NDArray, snr_db: float) -> NDArray:
    """`noise` is as long as the speech. The SNR is against the speech's active level."""
    wanted = active_level(samples) / 10 ** (snr_db / 10)
    mixed = samples + noise * np.sqrt(wanted / max(np.mean(noise**2), 1e-20))
    return mixed / max(1, np.abs(mixed).max())


def attenuate(samples: NDArray, decibels: float) -> NDArray:
    """Rounded to 16 bits again, as a quiet recording would be."""
    return np.round(samples * 10 ** (-decibels / 20) * 32768) / 32768


def clip(samples: NDArray, overdrive_db: float) -> NDArray:
    """Drive the peak this far past full scale."""
    return np.clip(with_peak(samples, 10 ** (overdrive_db / 20)), -1, 1)


def reverberate(
    samples: NDArray, rng: np.random.Generator, rt60: float, direct_db: float
) -> NDArray:
    """A room whose echo falls 60 dB in `rt60` seconds and is `direct_db` under the direct sound."""
    times = np.arange(int(rt60 * SAMPLE_RATE)) / SAMPLE_RATE
    response = rng.standard_normal(len(times)) * 10 ** (-3 * times / rt60) * (times > 0.003)
    response *= 10 ** (-direct_db / 20) / np.linalg.norm(response)
    response[0] = 1
    return with_peak(signal.fftconvolve(samples, response)[: len(samples)], np.abs(samples).max())


def direct_sound_first(response: NDArray) -> NDArray:
    """A room's impulse response, without the delay before its first arrival."""
    return response[max(0, int(np.argmax(np.abs(response) > 0.5 * np.abs(response).max())) - 8) :]


def lose_packets(samples: NDArray, rng: np.random.Generator, share: float) -> NDArray:
    """Zero this share of the 20 ms packets."""
    kept = rng.random(len(samples) // _LEVEL_FRAME + 1) >= share
    return samples * kept.repeat(_LEVEL_FRAME)[: len(samples)]


def telephone(samples: NDArray, subtype: str) -> NDArray:
    """300 to 3,400 Hz, then libsndfile's "ULAW" or "GSM610"."""
    file = io.BytesIO()
    in_band = with_peak(signal.sosfilt(_TELEPHONE_BAND, samples), 0.5)
    soundfile.write(file, in_band, SAMPLE_RATE, subtype, format="WAV")
    file.seek(0)
    return soundfile.read(file, frames=len(samples))[0]


def with_peak(samples: NDArray, peak: float) -> NDArray:
    return samples * (peak / max(np.abs(samples).max(), 1e-9))
