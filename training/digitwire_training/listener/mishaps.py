"""What goes wrong between a speaker and the front end. The listener learns to hear through each,
or else to say that the audio was cut inside a word."""

import numpy as np
import soxr
from numpy.random import Generator
from numpy.typing import NDArray

from digitwire_server.listener.spelling import CUT_WORD
from digitwire_shared.frontend import FRAME_LENGTH, FRAME_SHIFT, SAMPLE_RATE
from digitwire_training.common.draws import pick, whole
from digitwire_training.evaluation.mishaps import at_peak, under_the_wrong_law
from digitwire_training.numbers import layout
from digitwire_training.numbers.scenes.splicing import Speech

Recorded = tuple[Speech, NDArray]  # with its samples, at an active level of 1
_OVERHANG = FRAME_LENGTH - FRAME_SHIFT  # samples beyond the last frame's shift
_WRONG_RATES = (1.38, 1.5, 1.5, 2, 2, 2.76, 3, 0.73, 0.67, 0.67, 0.5)  # true over declared
_LONGEST_STRETCHED = 600  # frames


def mishap(rng: Generator, speech: Speech, samples: NDArray) -> Recorded:
    draw = rng.random()
    for share, befall in _MISHAPS:
        if speech.text and (draw := draw - share) < 0:
            return befall(rng, speech, samples)
    return speech, samples


def cut_off(rng: Generator, speech: Speech, samples: NDArray) -> Recorded:
    """The audio starts or ends inside a word, or is digital silence beyond that point."""
    text, at_start = list(speech.text), rng.random() < 0.5
    if len(text) < 2:  # a lone word may only have been trimmed close
        return speech, samples
    lost = min(int(rng.exponential(1.5)), len(text) - 2)  # whole words
    index = lost if at_start else len(text) - 1 - lost
    _, start, end = text[index]
    # With no more than its outer edge gone, a first or last word is still whole enough.
    depth = int((end - start) * rng.uniform(0.12 if lost else 0.3, 0.85))
    edge = start + depth if at_start else end - depth
    first, after = (edge, len(speech.rows)) if at_start else (0, edge)
    if after - first < 10:
        return speech, samples
    text[index] = CUT_WORD, start, end
    speech = speech._replace(text=text[index:] if at_start else text[: index + 1])
    kept = samples[first * FRAME_SHIFT : after * FRAME_SHIFT + _OVERHANG]
    speech = speech.select(np.arange(first, after))
    if rng.random() < 0.8:
        return speech, kept
    blank = whole(rng, 3, 30)
    sides = (blank, 0) if at_start else (0, blank)
    speech = speech.select(np.pad(np.arange(after - first), sides, "edge"))
    speech.labels[slice(blank) if at_start else slice(-blank, None)] = layout.SILENCE
    return speech, np.pad(kept, np.multiply(sides, FRAME_SHIFT))


def own_echo(rng: Generator, speech: Speech, samples: NDArray) -> Recorded:
    """As from the far end of a call, or a loudspeaker across a hall."""
    delay, gain = whole(rng, 18, 56), 10 ** (-rng.uniform(5, 18) / 20)
    more = whole(rng, 0, delay + 5)
    speech = speech.select(np.pad(np.arange(len(speech.rows)), (0, more), "edge"))
    speech.labels[len(speech.rows) - more :] = layout.SILENCE
    direct = np.pad(samples, (0, more * FRAME_SHIFT))
    return speech, direct + gain * np.pad(direct, (delay * FRAME_SHIFT, 0))[: len(direct)]


def wrong_rate(rng: Generator, speech: Speech, samples: NDArray) -> Recorded:
    stretch = pick(rng, _WRONG_RATES)
    frames = np.arange(0, len(speech.rows) - 1, 1 / stretch).astype(np.intp)
    if not 12 < len(frames) < _LONGEST_STRETCHED:
        return speech, samples
    played = soxr.resample(samples, SAMPLE_RATE, SAMPLE_RATE * stretch, "LQ")
    return speech.select(frames), np.resize(played, len(frames) * FRAME_SHIFT + _OVERHANG)


def stutter(rng: Generator, speech: Speech, samples: NDArray) -> Recorded:
    """A buffer is played twice, now and then."""
    size, chance = whole(rng, 5, 14), rng.uniform(0.05, 0.3)
    buffers = np.split(np.arange(len(speech.rows)), range(size, len(speech.rows), size))
    frames = np.concatenate([b for b in buffers for _ in range(1 + (rng.random() < chance))])
    blocks = samples[: len(speech.rows) * FRAME_SHIFT].reshape(-1, FRAME_SHIFT)
    return speech.select(np.sort(frames)), np.append(blocks[frames], samples[-_OVERHANG:])


def wrapped(rng: Generator, speech: Speech, samples: NDArray) -> Recorded:
    """Samples that overflow come back with the other sign."""
    limit = np.abs(samples).max() * rng.uniform(0.25, 0.85) + 1e-6
    return speech, (samples + limit) % (2 * limit) - limit


def wrong_law(rng: Generator, speech: Speech, samples: NDArray) -> Recorded:
    """A-law is read as mu-law, or the other way round."""
    written, read = rng.permutation(["ALAW", "ULAW"]).tolist()
    heard = under_the_wrong_law(at_peak(samples, rng.uniform(-20, 0)), written, read)
    return speech, heard / (heard.std() + 1e-6)


_MISHAPS = (  # each with its share of the scenes
    (0.1, cut_off),
    (0.06, own_echo),
    (0.015, wrong_rate),
    (0.035, stutter),
    (0.008, wrapped),
    (0.02, wrong_law),
)
