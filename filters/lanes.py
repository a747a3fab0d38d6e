"""Four floats that kernels compute with as one.

The loops of a small filter are too short for the compiler's own vectoriser, which spends more on
checks and remainders than on arithmetic. `Lanes` is LLVM's vector type, which it lowers to
whatever the processor has. Arithmetic works between two `Lanes`, or `Lanes` and a number.

Nothing here checks bounds: arrays have a last axis of `padded` length.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from structwatch.filters.arrays import Floats

LANES = 4
Lanes: TypeAlias = Any

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_CACHE_LINE_BYTES = 64
_MANTISSA_BITS = 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_HALVES = ir.VectorType(ir.IntType(32), LANES)


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def aligned_zeros(rows: int, columns: int) -> Floats:
    """Numpy's own arrays may start anywhere, and lanes that straddle a cache line are slow."""
    spare = np.zeros(rows * columns + _CACHE_LINE_BYTES // 8)
    start = -spare.ctypes.data % _CACHE_LINE_BYTES // 8
    return spare[start : start + rows * columns].reshape(rows, columns)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)  # type: ignore[no-untyped-call]


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with any plain number repeated in every lane."""
    vectors = []
    for kind, value in zip(signature.args, arguments, strict=True):
        if kind != _LANES:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _HALVES(None))
        vectors.append(value)
    return vectors


def _define_operator(symbols: tuple[Any, Any], instruction: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        return _LANES if _LANES in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = _vectors(context, builder, signature, arguments)
        return getattr(builder, instruction)(a, b, flags=["contract"])

    for symbol in symbols:
        type_callable(symbol)(lambda _context: typer)
        for pair in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(symbol, *pair)(lower)  # type: ignore[no-untyped-call]


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)  # type: ignore[no-untyped-call]
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _load(_typing: Any, array: Any, row: Any, column: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(array, row, column), lower) if array.layout == "C" else None


def _store(_typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    fits = array.layout == "C" and value == _LANES
    return (types.void(array, row, column, value), lower) if fits else None


def _elementwise(build: Any) -> Any:
    """An intrinsic of two arguments, from `build(builder, a, b)` on vectors."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return build(builder, *_vectors(context, builder, signature, arguments))

    return intrinsic(lambda _typing, a, b: (_LANES(a, b), lower))


def _copy_sign(builder: Any, size: Any, sign: Any) -> Any:
    magnitude = builder.and_(builder.bitcast(size, _BITS), _BITS((1 << 63) - 1))
    negative = builder.and_(builder.bitcast(sign, _BITS), _BITS(1 << 63))
    return builder.bitcast(builder.or_(magnitude, negative), _FLOATS)


def _scale(builder: Any, x: Any, octaves: Any) -> Any:
    # Adding 2**52 leaves a small whole number in the lowest bits; 1023 is the exponent's bias.
    low = builder.bitcast(builder.fadd(octaves, _FLOATS(2.0**_MANTISSA_BITS + 1023)), _BITS)
    return builder.fmul(x, builder.bitcast(builder.shl(low, _BITS(_MANTISSA_BITS)), _FLOATS))


def _octaves(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    above = builder.sub(builder.bitcast(arguments[0], _BITS), _BITS(_ROOT_HALF_BITS))
    exponent = builder.trunc(builder.ashr(above, _BITS(_MANTISSA_BITS)), _HALVES)
    return builder.sitofp(exponent, _FLOATS)


def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    a, b, c, d = (builder.extract_element(arguments[0], ir.IntType(32)(i)) for i in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


load: Any = intrinsic(_load)
"""`load(array, row, column)`: the lanes that start there."""
store: Any = intrinsic(_store)
"""`store(array, row, column, lanes)`"""
splat: Any = intrinsic(lambda _typing, x: (_LANES(x), lambda *call: _vectors(*call)[0]))
"""`splat(number)`: that number in every lane."""
total: Any = intrinsic(lambda _typing, x: (types.float64(x), _total))
"""`total(lanes)`: their sum."""
octaves_in: Any = intrinsic(lambda _typing, x: (_LANES(x), _octaves))
"""`octaves_in(x)`: log2 of x >= 0, rounded to a whole number; -1023 for zero."""
times_two_to = _elementwise(_scale)
"""`times_two_to(x, octaves)`, for whole octaves from -1022 to 1023."""
copy_sign = _elementwise(_copy_sign)
at_most = _elementwise(lambda b, x, limit: b.select(b.fcmp_ordered(">", x, limit), limit, x))
at_least = _elementwise(lambda b, x, limit: b.select(b.fcmp_ordered("<", x, limit), limit, x))
"""Both let a NaN through."""
