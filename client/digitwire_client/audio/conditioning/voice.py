"""A light voice detector: the speech band's level against the recent noise floor.

No threshold is absolute, so quiet speech counts as much as loud speech. It errs towards sending,
since the server has the last word on what is speech.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from digitwire_client.audio.blocks import Samples
from digitwire_shared.frontend import FRAME_RATE, SAMPLE_RATE

_STEP = 160  # samples for each decision
_STEPS_A_SECOND = SAMPLE_RATE // _STEP
PRE_ROLL_SECONDS = 0.5
_OPENING_SECONDS = 2.0  # speech that is there from the start shows only once the level falls
_FLOOR_SECONDS = 2.0
_SMOOTHING_STEPS = 4
_RISE = 10 ** (6 / 10)  # of smoothed power over the floor, in either band
_LOWEST_FLOOR = 1e-7  # a band's power under 16-bit rounding noise is about 2e-7
_WINDOW = np.hanning(_STEP).astype(np.float32)
_BAND_EDGES = [4, 20, 70]  # in bins of 50 Hz: above hum, and a second band for noise that rumbles


class Voiced(NamedTuple):
    frame: int  # of the first sample, from the start of the stream
    samples: Samples
    last: bool  # ends its burst


def bursts(audio: Iterable[Samples], hangover_seconds: float) -> Iterator[Voiced]:
    """The stretches with speech, each with its pre-roll and `hangover_seconds` of what follows."""
    hangover = round(hangover_seconds * _STEPS_A_SECOND)
    pre_roll = round(PRE_ROLL_SECONDS * _STEPS_A_SECOND)
    opening = round(_OPENING_SECONDS * _STEPS_A_SECOND)
    recent = np.full((round(_FLOOR_SECONDS * _STEPS_A_SECOND), 2), np.inf)
    powers = np.zeros((_SMOOTHING_STEPS, 2))
    early_peak = np.zeros(2)
    held: deque[Samples] = deque()
    index = remaining = 0

    def release(last: bool) -> Voiced:
        frame = (index - len(held)) * FRAME_RATE // _STEPS_A_SECOND
        samples = np.concatenate([np.empty(0, np.float32), *held])
        held.clear()
        return Voiced(frame, samples, last)

    for steps in _in_steps(audio):
        spectra = np.abs(np.fft.rfft(steps * _WINDOW)) ** 2
        bands = np.add.reduceat(spectra, _BAND_EDGES, axis=1)[:, :2]
        for samples, power in zip(steps, bands, strict=True):
            powers[index % _SMOOTHING_STEPS] = power
            index += 1
            held.append(samples)
            level = powers.sum(axis=0) / _SMOOTHING_STEPS
            if index >= _SMOOTHING_STEPS:
                recent[index % len(recent)] = level
            threshold = _RISE * np.maximum(recent.min(axis=0), _LOWEST_FLOOR)
            if index <= opening and not remaining:
                level = early_peak = np.maximum(early_peak, level)
            if (level > threshold).any():
                remaining, opening = hangover, 0
            elif remaining:
                remaining -= 1
                if not remaining:
                    yield release(last=True)
            elif index > opening:
                while len(held) > pre_roll:
                    held.popleft()
        if remaining:
            yield release(last=False)
    if remaining:
        yield release(last=True)


def _in_steps(audio: Iterable[Samples]) -> Iterator[Samples]:
    """[steps, _STEP]; the last step is filled up with zeros."""
    pending = np.empty(0, np.float32)
    for samples in audio:
        pending = np.concatenate((pending, samples))
        if whole := len(pending) - len(pending) % _STEP:
            yield pending[:whole].reshape(-1, _STEP)
            pending = pending[whole:]
    if len(pending):
        yield np.pad(pending, (0, _STEP - len(pending)))[None]
