"""The channels of `digitwire evaluate`: seeded ways to degrade a recording."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_training.common import channels
from digitwire_training.common.draws import pick
from digitwire_training.common.sounds import SOUNDS
from digitwire_training.evaluation import mishaps

Channel = Callable[[NDArray, Generator, Sequence[NDArray]], NDArray]
NEED_MATERIAL = {
    "talk": "sentences", "waiting": "noise", "room": "impulse responses", "echo": "prompts",
}  # fmt: skip
_FAINT_DB, _ECHO_DB = 30, 20
_EATEN = SAMPLE_RATE // 10  # samples that a late gate swallows


def _beside_a_sound(
    make: Callable[[Generator], NDArray], samples: NDArray, rng: Generator, _: Sequence[NDArray]
) -> NDArray:
    """Puts a sound before or after the recording, from 10 dB under the speech to 5 dB over it."""
    sound, gap = make(rng), np.zeros(int(0.3 * SAMPLE_RATE))
    ratio = channels.active_level(samples) / channels.active_level(sound)
    parts = [gap, sound * ratio**0.5 * 10 ** (rng.uniform(-10, 5) / 20), gap, samples]
    joined = np.concatenate(parts if rng.random() < 0.5 else parts[::-1])
    return joined / max(1, np.abs(joined).max())


def _with_faint_tracks(
    before: float, after: float, samples: NDArray, rng: Generator, tracks: Sequence[NDArray]
) -> NDArray:
    """Adds faint tracks, from `before` seconds before the recording to `after` after it."""
    padded = np.pad(samples, (int(before * SAMPLE_RATE), int(after * SAMPLE_RATE)))
    background = [pick(rng, tracks)]
    start = int(rng.integers(max(1, len(background[0]) - len(padded))))
    while sum(map(len, background)) < start + len(padded):
        background.append(pick(rng, tracks))
    even = np.concatenate([track / (track.std() + 1e-9) for track in background])
    return channels.add_noise(padded, even[start:][: len(padded)], _FAINT_DB)


def _after_an_echo(samples: NDArray, rng: Generator, prompts: Sequence[NDArray]) -> NDArray:
    """The speaker starts within half a second of the faint prompt's end."""
    prompt = pick(rng, prompts)
    ratio = channels.active_level(samples) / channels.active_level(prompt)
    start = max(0, len(prompt) + int(rng.uniform(-0.5, 0.5) * SAMPLE_RATE))
    mixed = np.pad(samples, (start, max(0, len(prompt) - start - len(samples))))
    mixed[: len(prompt)] += prompt * ratio**0.5 * 10 ** (-_ECHO_DB / 20)
    return mixed


def _without_its_start(samples: NDArray) -> NDArray:
    """Speech starts where 10 ms first come within 20 dB of the active level."""
    size = SAMPLE_RATE // 100
    powers = np.square(samples[: len(samples) // size * size]).reshape(-1, size).mean(axis=1)
    start = size * int(np.argmax(powers > channels.active_level(samples) / 100))
    return samples * (np.arange(len(samples)) >= start + _EATEN)


def _in_room(samples: NDArray, rng: Generator, responses: Sequence[NDArray]) -> NDArray:
    response = channels.direct_sound_first(pick(rng, responses))
    heard = signal.fftconvolve(samples, response)[: len(samples) + SAMPLE_RATE // 4]
    return heard * (np.abs(samples).max() / max(np.abs(heard).max(), 1e-9))


CHANNEL_HELP = """\b
Channels:
  quiet         30 dB quieter
  clipped       driven 20 dB past full scale
  mu-law, gsm   300 to 3,400 Hz, through that codec
  lost-packets  a tenth of the 20 ms packets zeroed
  reverberant   a reverberation time of 0.5 s, as loud as the direct sound
  room          a random impulse response of --using
  talk          the sentences of --using, 30 dB down, from 1 s before to 1 s after
  waiting       the noise of --using, 30 dB down, from 10 s before to 5 s after
  echo          a recording of --using, 20 dB down, that ends as the speech starts
  eaten-start   silence until 100 ms into the speech
  cut-start, cut-end   the audio starts or ends inside a word
  own-echo      the speech again, 250 to 500 ms late and 6 to 16 dB down
  wrong-rate    declared at from half to twice its sample rate
  stutter       a fifth of the 100 ms buffers played twice
  slow          three times as slow, at the same pitch
  tiny          a peak of -74 dB, as from 24 bits in 32
  wrapped       driven 6 dB past full scale, where the samples wrap round
  wrong-law     A-law read as mu-law
  the others    a sound of that kind before or after the speech, at -10 to +5 dB

An SNR is against the mean power of the speech's 20 ms frames within 25 dB of the loudest. The 95%
range is a bootstrap over speakers, or over recordings if there are fewer than eight speakers.
"""
CHANNELS: dict[str, Channel] = {
    "quiet": lambda samples, rng, _: channels.attenuate(samples, 30),
    "clipped": lambda samples, rng, _: channels.clip(samples, 20),
    "reverberant": lambda samples, rng, _: channels.reverberate(samples, rng, 0.5, 0),
    "mu-law": lambda samples, rng, _: channels.telephone(samples, "ULAW"),
    "gsm": lambda samples, rng, _: channels.telephone(samples, "GSM610"),
    "lost-packets": lambda samples, rng, _: channels.lose_packets(samples, rng, 0.1),
    **{name: partial(_beside_a_sound, make) for name, make in SOUNDS.items()},
    "talk": partial(_with_faint_tracks, 1, 1),
    "waiting": partial(_with_faint_tracks, 10, 5),
    "room": _in_room,
    "echo": _after_an_echo,
    "eaten-start": lambda samples, rng, _: _without_its_start(samples),
    "cut-start": lambda samples, rng, _: mishaps.cut_inside_a_word(samples, rng, at_start=True),
    "cut-end": lambda samples, rng, _: mishaps.cut_inside_a_word(samples, rng, at_start=False),
    "own-echo": lambda samples, rng, _: mishaps.with_own_echo(samples, rng),
    "wrong-rate": lambda samples, rng, _: mishaps.at_a_wrong_rate(samples, rng),
    "stutter": lambda samples, rng, _: mishaps.stuttering(samples, rng),
    "slow": lambda samples, rng, _: mishaps.slowed(samples, 3),
    "tiny": lambda samples, rng, _: mishaps.at_peak(samples, -74),
    "wrapped": lambda samples, rng, _: mishaps.wrapped(samples),
    "wrong-law": lambda samples, rng, _: mishaps.under_the_wrong_law(mishaps.at_peak(samples, -6)),
}
