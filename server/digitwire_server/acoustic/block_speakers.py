"""A block network's speaker profile: a shift of the hidden vector before each layer.

Gradient descent finds the shifts, through a plain twin of the network that `blocks.py` describes.
They are stored as `shifts` [L, H] in 8 bits, and `steps` [L], the size of one level in each layer.

An enrolment holds only numbers, so the easiest shift would make all speech sound more like numbers.
Each update therefore also holds decoy sentences, which must stay talk.
"""

from collections.abc import Sequence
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
_DECOY_GROUPS = 3  # which the updates take in turn
_DECOY_MARGIN = 0.5  # a decoy's row must win this share of the belief that was not talk before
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


def learn_shifts(arrays: Arrays, lessons: Sequence[Lesson], decoys: Sequence[NDArray]) -> Arrays:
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
    first_talk = int(arrays["first_pooled"])
    groups = [decoys[first::_DECOY_GROUPS] for first in range(_DECOY_GROUPS)]
    talk_before = [softmax(twin.forward(g, shifts))[:, first_talk:].sum(axis=1) for g in groups]
    for update in range(1, _UPDATES + 1):
        turn, group = (update - 1) % len(batches), update % _DECOY_GROUPS
        batch, belief = batches[turn], beliefs[turn]
        inputs = [*(piece.inputs for piece in batch), *groups[group]]
        logits, of_decoys = np.split(twin.forward(inputs, shifts), [len(belief)])
        allowed = np.concatenate([piece.allowed for piece in batch])
        right = softmax(np.where(allowed, logits, -np.inf))
        targets = (1 - _CAUTION) * right + _CAUTION * belief
        # The decoys weigh as much as the speaker's rows, however many those are.
        to_talk = _talk_gradient(of_decoys, talk_before[group], first_talk)
        to_talk *= len(logits) / len(of_decoys)
        gradient = twin.backward(np.concatenate((softmax(logits) - targets, to_talk)))
        mean += 0.2 * (gradient - mean)
        square += 0.05 * (gradient**2 - square)
        spread = np.sqrt(square / (1 - 0.95**update)) + 1e-8
        shifts -= _RATE * sizes * mean / (1 - 0.8**update) / spread
    steps = np.abs(shifts).max(axis=1).clip(1e-9) / _TOP_LEVEL
    return {"shifts": np.rint(shifts / steps[:, None]).astype(np.int8), "steps": steps}


def _talk_gradient(logits: NDArray, talk_before: NDArray, first_talk: int) -> NDArray[np.float32]:
    """Raises each row's total chance of talk where that is too low. It leaves open which phone the
    row is, so that the shifts stay free to fit the speaker."""
    chances = softmax(logits)
    talk = chances[:, first_talk:].sum(axis=1, keepdims=True).clip(1e-6, 1 - 1e-6)
    least = (talk_before + _DECOY_MARGIN * (1 - talk_before))[:, None]
    shortfall = np.maximum(least - talk, 0)
    chances[:, :first_talk] *= shortfall / (1 - talk)
    chances[:, first_talk:] *= -shortfall / talk
    return chances


def _pieces(lesson: Lesson) -> list[Lesson]:
    """Cuts a long lesson, and leaves out the pieces that rule nothing out."""
    inputs, allowed = lesson
    phases = len(allowed) // len(inputs)
    pieces = [
        Lesson(inputs[start : start + _PIECE], allowed[phases * start : phases * (start + _PIECE)])
        for start in range(0, len(inputs), _PIECE)
    ]
    return [piece for piece in pieces if not piece.allowed.all()]


class Twin:
    """The network in plain NumPy. `backward` and `sizes` refer to the latest `forward`."""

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
