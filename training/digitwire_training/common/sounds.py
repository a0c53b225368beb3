"""Random sounds that are not speech, each of a kind that people's rooms and lines make."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from digitwire_shared.frontend import SAMPLE_RATE

_KEY_ROWS, _KEY_COLUMNS = (697, 770, 852, 941), (1209, 1336, 1477)  # Hz
_HIGHEST = 3900  # Hz


def call_tone(rng: Generator) -> NDArray:
    """Dial, busy, ring-back and fax tones: one to three steady pitches in a cadence."""
    lowest = rng.uniform(330, 520) if rng.random() < 0.75 else rng.uniform(520, 2200)
    pitches = lowest + np.append(0, rng.uniform(20, 190, rng.integers(3)))
    times = _times(_spread(rng, 0.15, 1.5))
    tone = np.sin(2 * np.pi * pitches[:, None] * times).sum(axis=0)
    if rng.random() < 0.2:
        tone *= 1 + np.sin(2 * np.pi * rng.uniform(15, 50) * times)
    return _sequence([_faded(rng, tone)] * rng.integers(1, 5), _spread(rng, 0.1, 0.6))


def key_tones(rng: Generator) -> NDArray:
    times = _times(rng.uniform(0.05, 0.3))
    pairs = [(rng.choice(_KEY_ROWS), rng.choice(_KEY_COLUMNS)) for _ in range(rng.integers(1, 8))]
    keys = [np.sin(2 * np.pi * np.outer(pair, times)).sum(axis=0) for pair in pairs]
    return _sequence([_faded(rng, key) for key in keys], rng.uniform(0.04, 0.25))


def cue(rng: Generator) -> NDArray:
    """A device's beeps and sweeps."""
    timbre, notes = _timbre(rng), []
    for _ in range(rng.integers(1, 4)):
        first = _spread(rng, 150, 3000)
        last = first if rng.random() < 0.5 else np.clip(first * _spread(rng, 0.2, 5), 100, 3500)
        pitch = np.geomspace(first, last, len(_times(_spread(rng, 0.05, 0.8))))
        notes.append(_faded(rng, _note(pitch, timbre)))
    return _sequence(notes, rng.uniform(0, 0.15) * (rng.random() < 0.6))


def chime(rng: Generator) -> NDArray:
    """Bells, doorbells and glasses: struck partials that die away."""
    ratios = np.append(1, np.sort(rng.uniform(1.2, 6, rng.integers(5))))
    times, decay = _times(rng.uniform(0.4, 1.5)), rng.uniform(2, 12)
    strikes = []
    for _ in range(rng.integers(1, 4)):
        pitches = _spread(rng, 250, 2000) * ratios
        partials = np.sin(2 * np.pi * pitches[:, None] * times) * np.exp(
            -decay * np.sqrt(ratios)[:, None] * times
        )
        strikes.append(
            (rng.uniform(0.3, 1, len(ratios)) / ratios * (pitches < _HIGHEST)) @ partials
        )
    return _overlaid(strikes, np.arange(len(strikes)) * rng.uniform(0.1, 0.6))


def alarm(rng: Generator) -> NDArray:
    """Sirens, buzzers and the trill of a ringing telephone."""
    times = _times(rng.uniform(0.3, 2))
    phase = 2 * np.pi * _spread(rng, 0.5, 25) * times
    shape = (np.sin, signal.square, signal.sawtooth)[rng.integers(3)](phase)
    sound = _note(_spread(rng, 120, 2800) * np.exp(rng.uniform(0, 0.4) * shape), _timbre(rng))
    if rng.random() < 0.4:
        sound *= 1 + rng.uniform(0.4, 1) * signal.square(2 * np.pi * _spread(rng, 3, 30) * times)
    return _sequence([_faded(rng, sound)] * rng.integers(1, 3), rng.uniform(0.1, 0.4))


def music(rng: Generator) -> NDArray:
    """One to three instruments, plucked or held, and perhaps a drum."""
    beat, key, seconds = rng.uniform(0.12, 0.5), _spread(rng, 110, 440), rng.uniform(1, 3)
    notes, starts = [], []
    for _ in range(rng.integers(1, 4)):
        timbre, octave = _timbre(rng), 2.0 ** rng.integers(-1, 3)
        decay, vibrato = rng.uniform(2, 10) * (rng.random() < 0.6), 0.012 * (rng.random() < 0.3)
        start = 0.0
        while start < seconds:
            times = _times(beat * rng.integers(1, 4))
            pitch = key * octave * 2 ** (rng.choice((0, 2, 4, 5, 7, 9, 11, 12)) / 12)
            note = _note(pitch * (1 + vibrato * np.sin(35 * times)), timbre)
            notes.append(_faded(rng, note * np.exp(-decay * times)) * rng.uniform(0.4, 1))
            starts.append(start)
            start += len(times) / SAMPLE_RATE
    if rng.random() < 0.35:
        beats, drum = np.arange(0, seconds, 2 * beat), _impact(rng, rng.uniform(0.03, 0.2))
        notes, starts = notes + [2 * drum] * len(beats), [*starts, *beats]
    return _overlaid(notes, np.array(starts))


