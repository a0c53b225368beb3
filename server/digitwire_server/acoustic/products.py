"""inputs @ weights + bias, on weights that are laid out once for this CPU's registers.

BLAS lays the weights out again in each call, and has no integers. Here each row of the inputs may
be rounded to even steps between its own extremes, and each column of the weights likewise, which
lets a CPU do two or four multiplications in the place of one. The sums of integers are exact, so
every CPU gives the same result, and a row's result depends on no other row.

Glossary
    levels   rounded inputs: input = least + step * level, with a (step, least) for each row
    panel    the columns that are summed at once, two registers wide
    group    the inputs that one lane takes at once, 4 bytes of them
    run      RUN groups of bytes. x86 without VNNI sums the first two of each in 16 bits, and
             likewise the last two. On any CPU the weights are kept small enough for that
    terms    [3, columns]: what one unit of a column's weights is worth, their sum, and the bias
"""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils, codegen, config
from numpy.typing import NDArray

import digitwire_server.kernel_cache  # noqa: F401
from digitwire_server import simd
from digitwire_server.simd import FUSABLE, INT32, LANES, address, padded, repeated

# LLVM knows of ARM's dot products by the CPU's name alone, and leaves them out of its features.
_ARMS_WITH_SDOT = re.compile(r"cortex-(a55|a7[5-8]|a[57]\d\d|x\d)|neoverse-|apple-m")


def features_of(cpu: str, listed: str) -> set[str]:
    features = set(listed.split(","))
    if _ARMS_WITH_SDOT.match(cpu) and not {"-neon", "-dotprod"} & features:
        features |= {"+neon", "+dotprod"}
    return features


_GIVEN_CPU, _GIVEN_FEATURES = config.CPU_NAME, config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = features_of(
    binding.get_host_cpu_name() if _GIVEN_CPU is None else _GIVEN_CPU,
    codegen.get_host_cpu_features() if _GIVEN_FEATURES is None else _GIVEN_FEATURES,
)
_HAS_VNNI = {"+avx512bw", "+avx512vnni"} <= _FEATURES
_HAS_AVX2 = {"+avx", "+avx2"} <= _FEATURES
_HAS_SDOT = {"+neon", "+dotprod"} <= _FEATURES
_REGISTER = 16 if "+avx512bw" in _FEATURES else 8 if {"+avx", "+neon"} & _FEATURES else 4  # lanes
PANEL = 2 * _REGISTER
_ROWS = 6  # with two registers each, they leave 4 of AVX2's 16 for the operands
RUN = 8
_SUMS_RUNS = _HAS_AVX2 and not _HAS_VNNI
_BYTE_ROWS = _ROWS // 2 if _SUMS_RUNS else _ROWS  # the runs' sums take as many registers again
NO_FLOOR = -np.inf


class Precision(NamedTuple):
    top_level: int
    top_weight: int
    dtype: type  # where the CPU lacks the integers' instructions, a wider type holds them


EXACT = Precision(0, 0, np.float32)
FINE = Precision(8191, 32767, np.int16 if _HAS_AVX2 else np.float32)
COARSE = Precision(127, 127, np.int8 if _HAS_AVX2 or _HAS_SDOT else np.float32)


