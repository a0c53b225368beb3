"""A streaming time-delay network, run once for each received frame.

All of its look-ahead is in the input window. Each residual layer then sees the normalised hidden
vector of this frame and of the frame received `delay` frames earlier:

    hidden = relu(input @ first + bias)
    hidden += relu([norm(hidden), norm(hidden) delayed] @ layer + bias)      for each layer
    scores = norm(hidden) @ last + bias
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream
from digitwire_server.acoustic.features import FeatureRecipe, FeatureStream

NORM_EPSILON = 1e-5
_MAX_DELAY = 64
_BLOCK = 384  # frames of a batch that go through the layers together, to stay in the cache


class _NeuralStream(FeatureStream):
    def __init__(self, recipe: FeatureRecipe, history_shape: tuple[int, int]) -> None:
        super().__init__(recipe)
        # Each layer's last `delay` normalised vectors, oldest first, layer after layer.
        self.history = np.zeros(history_shape, np.float32)


class NeuralModel(AcousticModel):
    """Arrays: `filters`, `lookahead` and `prior` (see FeatureRecipe); `delays` [L]; `first`
    [inputs, H], `layers` [L, 2 H, H] and `last` [H, outputs], each with its `*_bias`."""

    kind = "tdnn"

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self.recipe = FeatureRecipe(
            arrays["filters"], int(arrays["lookahead"]), arrays["prior"], with_context=True
        )
        self._delays = [int(delay) for delay in arrays["delays"]]
        if not all(1 <= delay <= _MAX_DELAY for delay in self._delays):
            raise ValueError("a layer's delay is out of range")
        depth, hidden = len(self._delays), len(arrays["first_bias"])

        def weights(name: str, *shape: int) -> NDArray[np.float32]:
            return np.ascontiguousarray(arrays[name].reshape(shape), np.float32)

        self._first = weights("first", self.recipe.width, hidden)
        self._layers = list(weights("layers", depth, 2 * hidden, hidden))
        self._biases = [weights("first_bias", hidden), *weights("layers_bias", depth, hidden)]
        self._last = weights("last", hidden, -1)
        self._last_bias = weights("last_bias", self._last.shape[1])
        self._history_shape = (sum(self._delays), hidden)

    def open(self, profile: Arrays | None = None) -> InputStream:
        return _NeuralStream(self.recipe, self._history_shape)

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        scores = np.empty((sum(map(len, inputs)), len(self._last_bias)), np.float32)
        first = row = rows = 0
        for index, stream_inputs in enumerate(inputs, 1):
            rows += len(stream_inputs)
            if rows >= _BLOCK or index == len(inputs):
                block = cast(Sequence[_NeuralStream], streams[first:index])
                self._forward(block, inputs[first:index], scores[row : row + rows])
                first, row, rows = index, row + rows, 0
        scores += self._last_bias
        return scores

    def _forward(
        self, streams: Sequence[_NeuralStream], inputs: Sequence[NDArray], scores: NDArray
    ) -> None:
        counts = np.array([len(stream_inputs) for stream_inputs in inputs])
        histories = np.array([stream.history for stream in streams])
        change = np.concatenate(inputs) @ self._first
        hidden = np.zeros_like(change)
        width = hidden.shape[1]
        paired = np.empty((len(hidden), 2 * width), np.float32)
        history_row = 0
        for layer, bias, delay in zip(self._layers, self._biases, self._delays, strict=False):
            _add_and_normalise(hidden, change, bias, paired)
            _add_delayed(paired, counts, histories, history_row, delay)
            np.matmul(paired, layer, out=change)
            history_row += delay
        _add_and_normalise(hidden, change, self._biases[-1], paired)
        np.matmul(paired[:, :width], self._last, out=scores)
        for stream, history in zip(streams, histories, strict=True):
            stream.history[:] = history


@njit(cache=True, fastmath=True, error_model="numpy")
def _add_and_normalise(hidden: NDArray, change: NDArray, bias: NDArray, paired: NDArray) -> None:
    """hidden += relu(change + bias); the left half of `paired` becomes norm(hidden)."""
    width = hidden.shape[1]
    zero = np.float32(0)
    for row in range(len(hidden)):
        total = squares = zero
        for i in range(width):
            value = hidden[row, i] + max(change[row, i] + bias[i], zero)
            hidden[row, i] = value
            total += value
            squares += value * value
        mean = np.float32(total / width)
        gain = np.float32(1 / np.sqrt(max(squares / width - mean * mean, 0) + NORM_EPSILON))
        for i in range(width):
            paired[row, i] = (hidden[row, i] - mean) * gain


@njit(cache=True)
def _add_delayed(
    paired: NDArray, counts: NDArray, histories: NDArray, history_row: int, delay: int
) -> None:
    """Fill the right half of `paired` with the left half `delay` frames ago, stream by stream."""
    width = histories.shape[2]
    start = 0
    for stream, count in enumerate(counts):
        history = histories[stream, history_row : history_row + delay]
        # Position p of the stream's history followed by its new frames goes to new frame p, or
        # past those to the history for next time.
        for position in range(count + delay):
            source = history[position] if position < delay else paired[start + position - delay]
            if position < count:
                target = paired[start + position, width:]
            else:
                target = history[position - count]
            for i in range(width):
                target[i] = source[i]
        start += count
