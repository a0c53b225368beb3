"""Vectors of 16 floats for kernels, which LLVM fits to the registers of any CPU.

numba's own vectoriser gives up on short rows, and is free to sum in any order. Here `+`, `-` and
`*` work lane by lane, and a number stands for 16 copies of itself. Nothing checks bounds, so rows
are padded to whole vectors. But for `padded`, the functions exist only inside kernels.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

LANES = 16
INT32 = ir.IntType(32)
FUSABLE = ("contract",)  # a product and a sum may become one instruction
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(INT32, LANES)
_CACHE_LINE = 64  # bytes
_ROUNDER = 2.0**23  # in a sum with it, a float's low bits are the nearest whole number

intrinsic: Callable[[Callable], Any] = (
    extending.intrinsic
)  # whose first argument is not the caller's
Operation = Callable[..., ir.Value]  # of a builder and vectors


class _Vector(types.Type):
    pass


_VECTOR = _Vector("float32x16")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def padded(array: NDArray, *shape: int, dtype: DTypeLike = np.float32) -> NDArray:
    """A copy that starts on a cache line, with zeros after each axis up to `shape`."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    copy = memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)
    copy[tuple(map(slice, array.shape))] = array
    return copy


def address(
    context: Any, builder: ir.IRBuilder, kind: Any, array: ir.Value, index: Sequence, item: ir.Type
) -> ir.Value:
    """Of array[index], as a pointer to `item`."""
    fields = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, fields, index)
    return builder.bitcast(pointer, item.as_pointer())


def repeated(builder: ir.IRBuilder, value: ir.Value, lanes: int) -> ir.Value:
    empty = ir.VectorType(value.type, lanes)(ir.Undefined)
    first = builder.insert_element(empty, value, INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(INT32, lanes)(None))


def _constant(number: float, kind: ir.Type = _FLOATS) -> ir.Value:
    return kind([float(number)] * LANES if kind == _FLOATS else float(number))


def _as_vector(context: Any, builder: ir.IRBuilder, value: ir.Value, kind: Any) -> ir.Value:
    if kind == _VECTOR:
        return value
    return repeated(builder, context.cast(builder, value, kind, types.float32), LANES)


def _place(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence, item: Any) -> Any:
    """For a call that starts with an array and a tuple of indices."""
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), call.args[1], strict=True)
    ]
    return address(context, builder, call.args[0], values[0], index, item)


def _is_place(array: Any, index: Any) -> bool:
    return array.layout == "C" and array.ndim == len(index)


@intrinsic
def floats_at(_: Any, place: Any) -> Any:
    """An array's `ctypes.data` as a pointer, for `numba.carray`. The caller keeps the array alive.

    So a kernel can change the arrays of many streams, which are slow to copy or to pass as a list.
    """

    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> ir.Value:
        return builder.inttoptr(values[0], ir.FloatType().as_pointer())

    return types.CPointer(types.float32)(types.intp), generate


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 floats from array[index] on."""

    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> ir.Value:
        return builder.load(_place(context, builder, call, values, _FLOATS), align=4)

    if _is_place(array, index) and array.dtype == types.float32:
        return _VECTOR(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> None:
        floats = _as_vector(context, builder, values[2], vector)
        builder.store(floats, _place(context, builder, call, values, _FLOATS), align=4)

    if _is_place(array, index) and array.dtype == types.float32:
        return types.void(array, index, vector), generate


@intrinsic
def store_rounded(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Into integers or floats. No lane may be negative."""

    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> None:
        items = ir.VectorType(context.get_data_type(array.dtype), LANES)
        rounder = _constant(_ROUNDER)
        shifted = builder.fadd(values[2], rounder, flags=FUSABLE)
        if items == _FLOATS:
            whole = builder.fsub(shifted, rounder)
        else:
            whole = builder.trunc(builder.bitcast(shifted, _INTS), items)
        builder.store(whole, _place(context, builder, call, values, items), align=1)

    if _is_place(array, index):
        return types.void(array, index, _VECTOR), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> ir.Value:
        return _as_vector(context, builder, values[0], number)

    return _VECTOR(number), generate