def knocks(rng: Generator) -> NDArray:
    """Doors, steps and keyboards."""
    is_typing = rng.random() < 0.5
    length = rng.uniform(0.01, 0.05) if is_typing else rng.uniform(0.05, 0.5)
    kinds = [_impact(rng, length) for _ in range(3)]
    count = rng.integers(4, 14) if is_typing else rng.integers(1, 5)
    hits = [kinds[rng.integers(3)] * rng.uniform(0.3, 1) for _ in range(count)]
    return _overlaid(hits, np.cumsum(rng.uniform(0.05, 0.3, count)) - 0.05)


def cough(rng: Generator) -> NDArray:
    """Coughs, sniffs and breaths: air, perhaps with a rough voice, through a throat."""
    formants = rng.uniform((300, 1000, 2200), (900, 1900, 3200))
    is_breath, bursts = rng.random() < 0.3, []
    for _ in range(rng.integers(1, 4)):
        times = _times(rng.uniform(0.15, 0.5))
        source = rng.standard_normal(len(times))
        if not is_breath and rng.random() < 0.6:
            pitch = rng.uniform(120, 380) * np.exp(0.15 * rng.standard_normal(len(times)) - times)
            source += rng.uniform(0, 1.2) * signal.sawtooth(_phase(pitch))
        swell = np.hanning(len(times)) if is_breath else np.exp(-rng.uniform(6, 20) * times)
        air = sum(_resonance(source, f, rng.uniform(2, 7)) * rng.uniform(0.3, 1) for f in formants)
        bursts.append((air + 0.1 * source) * swell)
    return _sequence(bursts, rng.uniform(0.02, 0.2))


SOUNDS: dict[str, Callable[[Generator], NDArray]] = {
    "call-tone": call_tone,
    "key-tones": key_tones,
    "cue": cue,
    "chime": chime,
    "alarm": alarm,
    "music": music,
    "knocks": knocks,
    "cough": cough,
}


def _times(seconds: float) -> NDArray:
    return np.arange(round(seconds * SAMPLE_RATE), dtype=np.float32) / SAMPLE_RATE


def _spread(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _phase(pitch: NDArray) -> NDArray:
    return (np.cumsum(pitch / SAMPLE_RATE, dtype=np.float64) % 1 * 2 * np.pi).astype(np.float32)


def _timbre(rng: Generator) -> NDArray:
    """The harmonics' amplitudes: a sine, a square or triangle wave, or an instrument."""
    draw, orders = rng.random(), np.arange(1, rng.integers(3, 17))
    if draw < 0.35:
        return np.ones(1)
    falling = orders ** -rng.uniform(0.6, 2.2)
    return falling * (orders % 2 if draw < 0.55 else np.exp(rng.normal(0, 0.6, len(orders))))


def _note(pitch: NDArray, timbre: NDArray) -> NDArray:
    orders = np.arange(1, len(timbre) + 1, dtype=np.float32)[:, None]
    return timbre @ (np.sin(orders * _phase(pitch)) * (orders * pitch < _HIGHEST))


def _faded(rng: Generator, sound: NDArray) -> NDArray:
    steps = np.arange(1, len(sound) + 1)
    rise, fall = _spread(rng, 1, 400), _spread(rng, 1, 800)  # samples
    return sound * np.minimum(1, np.minimum(steps / rise, steps[::-1] / fall))


def _resonance(source: NDArray, hertz: float, quality: float) -> NDArray:
    return signal.lfilter(*signal.iirpeak(hertz, max(quality, hertz / 3000), SAMPLE_RATE), source)


def _impact(rng: Generator, seconds: float) -> NDArray:
    times = _times(seconds)
    source = rng.standard_normal(len(times)) * np.exp(-6 * times / seconds)
    modes = [_resonance(source, _spread(rng, 80, 3500), _spread(rng, 1, 15)) for _ in range(3)]
    body = np.sum(modes, axis=0)
    return body / np.abs(body).max()


def _sequence(sounds: list[NDArray], gap: float) -> NDArray:
    lengths = [len(sound) / SAMPLE_RATE + gap for sound in sounds]
    return _overlaid(sounds, np.cumsum([0, *lengths[:-1]]))


def _overlaid(sounds: list[NDArray], starts: NDArray) -> NDArray:
    firsts = (starts * SAMPLE_RATE).astype(int)
    whole = np.zeros(max(first + len(s) for first, s in zip(firsts, sounds, strict=True)))
    for first, sound in zip(firsts, sounds, strict=True):
        whole[first : first + len(sound)] += sound
    return whole