def padded_width(columns: int) -> int:
    """Whole panels on any CPU."""
    return -(-columns // (2 * LANES)) * 2 * LANES


def packed(
    weights: NDArray, bias: NDArray | float, precision: Precision
) -> tuple[NDArray, NDArray]:
    """(panels, terms) of weights [..., inputs, columns], for `multiply` if EXACT, or else for
    `multiply_rounded`. The columns are padded, and for the latter the inputs too."""
    if not (weights.size and np.isfinite(weights).all()):
        raise ValueError("a weight is missing or not finite")
    if not precision.top_level:
        return laid_out(weights, 1.0, bias, precision)
    return laid_out(*rounded(weights, precision), bias, precision)


def rounded(weights: NDArray, precision: Precision) -> tuple[NDArray, NDArray]:
    """(whole weights, what one unit of each column is worth)."""
    *stack, inputs, columns = weights.shape
    weights = weights.astype(np.float64)
    # The second bound keeps any sum within 32 bits, with room for the weights' rounding.
    one_sided = np.maximum(weights.clip(0).sum(axis=-2), (-weights).clip(0).sum(axis=-2))
    unit = np.maximum(
        np.abs(weights).max(axis=-2) / precision.top_weight,
        one_sided / (2**31 // precision.top_level - inputs),
    ).clip(1e-30)
    whole = np.rint(weights / unit[..., None, :])
    if precision != COARSE:
        return whole, unit
    whole, shares = _fitted_to_runs(padded(whole, *stack, padded_width(inputs), columns))
    return whole[..., :inputs, :], unit / shares


def laid_out(
    weights: NDArray, unit: NDArray | float, bias: NDArray | float, precision: Precision
) -> tuple[NDArray, NDArray]:
    """As `packed`, of weights that are `rounded` already, which is far quicker."""
    *stack, inputs, columns = weights.shape
    terms = np.empty((*stack, 3, columns))
    terms[..., 0, :], terms[..., 2, :] = unit, bias
    terms[..., 1, :] = unit * weights.sum(axis=-2, dtype=np.float64)
    inputs = padded_width(inputs) if precision.top_level else inputs
    columns, group = padded_width(columns), 4 // np.dtype(precision.dtype).itemsize
    grid = padded(weights, *stack, inputs, columns, dtype=precision.dtype)
    grid = grid.reshape(*stack, -1, group, columns // PANEL, PANEL)
    shape = *stack, columns // PANEL, inputs // group, PANEL * group
    panels = padded(np.zeros([0] * len(shape)), *shape, dtype=precision.dtype)
    for member in range(group):
        panels[..., member::group] = grid[..., member, :, :].swapaxes(-2, -3)
    return panels, padded(terms, *stack, 3, columns)


def _fitted_to_runs(weights: NDArray) -> tuple[NDArray, NDArray]:
    """(whole weights with which no run can leave 16 bits, the share that each column kept)."""

    def one_sided(whole: NDArray) -> NDArray:
        runs = whole.reshape(*whole.shape[:-2], -1, RUN, 2, 2, whole.shape[-1])
        sizes, sums = np.abs(runs).sum(axis=(-4, -2)), runs.sum(axis=(-4, -2))
        return (sizes + np.abs(sums)).max(axis=(-3, -2)) / 2

    most = (2**15 - 1) // COARSE.top_level
    # Rounding may add a half to each of a sum's 2 * RUN weights.
    shares = np.where((sizes := one_sided(weights)) > most, (most - RUN) / sizes.clip(1), 1)
    fitted = np.rint(weights * shares[..., None, :])
    return fitted, np.abs(fitted).sum(axis=-2).clip(1) / np.abs(weights).sum(axis=-2).clip(1)


@njit(cache=True)
def multiply(inputs: NDArray, panels: NDArray, terms: NDArray, out: NDArray) -> None:
    for panel in range(len(panels)):
        for row in range(0, len(inputs), _ROWS):
            _fill_tile(inputs, None, panels, terms, out, row, panel)


@njit(cache=True, error_model="numpy")
def multiply_rounded(
    inputs: NDArray, floor: float, top_level: int, panels: NDArray, terms: NDArray, out: NDArray
) -> None:
    """Of max(inputs, floor)."""
    rows, width = inputs.shape
    levels, ranges = np.empty((rows, width), panels.dtype), np.empty((rows, 2), np.float32)
    for row in range(rows):
        low = high = simd.load(inputs, (row, 0))
        for i in range(LANES, width, LANES):
            values = simd.load(inputs, (row, i))
            low, high = simd.smaller(values, low), simd.larger(values, high)
        least = simd.smallest(simd.larger(low, floor))
        ranges[row, 0] = (simd.largest(simd.larger(high, floor)) - least) / top_level + 1e-30
        ranges[row, 1] = least
    for row in range(rows):
        gain, least = np.float32(1) / ranges[row, 0], ranges[row, 1]
        for i in range(0, width, LANES):
            raised = simd.larger(simd.load(inputs, (row, i)) - least, 0)
            simd.store_rounded(levels, (row, i), raised * gain)
    for panel in range(len(panels)):
        for row in range(0, rows, _BYTE_ROWS if panels.itemsize == 1 else _ROWS):
            _fill_tile(levels, ranges, panels, terms, out, row, panel)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *operands: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, operands)


def _as_integers(builder: ir.IRBuilder, bits: int, *vectors: ir.Value) -> list[ir.Value]:
    count = vectors[0].type.count * vectors[0].type.element.width // bits
    return [builder.bitcast(vector, ir.VectorType(ir.IntType(bits), count)) for vector in vectors]


def _add_products(builder: ir.IRBuilder, bits: int, sums: Any, inputs: Any, weights: Any) -> Any:
    """Each lane of `sums` gains the products of as many numbers of that size as it is wide."""
    if bits == 32:
        return builder.fadd(sums, builder.fmul(inputs, weights, flags=FUSABLE), flags=FUSABLE)
    if _HAS_VNNI:
        name = f"x86.avx512.vpdp{'busd' if bits == 8 else 'wssd'}.512"
        return _call(builder, name, sums.type, sums, inputs, weights)
    if _HAS_SDOT:
        return _add_dots(builder, sums, inputs, weights)
    if _REGISTER == 16:
        name = "x86.avx512.pmaddubs.w.512" if bits == 8 else "x86.avx512.pmaddw.d.512"
    else:
        name = "x86.avx2.pmadd.ub.sw" if bits == 8 else "x86.avx2.pmadd.wd"
    operands = _as_integers(builder, bits, inputs, weights)
    return builder.add(sums, _call(builder, name, sums.type, *operands))


def _add_dots(builder: ir.IRBuilder, *vectors: ir.Value) -> ir.Value:
    """ARM's registers have four lanes, so what is called one here is two."""
    halves = []
    for lanes in range(4), range(4, 8):
        mask = ir.VectorType(INT32, 4)(list(lanes))
        sums, *operands = (builder.shuffle_vector(vector, vector, mask) for vector in vectors)
        name = "aarch64.neon.sdot.v4i32.v16i8"
        halves.append(_call(builder, name, sums.type, sums, *_as_integers(builder, 8, *operands)))
    return builder.shuffle_vector(*halves, ir.VectorType(INT32, 8)(list(range(8))))


@simd.intrinsic
def _fill_tile(
    _: Any, levels: Any, ranges: Any, panels: Any, terms: Any, out: Any, row: Any, panel: Any
) -> Any:
    """One panel of a few rows, summed in registers. Rows past the last repeat it."""
    kinds, bits = (levels, ranges, panels, terms, out), panels.dtype.bitwidth
    if levels.dtype != panels.dtype or {levels.layout, panels.layout, out.layout} != {"C"}:
        return None
    height = _BYTE_ROWS if bits == 8 else _ROWS
    lane = ir.FloatType() if bits == 32 else INT32
    register, floats = ir.VectorType(lane, _REGISTER), ir.VectorType(ir.FloatType(), _REGISTER)

    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> None:
        number = context.get_value_type(types.intp)
        of_levels, of_ranges, of_panels, of_terms, of_out = range(5)

        def place(array: int, item: ir.Type, *index: Any) -> ir.Value:
            indices = [number(i) if isinstance(i, int) else i for i in index]
            return address(context, builder, kinds[array], values[array], indices, item)

        def read(array: int, item: ir.Type, *index: Any) -> ir.Value:
            value = builder.load(place(array, item, *index), align=4)
            return value if isinstance(item, ir.VectorType) else repeated(builder, value, _REGISTER)

        def length(array: int, axis: int) -> ir.Value:
            fields = context.make_array(kinds[array])(context, builder, values[array])
            return builder.extract_value(fields.shape, axis)

        def plus_product(start: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
            return _add_products(builder, 32, start, a, b)

        first_row, its_panel = values[5:]
        last_row = builder.sub(length(of_levels, 0), number(1))
        rows = [builder.add(first_row, number(i)) for i in range(height)]
        rows = [builder.select(builder.icmp_signed("<", r, last_row), r, last_row) for r in rows]
        group = 32 // bits

        def zeros(kind: ir.Type) -> list[list[ir.Value]]:
            return [[cgutils.alloca_once_value(builder, kind(None)) for _ in "ab"] for _ in rows]

        def add(slot: ir.Value, size: int, inputs: ir.Value, weights: ir.Value) -> None:
            builder.store(_add_products(builder, size, builder.load(slot), inputs, weights), slot)

        def add_group(tile: list[list[ir.Value]], index: ir.Value) -> None:
            halves = [
                read(of_panels, register, its_panel, index, start * group)
                for start in (0, _REGISTER)
            ]
            for its_row, sums in zip(rows, tile, strict=True):
                inputs = read(of_levels, lane, its_row, builder.mul(index, number(group)))
                for slot, half in zip(sums, halves, strict=True):
                    add(slot, bits, inputs, half)

        tile, groups = zeros(register), length(of_panels, 1)
        if bits == 8 and _SUMS_RUNS:
            shorts = ir.VectorType(ir.IntType(16), PANEL)
            with cgutils.for_range(builder, builder.udiv(groups, number(RUN))) as loop:
                run, first = zeros(shorts), builder.mul(loop.index, number(RUN))
                for index in range(RUN):
                    add_group(run, builder.add(first, number(index)))
                for slot, short_sums in zip(chain(*tile), chain(*run), strict=True):
                    add(slot, 16, builder.load(short_sums), shorts([1] * PANEL))
        else:
            with cgutils.for_range(builder, groups) as loop:
                add_group(tile, loop.index)

        for half in range(2):
            column = builder.add(builder.mul(its_panel, number(PANEL)), number(half * _REGISTER))
            unit, weight_sum, bias = (read(of_terms, floats, term, column) for term in range(3))
            for its_row, sums in zip(rows, tile, strict=True):
                result = builder.load(sums[half])
                if ranges == types.none:
                    result = builder.fadd(result, bias)
                else:
                    step, least = (read(of_ranges, floats.element, its_row, i) for i in range(2))
                    result = result if bits == 32 else builder.sitofp(result, floats)
                    start = plus_product(bias, least, weight_sum)
                    result = plus_product(start, builder.fmul(result, step), unit)
                builder.store(result, place(of_out, floats, its_row, column), align=4)

    return types.void(*kinds, types.intp, types.intp), generate
