"""The steps of a transformer, for its kernels. Every array is [rows, a whole number of vectors]."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

import digitwire_server.kernel_cache  # noqa: F401
from digitwire_server import simd
from digitwire_server.acoustic.products import COARSE, NO_FLOOR, multiply_rounded
from digitwire_server.listener.shape import HEAD_WIDTH
from digitwire_server.simd import LANES

_COARSE_LEVEL = COARSE.top_level
_NORM_EPSILON = 1e-5
# A kernel is compiled anew for each constant that it is called with, unless that is an np.int64.
Number = int | np.int64
NEVER = -1e30  # a score that a softmax passes over


@njit(cache=True)
def product(inputs: NDArray, panels: NDArray, terms: NDArray, top_level: Number) -> NDArray:
    out = np.empty((len(inputs), terms.shape[1]), np.float32)
    multiply_rounded(inputs, NO_FLOOR, int(top_level), panels, terms, out)
    return out


@njit(cache=True)
def layer_product(inputs: NDArray, stack: tuple[NDArray, NDArray], layer: int) -> NDArray:
    return product(inputs, stack[0][layer], stack[1][layer], np.int64(_COARSE_LEVEL))


@njit(cache=True)
def convolution(inputs: NDArray, panels: NDArray, terms: NDArray, shape: NDArray) -> NDArray:
    """Over time, with zeros beyond the ends. The inputs may have any width. `shape` holds the
    taps, the gap between them, the stride and the top level of the inputs."""
    width, taps, gap, stride = inputs.shape[1], shape[0], shape[1], shape[2]
    columns = -(-taps * width // (2 * LANES)) * 2 * LANES
    windows = np.zeros((len(inputs) // stride, columns), np.float32)
    for row in range(len(windows)):
        for tap in range(taps):
            source = row * stride + (tap - taps // 2) * gap
            if 0 <= source < len(inputs):
                window, given = windows[row, tap * width :], inputs[source]
                for column in range(width):
                    window[column] = given[column]
    return product(windows, panels, terms, shape[3])


@njit(cache=True)
def add(total: NDArray, more: NDArray) -> None:
    for row in range(len(total)):
        for i in range(0, total.shape[1], LANES):
            simd.store(total, (row, i), simd.load(total, (row, i)) + simd.load(more, (row, i)))


@njit(cache=True)
def gelu(values: NDArray) -> NDArray:
    """In place. The normal distribution's tail is the exponential of a cubic, to within 2e-4."""
    for row in range(len(values)):
        for i in range(0, values.shape[1], LANES):
            x = simd.load(values, (row, i))
            size = simd.smaller(simd.larger(x, 0 - x), 6)
            log_tail = ((size * -0.01781752 - 0.34364448) * size - 0.78504152) * size - 0.69488262
            simd.store(values, (row, i), simd.larger(x, 0) - size * simd.exp_of_negative(log_tail))
    return values


@njit(cache=True, error_model="numpy")
def normalised(values: NDArray, norm: NDArray) -> NDArray:
    out, width = np.empty_like(values), values.shape[1]
    for row in range(len(values)):
        sums = squares = simd.splat(0)
        for i in range(0, width, LANES):
            x = simd.load(values, (row, i))
            sums, squares = sums + x, squares + x * x
        mean = simd.total(sums) / width
        gain = 1 / np.sqrt(max(0.0, simd.total(squares) / width - mean * mean) + _NORM_EPSILON)
        for i in range(0, width, LANES):
            x = (simd.load(values, (row, i)) - mean) * gain
            simd.store(out, (row, i), x * simd.load(norm, (0, i)) + simd.load(norm, (1, i)))
    return out


@njit(cache=True, error_model="numpy")
def softmax_row(scores: NDArray, row: Number, count: int) -> None:
    """In place, over the first `count`. Only whole vectors that hold one of those are touched."""
    for i in range(count, -(-count // LANES) * LANES):
        scores[row, i] = NEVER
    tops, sums = simd.splat(NEVER), simd.splat(0)
    for i in range(0, count, LANES):
        tops = simd.larger(simd.load(scores, (row, i)), tops)
    top = simd.largest(tops)
    for i in range(0, count, LANES):
        odds = simd.exp_of_negative(simd.load(scores, (row, i)) - top)
        simd.store(scores, (row, i), odds)
        sums += odds
    share = 1 / simd.total(sums)
    for i in range(0, count, LANES):
        simd.store(scores, (row, i), simd.load(scores, (row, i)) * share)


@njit(cache=True)
def split_heads(source: NDArray, first: Number, width: int) -> tuple[NDArray, NDArray]:
    """The keys and then the values, which `source` holds from column `first` on, in panels of one
    vector: [heads, vectors of rows, HEAD_WIDTH, LANES] and [heads, vectors, rows, LANES]."""
    rows, heads = len(source), width // HEAD_WIDTH
    keys = np.zeros((heads, -(-rows // LANES), HEAD_WIDTH, LANES), np.float32)
    values = np.empty((heads, HEAD_WIDTH // LANES, rows, LANES), np.float32)
    for head in range(heads):
        start = first + head * HEAD_WIDTH
        for row in range(rows):
            panel, lane, key = keys[head, row // LANES], row % LANES, source[row, start:]
            for i in range(HEAD_WIDTH):
                panel[i, lane] = key[i]
            for part in range(HEAD_WIDTH // LANES):
                value = simd.load(source, (row, start + width + part * LANES))
                simd.store(values, (head, part, row, 0), value)
    return keys, values


@njit(cache=True)
def attend(queries: NDArray, keys: NDArray, values: NDArray) -> tuple[NDArray, NDArray]:
    """(the mixed values, the first head's attention). The queries are a row's first columns."""
    rows, heads = len(queries), len(keys)
    mixed = np.empty((rows, heads * HEAD_WIDTH), np.float32)
    shares = np.empty((rows, keys.shape[1] * LANES), np.float32)
    for head in range(heads - 1, -1, -1):
        _times_panels(queries, head * HEAD_WIDTH, keys[head], shares, np.int64(0))
        for row in range(rows):
            softmax_row(shares, row, values.shape[2])
        _times_panels(shares, np.int64(0), values[head], mixed, head * HEAD_WIDTH)
    return mixed, shares


@njit(cache=True)
def _times_panels(
    left: NDArray, first: Number, panels: NDArray, out: NDArray, column: Number
) -> None:
    """Five rows at a time, whose sums stay in registers. Rows past the last repeat it."""
    last = len(left) - 1
    for r0 in range(0, len(left), 5):
        r1, r2, r3, r4 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last), min(r0 + 4, last)
        a0, a1, a2 = left[r0, first:], left[r1, first:], left[r2, first:]
        a3, a4 = left[r3, first:], left[r4, first:]
        for panel in range(len(panels)):
            s0 = s1 = s2 = s3 = s4 = simd.splat(0)
            for i in range(panels.shape[1]):
                right = simd.load(panels, (panel, i, 0))
                s0, s1, s2 = s0 + right * a0[i], s1 + right * a1[i], s2 + right * a2[i]
                s3, s4 = s3 + right * a3[i], s4 + right * a4[i]
            at = column + panel * LANES
            simd.store(out, (r0, at), s0)
            simd.store(out, (r1, at), s1)
            simd.store(out, (r2, at), s2)
            simd.store(out, (r3, at), s3)
            simd.store(out, (r4, at), s4)
