"""A streaming network that runs once for every block of 40 ms, whatever D is.

It reads the rebuilt full-rate statics, so it learns one time scale, and it gives a row of scores
for each 20 ms. A received frame takes the row that it falls in. With norm as the RMS norm:

    hidden = input @ first + bias
    hidden += the speaker's shift, if there is a profile
    mixed = each unit's own filter over norm(hidden) of the blocks around        for each layer,
    hidden += relu(mixed @ widen + bias) @ narrow                                some looking ahead
    scores = norm(hidden) @ last + bias

One more score follows: the logarithm of the summed odds of the outputs from `first_pooled` on.
All products but the first are rounded to 8 bits.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numba import carray, njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream
from digitwire_server.acoustic.block_speakers import read_shifts
from digitwire_server.acoustic.block_weights import as_multiplied, filter_strengths
from digitwire_server.acoustic.features import FeatureRecipe, FeatureStream
from digitwire_server.acoustic.neural import NORM_EPSILON
from digitwire_server.acoustic.products import (
    COARSE,
    EXACT,
    NO_FLOOR,
    multiply,
    multiply_rounded,
    packed,
    padded_width,
)
from digitwire_server.frames import Frames
from digitwire_server.pruning import Pruning
from digitwire_server.simd import LANES, padded

STRIDE = 4  # full-rate frames in a block
PHASES = 2  # rows of scores for a block
FRAMES_PER_ROW = STRIDE // PHASES
_MAX_TAPS = 16
_BATCH = 128  # blocks that go through the layers together, to stay in the cache
_UNENDED = 1 << 60
_NEVER = -1e30


class _BlockStream(FeatureStream):
    """The layers hand on a block `delay` blocks after it went in."""

    def __init__(
        self, recipe: FeatureRecipe, history_shape: tuple[int, ...], delay: int, shifts: NDArray
    ) -> None:
        super().__init__(recipe)
        # Each layer's latest inputs, oldest first. Zeros stand for blocks outside the stream.
        self._history = np.zeros(history_shape, np.float32)
        self._shifts = shifts  # the speaker's, for each layer
        self.addresses = self._history.ctypes.data, shifts.ctypes.data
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
        self.picks = (times[:ready] - start) // FRAMES_PER_ROW
        return times[:ready], inputs


class BlockModel(AcousticModel):
    """Arrays: `filters`, `lookahead` and `prior` (see FeatureRecipe); `first` [inputs, H] and
    `first_bias`; for L layers, `lookaheads` [L], `taps` [L, K, H], `widen` [L, H, I],
    `widen_bias` and `narrow` [L, I, H]; `last` [H, PHASES * outputs] and `last_bias` [outputs];
    `first_pooled`; and `offsets` [outputs + 1], which are added after the pooling.
    `block_weights.py` has the matrices' smaller form."""

    kind = "blocks"
    accepts_profiles = True
    pruning = Pruning(entry_misfit=5.5, entry_beam=9, foresight=2, talk_margin=4)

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
        width, columns = padded_width(hidden), padded_width(outputs)
        filters = weights("taps", depth, taps, hidden) / filter_strengths(arrays).transpose(0, 2, 1)
        widen = as_multiplied(arrays, "widen").reshape(depth, hidden, inner)
        narrow = as_multiplied(arrays, "narrow").reshape(depth, inner, hidden)
        last = as_multiplied(arrays, "last").reshape(hidden, PHASES, outputs)
        last = padded(last, hidden, PHASES, columns)
        last_bias = np.tile(padded(weights("last_bias", outputs), columns), PHASES)
        self._first = packed(
            weights("first", self.recipe.width, hidden), weights("first_bias", hidden), EXACT
        )
        self._layers = (
            hidden, COARSE.top_level, lookaheads, padded(filters, depth, taps, width),
            *packed(widen, weights("widen_bias", depth, inner), COARSE),
            *packed(narrow, 0, COARSE),
            *packed(last.reshape(hidden, -1), last_bias, COARSE),
        )  # fmt: skip
        unpooled = np.full(columns, _NEVER, np.float32)
        unpooled[first_pooled:outputs] = 0
        self._offsets = weights("offsets", outputs + 1)
        self._head = self._offsets, unpooled, first_pooled
        self._history_shape, self._delay = (depth, taps - 1, width), int(lookaheads.sum())
        self._no_shifts = np.zeros((depth, width), np.float32)

    def open(self, profile: Arrays | None = None) -> InputStream:
        shifts = self._no_shifts
        if profile is not None:
            shifts = padded(read_shifts(profile, (len(shifts), self._layers[0])), *shifts.shape)
        return _BlockStream(self.recipe, self._history_shape, self._delay, shifts)

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        own = cast(Sequence[_BlockStream], streams)
        scores = np.empty((sum(len(s.picks) for s in own), len(self._offsets)), np.float32)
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
            (len(blocks), own.first_block, own.end_block, len(own.picks), *own.addresses)
            for own, blocks in zip(streams, inputs, strict=True)
        ])  # fmt: skip
        hidden = np.empty((sum(map(len, inputs)), self._history_shape[2]), np.float32)
        multiply(np.concatenate(inputs), *self._first, hidden)  # stream after stream
        logits = _through_layers(hidden, spans, *self._layers)
        picks = np.concatenate([stream.picks for stream in streams])
        _pick_rows(logits, spans, self._delay, picks, *self._head, scores)
        return len(picks)


