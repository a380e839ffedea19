"""A row of `WIDTH` numbers that compiled code treats as one number.

The kernels solve `WIDTH` destinations at once, one to a lane. `Lanes` is an LLVM vector, so it
lives in registers and each operation is a few SIMD instructions on whatever processor runs it.
Comparing two gives an integer with one bit for each lane.

Except for `lane_table`, these functions exist only inside compiled code, and check no bounds.
They are built on `numba.extending`, the public way to add a type.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

# This fills a few vector registers on common processors, and a bit for each lane fits `BITS`.
WIDTH = 16
BITS = np.uint16  # holds one bit for each lane

Lanes: TypeAlias = Any

_CACHE_LINE = 64
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_BITS = ir.IntType(WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)

_LanesType = type("_LanesType", (types.Type,), {"__module__": __name__})
_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def lane_table(rows: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Make zeros by `[row, lane]`, aligned so that every row starts on a cache line.

    A table of `np.float32` takes half the memory. Its rows are still worked on as doubles.
    """
    size = np.dtype(dtype).itemsize
    memory = np.zeros(rows * WIDTH + _CACHE_LINE // size, dtype)
    skip = -memory.ctypes.data % _CACHE_LINE // size
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


def _primitive(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(context, builder, kinds, *arguments)` into a function for compiled code."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            arguments = [builder.extract_value(packed[0], i) for i in range(len(signature.args[0]))]
            return emit(context, builder, signature.args[0].types, *arguments)

        def resolve(_context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), generate

        return intrinsic(resolve)

    return define


def _broadcast(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return `value` itself if it is lanes, or else that number in every lane."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


def _row_pointer(context: Any, builder: Any, kinds: Any, table: Any, row: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, table).data
    index = context.cast(builder, row, kinds[1], types.intp)
    return builder.gep(builder.bitcast(data, _stored_as(kinds[0]).as_pointer()), [index])


def _stored_as(table: Any) -> Any:
    return _SINGLES if table.dtype == types.float32 else _VECTOR


@_primitive(_LANES)
def every(context: Any, builder: Any, kinds: Any, number: Any) -> Any:
    """Put `number` in every lane."""
    return _broadcast(context, builder, kinds[0], number)


@_primitive(_LANES)
def get(context: Any, builder: Any, kinds: Any, table: Any, row: Any) -> Any:
    """Read one row of a contiguous array, taken as `[row, lane]`."""
    stored = builder.load(_row_pointer(context, builder, kinds, table, row), align=4)
    return builder.fpext(stored, _VECTOR)


@_primitive(types.none)
def put(context: Any, builder: Any, kinds: Any, table: Any, row: Any, value: Any) -> Any:
    """Replace one row of a contiguous array, taken as `[row, lane]`."""
    lanes = _broadcast(context, builder, kinds[2], value)
    stored = builder.fptrunc(lanes, _stored_as(kinds[0]))
    builder.store(stored, _row_pointer(context, builder, kinds, table, row), align=4)
    return context.get_dummy_value()


@_primitive(_LANES)
def where(context: Any, builder: Any, kinds: Any, bits: Any, yes: Any, no: Any) -> Any:
    """Take `yes` in the lanes whose bit is set, and `no` in the others."""
    narrow = builder.trunc(context.cast(builder, bits, kinds[0], types.int64), _BITS)
    return builder.select(
        builder.bitcast(narrow, _FLAGS),
        _broadcast(context, builder, kinds[1], yes),
        _broadcast(context, builder, kinds[2], no),
    )


@_primitive(_LANES)
def least(_context: Any, builder: Any, _kinds: Any, a: Any, b: Any) -> Any:
    """Take the smaller of two values in each lane."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_primitive(types.float64)
def total(_context: Any, builder: Any, _kinds: Any, lanes: Any) -> Any:
    """Sum the lanes, in a fixed order so that every processor agrees."""
    half = WIDTH // 2
    while half:
        shifted = _INDICES([(lane + half) % WIDTH for lane in range(WIDTH)])
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, shifted))
        half //= 2
    return builder.extract_element(lanes, ir.IntType(32)(0))


@_primitive(types.int64)
def first_lane(context: Any, builder: Any, kinds: Any, bits: Any) -> Any:
    """Find the lowest lane whose bit is set."""
    return builder.cttz(context.cast(builder, bits, kinds[0], types.int64), ir.IntType(1)(0))


def _define_operator(symbols: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    """Define binary operators between two lanes, and between lanes and a number."""

    def typer(a: Any, b: Any) -> Any:
        return result if _LANES in (a, b) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        return emit(builder, *(_broadcast(context, builder, kind, value) for kind, value in pairs))

    for symbol in symbols:
        type_callable(symbol)(lambda _context: typer)
        for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(symbol, *kinds)(generate)


def _comparison(relation: str) -> Callable[..., Any]:
    """Make the emitter of a comparison, whose result has one bit for each lane."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(relation, a, b), _BITS)
        return builder.zext(bits, ir.IntType(64))

    return emit


_define_operator((operator.add, operator.iadd), _LANES, ir.IRBuilder.fadd)
_define_operator((operator.sub,), _LANES, ir.IRBuilder.fsub)
_define_operator((operator.mul,), _LANES, ir.IRBuilder.fmul)
_define_operator((operator.truediv,), _LANES, ir.IRBuilder.fdiv)
_define_operator((operator.lt,), types.int64, _comparison("<"))
_define_operator((operator.gt,), types.int64, _comparison(">"))
