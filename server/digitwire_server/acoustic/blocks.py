"""A streaming network that runs once for every block of 40 ms, whatever D is.

It reads the rebuilt full-rate statics, so it learns one time scale, and it gives a row of scores
for each 20 ms. A received frame takes the row that it falls in. With norm as the RMS norm:

    hidden = input @ first + bias
    mixed = each unit's own filter over norm(hidden) of the blocks around        for each layer,
    hidden += relu(mixed @ widen + bias) @ narrow                                some looking ahead
    scores = norm(hidden) @ last + bias

One more score follows: the logarithm of the summed odds of the outputs from `first_pooled` on.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream
from digitwire_server.acoustic.features import FeatureRecipe, FeatureStream
from digitwire_server.acoustic.neural import NORM_EPSILON
from digitwire_server.frames import Frames

STRIDE = 4  # full-rate frames in a block
PHASES = 2  # rows of scores for a block
_MAX_TAPS = 16
_BATCH = 128  # blocks that go through the layers together, to stay in the cache
_UNENDED = 1 << 60


class _BlockStream(FeatureStream):
    """The layers hand on a block `delay` blocks after it went in."""

    def __init__(self, recipe: FeatureRecipe, history_shape: tuple[int, ...], delay: int) -> None:
        super().__init__(recipe)
        # Each layer's latest inputs, oldest first. Zeros stand for blocks outside the stream.
        self.history = np.zeros(history_shape, np.float32)
        self.first_block = 0  # of the latest inputs
        self.end_block = _UNENDED
        self.picks = np.zeros(0, np.int64)  # the rows of scores that their frames take
        self._delay, self._blocks, self._origin = delay, 0, -1
        self._waiting = self.picks  # times

    def push(self, frames: Frames, last: bool) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        _, inputs = super().push(frames, last)
        if self._origin < 0 and len(frames.times):
            self._origin = int(frames.times[0])
        self.first_block = self._blocks
        if last:
            self.end_block = self._blocks + len(inputs)
            inputs = np.concatenate((inputs, np.zeros((self._delay, inputs.shape[1]), np.float32)))
        self._blocks += len(inputs)
        times = np.concatenate((self._waiting, frames.times))
        start = self._origin + STRIDE * (self.first_block - self._delay)
        ready = times.searchsorted(start + STRIDE * len(inputs))
        self._waiting = times[ready:]
        self.picks = (times[:ready] - start) // (STRIDE // PHASES)
        return times[:ready], inputs


class BlockModel(AcousticModel):
    """Arrays: `filters`, `lookahead` and `prior` (see FeatureRecipe); `first` [inputs, H] and
    `first_bias`; for L layers, `lookaheads` [L], `taps` [L, K, H], `widen` [L, H, I],
    `widen_bias` and `narrow` [L, I, H]; `last` [H, PHASES * outputs] and `last_bias` [outputs];
    `first_pooled`; and `offsets` [outputs + 1], which are added after the pooling."""

    kind = "blocks"

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self.recipe = FeatureRecipe(
            arrays["filters"], int(arrays["lookahead"]), arrays["prior"],
            with_context=True, stride=STRIDE,
        )  # fmt: skip
        depth, taps, hidden = arrays["taps"].shape
        inner, outputs = arrays["widen_bias"].shape[1], len(arrays["last_bias"])

        def weights(name: str, *shape: int) -> NDArray[np.float32]:
            return np.ascontiguousarray(arrays[name].reshape(shape), np.float32)

        lookaheads = arrays["lookaheads"].astype(np.int64).reshape(depth)
        first_pooled = int(arrays["first_pooled"])
        if not 2 <= taps <= _MAX_TAPS or not ((lookaheads >= 0) & (lookaheads < taps)).all():
            raise ValueError("a layer's reach is out of range")
        if not 0 <= first_pooled < outputs:
            raise ValueError("the pooled outputs are out of range")
        self._layers = (
            weights("first", self.recipe.width, hidden), weights("first_bias", hidden), lookaheads,
            weights("taps", depth, taps, hidden), weights("widen", depth, hidden, inner),
            weights("widen_bias", depth, inner), weights("narrow", depth, inner, hidden),
            weights("last", hidden, PHASES * outputs),
        )  # fmt: skip
        self._head = weights("last_bias", outputs), weights("offsets", outputs + 1), first_pooled
        self._history_shape, self._delay = (depth, taps - 1, hidden), int(lookaheads.sum())

    def open(self, profile: Arrays | None = None) -> InputStream:
        return _BlockStream(self.recipe, self._history_shape, self._delay)

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        own = cast(Sequence[_BlockStream], streams)
        scores = np.empty((sum(len(s.picks) for s in own), len(self._head[1])), np.float32)
        first = row = blocks = 0
        for index, stream_inputs in enumerate(inputs, 1):
            blocks += len(stream_inputs)
            if blocks >= _BATCH or (blocks and index == len(inputs)):
                row += self._forward(own[first:index], inputs[first:index], scores[row:])
                first, blocks = index, 0
        return scores

    def _forward(
        self, streams: Sequence[_BlockStream], inputs: Sequence[NDArray], scores: NDArray
    ) -> int:
        """Returns how many rows of `scores` it filled."""
        spans = np.array([
            (len(blocks), stream.first_block, stream.end_block, len(stream.picks))
            for stream, blocks in zip(streams, inputs, strict=True)
        ])  # fmt: skip
        histories = np.array([stream.history for stream in streams])
        logits = _through_layers(np.concatenate(inputs), spans, histories, *self._layers)
        for stream, history in zip(streams, histories, strict=True):
            stream.history[:] = history
        picks = np.concatenate([stream.picks for stream in streams])
        _pick_rows(logits, spans, picks, *self._head, scores)
        return len(picks)


@njit(cache=True, fastmath=True, error_model="numpy")
def _through_layers(
    inputs: NDArray,
    spans: NDArray,
    histories: NDArray,
    first: NDArray,
    first_bias: NDArray,
    lookaheads: NDArray,
    taps: NDArray,
    widen: NDArray,
    widen_bias: NDArray,
    narrow: NDArray,
    last: NDArray,
) -> NDArray:
    """`spans` holds each stream's (blocks, first block, end block, picks)."""
    hidden = inputs @ first
    hidden += first_bias
    mixed, change = np.empty_like(hidden), np.empty_like(hidden)
    inner = np.empty((len(hidden), widen.shape[2]), np.float32)
    recent = np.empty((spans[:, 0].max() + taps.shape[1], hidden.shape[1]), np.float32)
    gains = np.empty(len(recent), np.float32)
    delay = 0
    for layer in range(len(taps)):
        row = 0
        for stream in range(len(spans)):
            count, oldest, end = spans[stream, 0], spans[stream, 1] - delay, spans[stream, 2]
            _mix(
                hidden[row : row + count], histories[stream, layer], -oldest, end - oldest,
                taps[layer], lookaheads[layer], recent, gains, mixed[row : row + count],
            )  # fmt: skip
            row += count
        delay += lookaheads[layer]
        np.dot(mixed, widen[layer], inner)
        for row in range(len(inner)):
            for i in range(inner.shape[1]):
                inner[row, i] = max(inner[row, i] + widen_bias[layer, i], np.float32(0))
        np.dot(inner, narrow[layer], change)
        hidden += change
    for row in range(len(hidden)):
        hidden[row] *= _gain(hidden[row])
    return hidden @ last


@njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _mix(
    hidden: NDArray,
    history: NDArray,
    start: int,
    end: int,
    taps: NDArray,
    lookahead: int,
    recent: NDArray,
    gains: NDArray,
    mixed: NDArray,
) -> None:
    """Fill `mixed`, and delay `hidden` by `lookahead`. Only rows `start` to `end` exist."""
    count, width = hidden.shape
    kept = len(history)
    for row in range(kept + count):
        source = history[row] if row < kept else hidden[row - kept]
        exists = np.float32(row < kept or start <= row - kept < end)
        for i in range(width):
            recent[row, i] = exists * source[i]
        gains[row] = _gain(recent[row])
    for row in range(count):
        for i in range(width):
            hidden[row, i], mixed[row, i] = recent[row + kept - lookahead, i], 0
        for tap in range(kept + 1):
            gain, source = gains[row + tap], recent[row + tap]
            for i in range(width):
                mixed[row, i] += gain * taps[tap, i] * source[i]
    for row in range(kept):
        source = recent[count + row]
        for i in range(width):
            history[row, i] = source[i]


@njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _gain(values: NDArray) -> np.float32:
    squares = np.float32(0)
    for i in range(len(values)):
        squares += values[i] * values[i]
    return np.float32(1 / np.sqrt(squares / len(values) + NORM_EPSILON))


@njit(cache=True, fastmath=True, error_model="numpy")
def _pick_rows(
    logits: NDArray,
    spans: NDArray,
    picks: NDArray,
    bias: NDArray,
    offsets: NDArray,
    first_pooled: int,
    scores: NDArray,
) -> None:
    outputs = len(bias)
    rows = logits.reshape(-1, outputs)
    row = first = 0
    for stream in range(len(spans)):
        for _ in range(spans[stream, 3]):
            source, target = rows[first + picks[row]], scores[row]
            for i in range(outputs):
                target[i] = source[i] + bias[i]
            pooled = target[first_pooled:outputs]
            top, odds = pooled.max(), np.float32(0)
            for logit in pooled:
                if logit > top - 7:  # the rest add too little to be worth an exponential
                    odds += np.exp(logit - top)
            target[outputs] = top + np.log(odds)
            for i in range(outputs + 1):
                target[i] += offsets[i]
            row += 1
        first += PHASES * spans[stream, 0]
