"""A block network's speaker profile: a shift of the hidden vector before each layer.

Gradient descent finds the shifts, through a plain twin of the network that `blocks.py` describes.
They are stored as `shifts` [L, H] in 8 bits, and `steps` [L], the size of one level in each layer.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.base import Arrays, softmax
from digitwire_server.acoustic.block_weights import in_floats
from digitwire_server.acoustic.neural import NORM_EPSILON
from digitwire_shared.errors import InputError

_UPDATES = 20
_RATE = 0.015  # Adam's, as a share of the layer's typical value
_CAUTION = 0.15  # the share of the targets that is the unadapted network's own belief
_PIECE = 200  # blocks; a longer utterance is cut
_BLOCKS_PER_UPDATE = 800  # which bounds the time, however much speech there is
_TOP_LEVEL = 31  # few levels make a small file
_LARGEST_STEP = 1e3


class Lesson(NamedTuple):
    inputs: NDArray[np.float32]  # [blocks, width]
    allowed: NDArray[np.bool_]  # [rows, outputs]: what each row of scores may have been


def read_shifts(profile: Arrays, shape: tuple[int, int]) -> NDArray[np.float32]:
    shifts, steps = (profile.get(name, np.zeros(0)) for name in ("shifts", "steps"))
    fits = shifts.shape == shape and shifts.dtype == np.int8 and steps.shape == shape[:1]
    if not fits or np.abs(steps).max() > _LARGEST_STEP:
        raise InputError("the speaker profile is damaged: its shifts do not fit the model")
    return shifts * steps.astype(np.float32)[:, None]


def learn_shifts(arrays: Arrays, lessons: Sequence[Lesson]) -> Arrays:
    twin, pieces = Twin(arrays), [piece for lesson in lessons for piece in _pieces(lesson)]
    order = np.random.default_rng(0).permutation(len(pieces))
    batches: list[list[Lesson]] = [[]]
    for piece in map(pieces.__getitem__, order):
        if sum(len(one.inputs) for one in batches[-1]) >= _BLOCKS_PER_UPDATE:
            batches.append([])
        batches[-1].append(piece)
    shifts, mean, square = np.zeros((3, *twin.shape), np.float32)
    batches = batches[:_UPDATES]
    beliefs = [softmax(twin.forward([p.inputs for p in b], shifts)) for b in batches]
    sizes = twin.sizes()[:, None]
    turns = cycle(zip(batches, beliefs, strict=True))
    for update, (batch, belief) in zip(range(1, _UPDATES + 1), turns, strict=False):
        logits = twin.forward([piece.inputs for piece in batch], shifts)
        allowed = np.concatenate([piece.allowed for piece in batch])
        right = softmax(np.where(allowed, logits, -np.inf))
        targets = (1 - _CAUTION) * right + _CAUTION * belief
        gradient = twin.backward(softmax(logits) - targets)
        mean += 0.2 * (gradient - mean)
        square += 0.05 * (gradient**2 - square)
        spread = np.sqrt(square / (1 - 0.95**update)) + 1e-8
        shifts -= _RATE * sizes * mean / (1 - 0.8**update) / spread
    steps = np.abs(shifts).max(axis=1).clip(1e-9) / _TOP_LEVEL
    return {"shifts": np.rint(shifts / steps[:, None]).astype(np.int8), "steps": steps}


def _pieces(lesson: Lesson) -> list[Lesson]:
    """Those that teach something."""
    inputs, allowed = lesson
    phases = len(allowed) // len(inputs)
    pieces = [
        Lesson(inputs[start : start + _PIECE], allowed[phases * start : phases * (start + _PIECE)])
        for start in range(0, len(inputs), _PIECE)
    ]
    return [piece for piece in pieces if not piece.allowed.all()]


class Twin:
    """`backward` and `sizes` are about the latest `forward`."""

    def __init__(self, arrays: Arrays) -> None:
        arrays = in_floats(arrays)
        names = "first first_bias taps widen widen_bias narrow last last_bias"
        self._weights = {name: arrays[name].astype(np.float32) for name in names.split()}
        depth, self._taps, hidden = arrays["taps"].shape
        self._behind = self._taps - 1 - arrays["lookaheads"].astype(int)
        self.shape = depth, hidden

    def forward(self, utterances: Sequence[NDArray], shifts: NDArray) -> NDArray[np.float32]:
        """Logits [rows, outputs]. Blocks of zeros keep the utterances out of each other's reach."""
        weights = self._weights
        owners = np.repeat(np.arange(len(utterances)), [len(one) for one in utterances])
        self._places = np.arange(len(owners)) + self._taps * owners
        self._kept: list[tuple[NDArray, NDArray, NDArray]] = []
        hidden = np.concatenate(utterances) @ weights["first"] + weights["first_bias"]
        for layer, shift in enumerate(shifts):
            hidden += shift
            normalised, gains = _normalised(hidden)
            mixed = self._filtered(normalised, weights["taps"][layer], self._behind[layer])
            inner = np.maximum(mixed @ weights["widen"][layer] + weights["widen_bias"][layer], 0)
            self._kept.append((normalised, gains, inner > 0))
            hidden += inner @ weights["narrow"][layer]
        self._top = _normalised(hidden)
        outputs = len(weights["last_bias"])
        return (self._top[0] @ weights["last"]).reshape(-1, outputs) + weights["last_bias"]

    def backward(self, of_logits: NDArray) -> NDArray[np.float32]:
        """The gradient at the shifts."""
        weights, of_shifts = self._weights, np.empty(self.shape, np.float32)
        of_top = of_logits.reshape(len(self._places), -1) @ weights["last"].T
        of_hidden = _before_norm(of_top, *self._top)
        for layer in reversed(range(len(of_shifts))):
            normalised, gains, is_active = self._kept[layer]
            of_inner = of_hidden @ weights["narrow"][layer].T * is_active
            of_mixed = of_inner @ weights["widen"][layer].T
            ahead = self._taps - 1 - self._behind[layer]
            of_normalised = self._filtered(of_mixed, weights["taps"][layer, ::-1], ahead)
            of_hidden += _before_norm(of_normalised, normalised, gains)
            of_shifts[layer] = of_hidden.sum(axis=0)
        return of_shifts

    def sizes(self) -> NDArray[np.float32]:
        """The typical value in each layer's hidden vectors."""
        return np.array([np.mean(gains**-2) ** 0.5 for _, gains, _ in self._kept], np.float32)

    def _filtered(self, rows: NDArray, taps: NDArray, behind: int) -> NDArray:
        spaced = np.zeros((self._places[-1] + self._taps, rows.shape[1]), np.float32)
        spaced[self._places + behind] = rows
        result = taps[0] * spaced[self._places]
        for tap in range(1, len(taps)):
            result += taps[tap] * spaced[self._places + tap]
        return result


def _normalised(hidden: NDArray) -> tuple[NDArray, NDArray]:
    gains = (np.square(hidden).mean(axis=1, keepdims=True) + np.float32(NORM_EPSILON)) ** -0.5
    return hidden * gains, gains


def _before_norm(gradient: NDArray, normalised: NDArray, gains: NDArray) -> NDArray:
    return gains * (gradient - normalised * (gradient * normalised).mean(axis=1, keepdims=True))
