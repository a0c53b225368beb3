"""Layers that multiply in bytes with the server's kernels, forwards and backwards.

That halves the time of an update, and the network learns to bear the server's rounding.
"""

from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

import digitwire_server.kernel_cache  # noqa: F401
from digitwire_server.acoustic.products import (
    COARSE,
    NO_FLOOR,
    PANEL,
    RUN,
    multiply_rounded,
    padded_width,
)

_TOP_LEVEL, _TOP_WEIGHT = COARSE.top_level, COARSE.top_weight
_TOP_RUN = (2**15 - 1) // _TOP_LEVEL - RUN  # of a run's weights of one sign, before rounding
_BLOCK = 16  # rows and columns that are transposed at once


class Linear(nn.Linear):
    def forward(self, input: Tensor) -> Tensor:
        return _linear(input, self.weight, self.bias)


class Convolution(nn.Conv1d):
    """Over the rows of [rows, channels], with zeros beyond the ends."""

    def forward(self, input: Tensor) -> Tensor:
        (taps,), (gap,), (stride,) = self.kernel_size, self.dilation, self.stride
        padded = functional.pad(input, (0, 0, taps // 2 * gap, taps // 2 * gap))
        windows = torch.cat([padded[tap * gap :][: len(input) : stride] for tap in range(taps)], 1)
        return _linear(windows, self.weight.transpose(1, 2).flatten(1), self.bias)


def _linear(inputs: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    if COARSE.dtype != np.int8 or any(size != padded_width(size) for size in weight.shape):
        return functional.linear(inputs, weight, bias)
    return _RoundedProduct.apply(inputs.contiguous(), weight.contiguous(), bias)


class _RoundedProduct(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, inputs: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        context.save_for_backward(inputs, weight)
        panels, terms = _packed(_transposed(weight.numpy(force=True)))
        terms[2] = 0 if bias is None else bias.numpy(force=True)
        return torch.from_numpy(_times(inputs.numpy(force=True), panels, terms))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        inputs, weight = (saved.numpy(force=True) for saved in context.saved_tensors)
        gradient = gradients[0].contiguous().numpy()
        of_inputs, of_weight, of_bias = context.needs_input_grad
        # Most rows of a gradient are near 0, which only the packed side rounds without bias.
        found = (
            _times(gradient, *_packed(weight)) if of_inputs else None,
            _transposed(_times(_transposed(inputs), *_packed(gradient))) if of_weight else None,
            gradient.sum(axis=0) if of_bias else None,
        )
        return tuple(None if array is None else torch.from_numpy(array) for array in found)


@njit(cache=True, nogil=True)
def _times(inputs: NDArray, panels: NDArray, terms: NDArray) -> NDArray:
    out = np.empty((len(inputs), terms.shape[1]), np.float32)
    multiply_rounded(inputs, NO_FLOOR, _TOP_LEVEL, panels, terms, out)
    return out


@njit(cache=True, nogil=True)
def _transposed(matrix: NDArray) -> NDArray:
    """With zeros after each row, up to whole runs."""
    rows, columns = matrix.shape
    out = np.empty((columns, -(-rows // (4 * RUN)) * 4 * RUN), np.float32)
    out[:, rows:] = 0
    for first in range(0, columns, _BLOCK):
        for row in range(rows):
            source = matrix[row, first:]
            for column in range(_BLOCK):
                out[first + column, row] = source[column]
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _units(weights: NDArray) -> NDArray:
    """What one step of each column is worth, so that no weight and no run is too large."""
    rows, columns = weights.shape
    units = np.full(columns, 1e-30, np.float32)
    for run in range(0, rows, 4 * RUN):
        sides = np.zeros((2, 2, columns), np.float32)
        for row in range(run, min(run + 4 * RUN, rows)):
            values, above, below = weights[row], sides[row // 2 % 2, 0], sides[row // 2 % 2, 1]
            for i in range(columns):
                above[i] += max(values[i], np.float32(0))
                below[i] += max(-values[i], np.float32(0))
                units[i] = max(units[i], abs(values[i]) * np.float32(1 / _TOP_WEIGHT))
        for side in sides.reshape(4, columns):
            for i in range(columns):
                units[i] = max(units[i], side[i] * np.float32(1 / _TOP_RUN))
    return units


@njit(cache=True, nogil=True, fastmath=True)
def _packed(weights: NDArray) -> tuple[NDArray, NDArray]:
    """As `products.packed` with no bias, and quick enough for each update."""
    rows, columns = weights.shape
    terms = np.zeros((3, columns), np.float32)
    terms[0] = _units(weights)
    gains, sums = np.float32(1) / terms[0], terms[1]
    groups = np.empty((columns // PANEL, -(-rows // (4 * RUN)) * RUN, PANEL), np.uint32)
    line = np.empty(columns, np.uint32)
    for group in range(groups.shape[1]):
        line[:] = 0
        for row in range(4 * group, min(4 * group + 4, rows)):
            values, shift = weights[row], np.uint32(8 * (row % 4))
            for i in range(columns):
                whole = np.rint(values[i] * gains[i])
                sums[i] += whole
                line[i] |= np.uint32(np.uint8(np.int32(whole))) << shift
        for panel in range(len(groups)):
            target, source = groups[panel, group], line[panel * PANEL :]
            for i in range(PANEL):
                target[i] = source[i]
    sums *= terms[0]
    return groups.view(np.int8), terms
