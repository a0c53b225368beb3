"""Rebuilds a model's input from the received statics: interpolate, normalise, filter over time.

Glossary
    statics   [14]: c0 less its share of the log energy, c1 ... c12, log energy
    level     the log energy of recent loud speech, which is subtracted from the log energy
    mean      the running mean of the other 13, drawn to a prior, which is subtracted from them
    filters   [K, taps]: weights over the normalised full-rate statics around a frame
    spans     [K, 2]: the range of each filter's taps that are not zero
    input     [K * 14] for each frame that was sent, or for every `stride`-th full-rate frame,
              then CONTEXT_WIDTH more if asked for:
              the mean and level, the background's normalised statics, and D as a one-hot vector
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.frames import Frames
from digitwire_server.simd import LANES
from digitwire_shared.frontend import MAX_STEP, NUM_BANDS, NUM_FEATURES

CONTEXT_WIDTH = 2 * NUM_FEATURES + MAX_STEP
_ENERGY = NUM_FEATURES - 1
_RING = 32  # full-rate frames kept; a power of two
_C0_PER_LOG_ENERGY = NUM_BANDS**0.5
# Energies are natural logarithms of power: 1 is 4.3 dB. Times are full-rate frames.
_PEAK_DECAY = 0.003
_MIN_HEADROOM = 2.8  # the level stays this far over the background, so a quiet start looks quiet
_DYNAMIC_RANGE = 12.0
_TYPICAL_RANGE = 8.0
_DIGITAL_SILENCE = 1.5  # not a sample of the background
_MEMORY = 500.0


class Normaliser(NamedTuple):
    """Stored models rely on the values of the instances below: add others, and change none."""

    prior_frames: float  # that weigh as much in the mean as the prior does
    focus: float  # the mean weighs each frame by its power to this exponent
    least_level: float  # assumed until speech is louder, if the background is far under it
    stretch: float  # 1 rescales the log energy so that noise lies as deep as a quiet room


# For a network, which is also told the background and works out the rest.
ON_SPEECH = Normaliser(prior_frames=30.0, focus=0.5, least_level=0.0, stretch=0.0)
# For Gaussians, which need all backgrounds to look alike.
ON_EVERYTHING = Normaliser(prior_frames=15.0, focus=0.0, least_level=16.0, stretch=1.0)


@dataclass(frozen=True, eq=False)
class FeatureRecipe:
    filters: NDArray
    lookahead: int  # taps after the frame's own
    prior: NDArray  # [14] typical statics of loud speech
    with_context: bool = False
    normaliser: Normaliser = ON_SPEECH
    stride: int = 0  # full-rate frames between inputs, whatever D is; 0: one for each frame sent

    def __post_init__(self) -> None:
        if not 0 <= self.lookahead < self.filters.shape[1] <= _RING:
            raise ValueError("the feature filters have a wrong length")
        if not len(self.filters):
            raise ValueError("there are no feature filters")
        if self.prior.shape != (NUM_FEATURES,):
            raise ValueError("the feature prior has a wrong shape")

    @property
    def width(self) -> int:
        return len(self.filters) * NUM_FEATURES + self.with_context * CONTEXT_WIDTH

    @cached_property
    def kernel_arguments(self) -> tuple:
        filters, prior = np.ascontiguousarray(self.filters, np.float32), self.prior.astype("f4")
        used = filters != 0
        spans = np.column_stack((used.argmax(1), filters.shape[1] - used[:, ::-1].argmax(1)))
        return filters, spans, prior, *self.normaliser, self.lookahead, self.width, self.stride


def delta_filters() -> NDArray:
    """[3, 9]: statics, deltas and accelerations, by regression over 2 frames each side."""
    delta = np.arange(-2, 3) / 10
    return np.stack((np.eye(9)[4], np.pad(delta, 2), np.convolve(delta, delta)))


def delta_recipe(prior: NDArray) -> FeatureRecipe:
    """42 features. They wait 120 ms longer than the filters need, so that the level has heard a
    word's vowel before its first sound is scored."""
    filters = np.pad(delta_filters(), ((0, 0), (0, 12)))
    return FeatureRecipe(filters, 16, prior, normaliser=ON_EVERYTHING)


def speech_prior(vectors: NDArray) -> NDArray[np.float32]:
    """FeatureRecipe.prior from front-end features [T, 14] of loud speech."""
    prior = vectors.mean(axis=0)
    prior[0] -= _C0_PER_LOG_ENERGY * prior[_ENERGY]
    return prior.astype(np.float32)


class FeatureStream:
    def __init__(self, recipe: FeatureRecipe) -> None:
        self._arguments = recipe.kernel_arguments
        self._ring = np.zeros((_RING, LANES), np.float32)
        self._sent_steps = np.zeros(_RING, np.int64)  # D, or 0 where no input is due
        # Rows 0 and 1: weighted sums of speech and of background, each with its total weight.
        # Row 2: the peak energy, the newest frame's time, whether there is one, the first's time.
        self._sums = np.zeros((3, NUM_FEATURES + 1))

    def expect(self, speech: Frames) -> None:
        """Before any push: start with the level and means that these frames would leave."""
        FeatureStream.push(self, speech, last=False)
        self._sent_steps[:] = self._sums[2] = 0
        self._sums[2, 0] = speech.vectors[:, _ENERGY].max()

    def push(self, frames: Frames, last: bool) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        if frames.vectors.shape[1] != NUM_FEATURES:
            raise ValueError("the codec does not give cepstra")
        return _rebuild(
            frames.times, frames.steps, frames.vectors, last,
            self._ring, self._sent_steps, self._sums, *self._arguments,
        )  # fmt: skip