@njit(cache=True, error_model="numpy")
def _through_layers(
    hidden: NDArray,
    spans: NDArray,
    units: int,
    top_level: int,
    lookaheads: NDArray,
    taps: NDArray,
    widen: NDArray,
    widen_terms: NDArray,
    narrow: NDArray,
    narrow_terms: NDArray,
    last: NDArray,
    last_terms: NDArray,
) -> NDArray:
    """`spans` holds each stream's (blocks, first block, end block, picks, and the addresses of its
    history and shifts). Rows are padded with zeros after the `units`."""
    rows, width = hidden.shape
    mixed, change = np.empty((rows, width), np.float32), np.empty((rows, width), np.float32)
    inner = np.empty((rows, widen_terms.shape[2]), np.float32)
    recent = np.empty((2, rows + taps.shape[1], width), np.float32)
    delay = int(np.int64(0))  # a literal would have _mix compiled twice
    for layer in range(len(taps)):
        used = _mix(hidden, change, spans, layer, delay, lookaheads, taps, units, recent, mixed)
        delay += lookaheads[layer]
        multiply_rounded(mixed[:used], NO_FLOOR, top_level, widen[layer], widen_terms[layer], inner)
        multiply_rounded(inner[:used], 0.0, top_level, narrow[layer], narrow_terms[layer], change)
    first = used = 0
    for stream in range(len(spans)):
        for row in range(*_within(spans[stream], delay)):
            squares = simd.splat(0)
            for i in range(0, width, LANES):
                values = simd.load(hidden, (first + row, i)) + simd.load(change, (used, i))
                simd.store(mixed, (used, i), values)
                squares += values * values
            gain = _gain(simd.total(squares), units)
            for i in range(0, width, LANES):
                simd.store(mixed, (used, i), simd.load(mixed, (used, i)) * gain)
            used += 1
        first += spans[stream, 0]
    logits = np.empty((used, last_terms.shape[1]), np.float32)
    multiply_rounded(mixed[:used], NO_FLOOR, top_level, last, last_terms, logits)
    return logits


@njit(cache=True, inline="always")
def _within(span: NDArray, delay: int) -> tuple[int, int]:
    """The range of a stream's rows that, so delayed, lie between its start and its end. Only those
    go through the products."""
    oldest = span[1] - delay
    start = min(max(0, -oldest), span[0])
    return start, max(start, min(span[0], span[2] - oldest))


