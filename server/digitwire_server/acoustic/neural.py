"""A streaming time-delay network, run once for each received frame.

All of its look-ahead is in the input window. Each residual layer then sees the normalised hidden
vector of this frame and of the frame received `delay` frames earlier:

    hidden = relu(input @ first + bias)
    hidden += relu([norm(hidden), norm(hidden) delayed] @ layer + bias)      for each layer
    scores = norm(hidden) @ last + bias

All products but the first are rounded to 8 bits.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numba import carray, njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream
from digitwire_server.acoustic.features import FeatureRecipe, FeatureStream
from digitwire_server.acoustic.products import (
    COARSE,
    EXACT,
    NO_FLOOR,
    multiply,
    multiply_rounded,
    packed,
    padded_width,
)
from digitwire_server.pruning import Pruning
from digitwire_server.simd import LANES, padded

NORM_EPSILON = 1e-5
_MAX_DELAY = 64
_BLOCK = 128  # frames of a batch that go through the layers together, to stay in the cache


class _NeuralStream(FeatureStream):
    def __init__(self, recipe: FeatureRecipe, history_shape: tuple[int, int]) -> None:
        super().__init__(recipe)
        # Each layer's last `delay` normalised vectors, oldest first, layer after layer.
        self._history = np.zeros(history_shape, np.float32)
        self.address = self._history.ctypes.data


class NeuralModel(AcousticModel):
    """Arrays: `filters`, `lookahead` and `prior` (see FeatureRecipe); `delays` [L]; `first`
    [inputs, H], `layers` [L, 2 H, H] and `last` [H, outputs], each with its `*_bias`."""

    kind = "tdnn"
    pruning = Pruning(entry_misfit=5, entry_beam=10, foresight=1.5)

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self.recipe = FeatureRecipe(
            arrays["filters"], int(arrays["lookahead"]), arrays["prior"], with_context=True
        )
        delays = np.array([int(delay) for delay in arrays["delays"]], np.int64)
        if not ((delays >= 1) & (delays <= _MAX_DELAY)).all():
            raise ValueError("a layer's delay is out of range")
        depth, hidden = len(delays), len(arrays["first_bias"])
        self._outputs, width = len(arrays["last_bias"]), padded_width(hidden)

        def weights(name: str, *shape: int) -> NDArray[np.float32]:
            return np.ascontiguousarray(arrays[name].reshape(shape), np.float32)

        layers = padded(weights("layers", depth, 2, hidden, hidden), depth, 2, width, hidden)
        layers = layers.reshape(depth, 2 * width, hidden)
        last = padded(weights("last", hidden, self._outputs), width, self._outputs)
        self._first = packed(
            weights("first", self.recipe.width, hidden), weights("first_bias", hidden), EXACT
        )
        self._layers = (
            hidden, COARSE.top_level, delays,
            *packed(layers, weights("layers_bias", depth, hidden), COARSE),
        )  # fmt: skip
        self._last = packed(last, weights("last_bias", self._outputs), COARSE)
        self._history_shape = (int(delays.sum()), width)

    def open(self, profile: Arrays | None = None) -> InputStream:
        return _NeuralStream(self.recipe, self._history_shape)

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        scores = np.empty((sum(map(len, inputs)), self._outputs), np.float32)
        first = row = rows = 0
        for index, stream_inputs in enumerate(inputs, 1):
            rows += len(stream_inputs)
            if rows >= _BLOCK or index == len(inputs):
                block = cast(Sequence[_NeuralStream], streams[first:index])
                self._forward(block, inputs[first:index], scores[row : row + rows])
                first, row, rows = index, row + rows, 0
        return scores

    def _forward(
        self, streams: Sequence[_NeuralStream], inputs: Sequence[NDArray], scores: NDArray
    ) -> None:
        spans = np.array([(len(own), s.address) for s, own in zip(streams, inputs, strict=True)])
        change = np.empty((len(scores), self._history_shape[1]), np.float32)
        logits = np.empty((len(scores), padded_width(self._outputs)), np.float32)
        multiply(np.concatenate(inputs), *self._first, change)
        top = _through_layers(change, spans, *self._layers)
        multiply_rounded(top, NO_FLOOR, COARSE.top_level, *self._last, logits)
        scores[:] = logits[:, : self._outputs]


@njit(cache=True)
def _through_layers(
    change: NDArray,
    spans: NDArray,
    units: int,
    top_level: int,
    delays: NDArray,
    layers: NDArray,
    terms: NDArray,
) -> NDArray:
    """From the first product to the last norm(hidden). Rows are padded after the `units`.
    `spans` holds each stream's (frames, address of its history)."""
    rows, width = change.shape
    hidden, paired = np.zeros((rows, width), np.float32), np.empty((rows, 2 * width), np.float32)
    for layer in range(len(delays)):
        _add_and_normalise(hidden, change, units, paired)
        _add_delayed(paired, spans, delays[:layer].sum(), delays[layer])
        multiply_rounded(paired, NO_FLOOR, top_level, layers[layer], terms[layer], change)
    _add_and_normalise(hidden, change, units, change)
    return change


@njit(cache=True, error_model="numpy")
def _add_and_normalise(hidden: NDArray, change: NDArray, units: int, out: NDArray) -> None:
    """hidden += relu(change); the left columns of `out` become norm(hidden)."""
    width, share = hidden.shape[1], np.float32(1 / units)
    for row in range(len(hidden)):
        sums = squares = simd.splat(0)
        for i in range(0, width, LANES):
            values = simd.load(hidden, (row, i)) + simd.larger(simd.load(change, (row, i)), 0)
            simd.store(hidden, (row, i), values)
            sums += values
            squares += values * values
        mean = simd.total(sums) * share
        variance = max(simd.total(squares) * share - mean * mean, np.float32(0))
        gain = np.float32(1) / np.sqrt(variance + np.float32(NORM_EPSILON))
        for i in range(0, width, LANES):
            simd.store(out, (row, i), (simd.load(hidden, (row, i)) - mean) * gain)


@njit(cache=True)
def _add_delayed(paired: NDArray, spans: NDArray, history_row: int, delay: int) -> None:
    """Fill the right half of `paired` with the left half `delay` frames ago, stream by stream."""
    width = paired.shape[1] // 2
    start = 0
    for stream in range(len(spans)):
        count = spans[stream, 0]
        history = carray(simd.floats_at(spans[stream, 1]), (history_row + delay, width))
        # Position p of the stream's history followed by its new frames goes to new frame p, or
        # past those to the history for next time.
        for position in range(count + delay):
            for i in range(0, width, LANES):
                if position < delay:
                    values = simd.load(history, (history_row + position, i))
                else:
                    values = simd.load(paired, (start + position - delay, i))
                if position < count:
                    simd.store(paired, (start + position, width + i), values)
                else:
                    simd.store(history, (history_row + position - count, i), values)
        start += count