@njit(cache=True, fastmath=True, error_model="numpy")
def _rebuild(
    times: NDArray,
    steps: NDArray,
    vectors: NDArray,
    last: bool,
    ring: NDArray,
    sent_steps: NDArray,
    sums: NDArray,
    filters: NDArray,
    spans: NDArray,
    prior: NDArray,
    prior_frames: float,
    focus: float,
    least_level: float,
    stretch: float,
    lookahead: int,
    width: int,
    stride: int,
) -> tuple[NDArray, NDArray]:
    most = len(times) + lookahead
    if stride and len(times):
        most = (times[-1] - (int(sums[2, 1]) if sums[2, 2] else times[0]) + lookahead) // stride + 2
    out_times = np.empty(most, np.int64)
    # A vector is longer than the statics, so each store spills into the next one's place.
    inputs = np.empty((most + 1, width), np.float32)
    target, offset = np.zeros(LANES, np.float32), np.zeros(LANES, np.float32)
    gains, floors = np.ones(LANES, np.float32), np.full(LANES, -1e30, np.float32)
    floors[_ENERGY] = -_DYNAMIC_RANGE
    window = np.empty((_RING, LANES), np.float32)
    taps = filters.shape[1]
    newest = int(sums[2, 1])
    count = 0
    for index in range(len(times) + last):
        if index < len(times):
            time, step = times[index], steps[index]
            for i in range(NUM_FEATURES):
                target[i] = vectors[index, i]
            target[0] -= _C0_PER_LOG_ENERGY * target[_ENERGY]
            if not sums[2, 2]:
                sums[2, 2], sums[2, 3], newest = 1, time, time - 1
                for slot in range(_RING):
                    simd.store(ring, (slot, 0), simd.load(target, (0,)))
            _track(sums, target, step, focus)
        elif sums[2, 2]:  # the end: hold the last frame
            time, step = newest + lookahead, 0
            simd.store(target, (0,), simd.load(ring, (newest % _RING, 0)))
        else:
            break

        background = sums[1, _ENERGY] / sums[1, NUM_FEATURES]
        level = max(sums[2, 0], background + _MIN_HEADROOM)
        level = max(level, min(background + _TYPICAL_RANGE, least_level))
        gain = 1 + stretch * (_TYPICAL_RANGE / min(level - background, _TYPICAL_RANGE) - 1)
        prior_weight = prior_frames * np.exp(focus * level)
        share = 1 / (sums[0, NUM_FEATURES] + prior_weight)
        for i in range(_ENERGY):
            offset[i] = (sums[0, i] + prior_weight * prior[i]) * share
        offset[_ENERGY], gains[_ENERGY] = level, gain

        while newest < time:
            fraction = np.float32(1 / (time - newest))
            before, slot = simd.load(ring, (newest % _RING, 0)), (newest + 1) % _RING
            newest += 1
            simd.store(ring, (slot, 0), before + fraction * (simd.load(target, (0,)) - before))
            is_due = (newest - int(sums[2, 3])) % stride == 0 if stride else newest == time
            sent_steps[slot] = step if is_due else 0
            due_step = sent_steps[(newest - lookahead) % _RING]
            if not due_step:
                continue
            centre, scale = simd.load(offset, (0,)), simd.load(gains, (0,))
            for tap in range(taps):
                statics = (simd.load(ring, ((newest - taps + 1 + tap) % _RING, 0)) - centre) * scale
                simd.store(window, (tap, 0), simd.larger(statics, simd.load(floors, (0,))))
            for k in range(len(filters)):
                filtered = simd.splat(0)
                for tap in range(spans[k, 0], spans[k, 1]):
                    filtered += filters[k, tap] * simd.load(window, (tap, 0))
                simd.store(inputs, (count, k * NUM_FEATURES), filtered)
            base = len(filters) * NUM_FEATURES
            if width > base:
                share = 1 / sums[1, NUM_FEATURES]
                for i in range(NUM_FEATURES):
                    inputs[count, base + i] = offset[i] - prior[i]
                    inputs[count, base + NUM_FEATURES + i] = sums[1, i] * share - offset[i]
                for i in range(MAX_STEP):
                    inputs[count, base + 2 * NUM_FEATURES + i] = i + 1 == due_step
            out_times[count] = newest - lookahead
            count += 1
    sums[2, 1] = newest
    return out_times[:count], inputs[:count]


@njit(cache=True, fastmath=True, inline="always")
def _track(sums: NDArray, statics: NDArray, step: int, focus: float) -> None:
    energy = statics[_ENERGY]
    sums[2, 0] = max(sums[2, 0] - _PEAK_DECAY * step, energy)
    kept = 1 - step / _MEMORY
    speech = step * np.exp(focus * energy)
    background = step * np.exp(-0.5 * energy) if energy > _DIGITAL_SILENCE else 1e-9
    for i in range(NUM_FEATURES):
        sums[0, i] = kept * sums[0, i] + speech * statics[i]
        sums[1, i] = kept * sums[1, i] + background * statics[i]
    sums[0, NUM_FEATURES] = kept * sums[0, NUM_FEATURES] + speech
    sums[1, NUM_FEATURES] = kept * sums[1, NUM_FEATURES] + background