@intrinsic
def reaching(_: Any, vector: Any, floor: Any) -> Any:
    """A bit for each lane that is at least `floor`, the first lane's lowest."""

    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> ir.Value:
        lanes = builder.fcmp_ordered(
            ">=", values[0], _as_vector(context, builder, values[1], floor)
        )
        return builder.zext(builder.bitcast(lanes, ir.IntType(LANES)), ir.IntType(64))

    return types.uint64(_VECTOR, floor), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Its position."""

    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> ir.Value:
        return builder.cttz(values[0], cgutils.false_bit)

    return types.uint64(types.uint64), generate


def _lane_by_lane(function: Callable, operation: Operation) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> ir.Value:
        pairs = zip(values, call.args, strict=True)
        return operation(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    type_callable(function)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *kinds)(generate)
    return function


def _across_lanes(operation: Operation) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> ir.Value:
        vector = values[0]
        while half := vector.type.count // 2:
            masks = (ir.VectorType(INT32, half)([*range(at, at + half)]) for at in (0, half))
            vector = operation(builder, *(builder.shuffle_vector(vector, vector, m) for m in masks))
        return builder.extract_element(vector, INT32(0))

    return intrinsic(lambda _, vector: (types.float32(_VECTOR), generate))


def _arithmetic(name: str) -> Operation:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=FUSABLE)


def _choice(comparison: str) -> Operation:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _series(builder: ir.IRBuilder, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
    """The highest power's coefficient comes first."""
    result, *others = (_constant(coefficient, x.type) for coefficient in coefficients)
    for coefficient in others:
        result = builder.fadd(coefficient, builder.fmul(x, result, flags=FUSABLE), flags=FUSABLE)
    return result


def _exp_of_negative(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """exp(x / 16) by its series, squared four times: within 2e-6."""
    floored = _choice(">")(builder, x, _constant(-16, x.type))
    sixteenth = builder.fmul(floored, _constant(1 / 16, x.type))
    result = _series(builder, sixteenth, (1 / 120, 1 / 24, 1 / 6, 1 / 2, 1, 1))
    for _ in range(4):
        result = builder.fmul(result, result)
    return result


def _log(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """With x = m 2^e and m within sqrt(2) of 1, it is e log(2) + 2 atanh((m - 1) / (m + 1))."""
    bits, root_half, shift = builder.bitcast(x, _INTS), _INTS([0x3F3504F3] * LANES), [23] * LANES
    e = builder.ashr(builder.sub(bits, root_half), _INTS(shift))
    m = builder.bitcast(builder.sub(bits, builder.shl(e, _INTS(shift))), _FLOATS)
    t = builder.fdiv(builder.fsub(m, _constant(1)), builder.fadd(m, _constant(1)))
    near = builder.fmul(t, _series(builder, builder.fmul(t, t), (2 / 7, 2 / 5, 2 / 3, 2)))
    return builder.fadd(near, builder.fmul(builder.sitofp(e, _FLOATS), _constant(math.log(2))))


def _of_each_lane(operation: Operation, *kinds: types.Type) -> Any:
    """Of a vector, or of a value of the other `kinds`."""

    def generate(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence) -> ir.Value:
        return operation(builder, values[0])

    return intrinsic(lambda _, x: (x(x), generate) if x in (_VECTOR, *kinds) else None)


for _name in "add", "sub", "mul":
    _lane_by_lane(getattr(operator, _name), _arithmetic(f"f{_name}"))
    _lane_by_lane(getattr(operator, f"i{_name}"), _arithmetic(f"f{_name}"))
larger = _lane_by_lane(lambda a, b: NotImplemented, _choice(">"))
smaller = _lane_by_lane(lambda a, b: NotImplemented, _choice("<"))
total = _across_lanes(_arithmetic("fadd"))
largest = _across_lanes(_choice(">"))
smallest = _across_lanes(_choice("<"))
exp_of_negative = _of_each_lane(_exp_of_negative, types.float32)
log = _of_each_lane(_log)
