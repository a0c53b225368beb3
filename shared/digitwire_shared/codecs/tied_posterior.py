"""Stadermann and Rigoll's codec: a small network on the device names the likeliest four sounds."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from digitwire_shared.codecs.base import Codec, Quantizer
from digitwire_shared.frontend import MAX_STEP, NUM_FEATURES

MAX_CLASSES = 64
_SENT = 4
_WINDOW = 9  # computed frames, the newest last
INPUT_WIDTH = _WINDOW * NUM_FEATURES + MAX_STEP
_MEAN_FRAMES = 150
_PRIOR_FRAMES = 5
_LEVELS_PER_NAT = 3.5  # level n stands for the probability exp(-n / 3.5)


def label_delay(step: int) -> int:
    """The network names the sound this many computed frames back, so it has heard both sides."""
    return 4 // step


class NetworkInputs:
    """For one stream: the latest frames less their running mean, and D as a one-hot vector."""

    def __init__(self, prior: NDArray) -> None:
        self._prior = prior
        self._past = np.zeros((0, NUM_FEATURES))

    def push(self, features: NDArray, step: int) -> NDArray[np.float64]:
        inputs = np.zeros((len(features), INPUT_WIDTH))
        if len(features):
            known = np.concatenate((self._past, features))
            ends = np.arange(len(self._past), len(known)) + 1
            starts = np.maximum(ends - _MEAN_FRAMES, 0)
            sums = np.concatenate((np.zeros((1, NUM_FEATURES)), known.cumsum(axis=0)))
            means = sums[ends] - sums[starts] + _PRIOR_FRAMES * self._prior
            means /= (ends - starts + _PRIOR_FRAMES)[:, None]
            padded = np.concatenate((known[[0] * (_WINDOW - 1)], known))
            windows = sliding_window_view(padded, _WINDOW, axis=0)[len(self._past) :]
            inputs[:, :-MAX_STEP] = (windows - means[:, :, None]).reshape(len(features), -1)
            inputs[:, step - 1 - MAX_STEP] = 1
            self._past = known[-_MEAN_FRAMES:]
        return inputs


class TiedPosteriorCodec(Codec):
    """Arrays: `prior` [14], `hidden` [INPUT_WIDTH, H] and `output` [H, classes], with biases."""

    kind = "tied-posterior"
    field_bits = (6, 5) * _SENT  # a class and its probability's level, likeliest first

    def __init__(self, arrays: Mapping[str, NDArray]) -> None:
        super().__init__(arrays)
        self._prior = arrays["prior"].reshape(NUM_FEATURES)
        self._hidden = arrays["hidden"].reshape(INPUT_WIDTH, -1).astype(np.float64)
        self._hidden_bias = arrays["hidden_bias"].reshape(self._hidden.shape[1])
        self._output = arrays["output"].reshape(len(self._hidden_bias), -1).astype(np.float64)
        self._output_bias = arrays["output_bias"].reshape(self._output.shape[1])
        if not _SENT <= len(self._output_bias) <= MAX_CLASSES:
            raise ValueError("the network has too few or too many classes")

    def quantizer(self) -> Quantizer:
        inputs = NetworkInputs(self._prior)
        return lambda features, step: self.quantize_inputs(inputs.push(features, step))

    def quantize_inputs(self, inputs: NDArray) -> NDArray[np.uint8]:
        hidden = np.maximum(inputs @ self._hidden + self._hidden_bias, 0)
        logits = hidden @ self._output + self._output_bias
        logits -= logits.max(axis=1, keepdims=True)
        surprises = np.log(np.exp(logits).sum(axis=1, keepdims=True)) - logits
        codes = np.empty((len(inputs), 2 * _SENT), np.uint8)
        codes[:, ::2] = best = surprises.argsort(axis=1, kind="stable")[:, :_SENT]
        levels = np.take_along_axis(surprises, best, axis=1) * _LEVELS_PER_NAT
        codes[:, 1::2] = np.minimum(np.round(levels), 31)
        return codes

    def decode(self, codes: NDArray[np.uint8]) -> NDArray[np.float32]:
        """Posteriors [T, MAX_CLASSES], zero but for those sent."""
        posteriors = np.zeros((len(codes), MAX_CLASSES), np.float32)
        np.put_along_axis(posteriors, codes[:, ::2], np.exp(codes[:, 1::2] / -_LEVELS_PER_NAT), 1)
        return posteriors