@njit(cache=True, error_model="numpy")
def _mix(
    hidden: NDArray,
    change: NDArray,
    spans: NDArray,
    layer: int,
    delay: int,
    lookaheads: NDArray,
    taps: NDArray,
    units: int,
    recent: NDArray,
    mixed: NDArray,
) -> int:
    """Add the `change` of the layer before to `hidden`, fill `mixed`, and delay `hidden` by the
    layer's lookahead. `recent` takes a stream's history and new rows: as they are, and normalised.
    Returns how many rows `mixed` has.
    """
    depth, kept, width = len(taps), taps.shape[1] - 1, taps.shape[2]
    first = taken = used = 0
    for stream in range(len(spans)):
        history = carray(simd.floats_at(spans[stream, 4]), (depth, kept, width))
        shifts = carray(simd.floats_at(spans[stream, 5]), (depth, width))
        count, (start, end) = spans[stream, 0], _within(spans[stream], delay)
        for position in range(kept + count):
            row, exists = first + position - kept, start <= position - kept < end
            squares = simd.splat(0)
            for i in range(0, width, LANES):
                if position < kept:
                    values = simd.load(history, (layer, position, i))
                elif not exists:
                    values = simd.splat(0)
                else:
                    values = simd.load(hidden, (row, i)) + simd.load(shifts, (layer, i))
                    if layer:
                        values += simd.load(change, (taken, i))
                simd.store(recent, (0, position, i), values)
                squares += values * values
            taken += exists
            gain = _gain(simd.total(squares), units)
            for i in range(0, width, LANES):
                simd.store(recent, (1, position, i), simd.load(recent, (0, position, i)) * gain)
        centre = kept - lookaheads[layer]
        for row in range(*_within(spans[stream], delay + lookaheads[layer])):
            for i in range(0, width, 2 * LANES):
                j = i + LANES
                left = right = simd.splat(0)
                for tap in range(kept + 1):
                    left += simd.load(taps, (layer, tap, i)) * simd.load(recent, (1, row + tap, i))
                    right += simd.load(taps, (layer, tap, j)) * simd.load(recent, (1, row + tap, j))
                simd.store(mixed, (used, i), left)
                simd.store(mixed, (used, j), right)
                simd.store(hidden, (first + row, i), simd.load(recent, (0, row + centre, i)))
                simd.store(hidden, (first + row, j), simd.load(recent, (0, row + centre, j)))
            used += 1
        for row in range(kept):
            for i in range(0, width, LANES):
                simd.store(history, (layer, row, i), simd.load(recent, (0, count + row, i)))
        first += count
    return used


@njit(cache=True, error_model="numpy", inline="always")
def _gain(squares: np.float32, units: int) -> np.float32:
    return np.float32(1) / np.sqrt(squares / np.float32(units) + np.float32(NORM_EPSILON))


@njit(cache=True, error_model="numpy")
def _pick_rows(
    logits: NDArray,
    spans: NDArray,
    delay: int,
    picks: NDArray,
    offsets: NDArray,
    unpooled: NDArray,
    first_pooled: int,
    scores: NDArray,
) -> None:
    """`unpooled` is 0 for the pooled outputs, and _NEVER for the others and the padding."""
    outputs, columns = len(offsets) - 1, len(unpooled)
    pooled = range(first_pooled - first_pooled % LANES, columns, LANES)
    row = first = 0
    for stream in range(len(spans)):
        skipped, end = _within(spans[stream], delay)
        for _ in range(spans[stream, 3]):
            block, start = first - skipped + picks[row] // PHASES, picks[row] % PHASES * columns
            for i in range(0, outputs - LANES + 1, LANES):
                values = simd.load(logits, (block, start + i)) + simd.load(offsets, (i,))
                simd.store(scores, (row, i), values)
            for i in range(outputs - outputs % LANES, outputs):
                scores[row, i] = logits[block, start + i] + offsets[i]
            tops, odds = simd.splat(_NEVER), simd.splat(0)
            for i in pooled:
                values = simd.load(logits, (block, start + i)) + simd.load(unpooled, (i,))
                tops = simd.larger(values, tops)
            top = simd.largest(tops)
            for i in pooled:
                values = simd.load(logits, (block, start + i)) + simd.load(unpooled, (i,))
                odds += simd.exp_of_negative(values - top)
            scores[row, outputs] = top + np.log(simd.total(odds)) + offsets[outputs]
            row += 1
        first += end - skipped
