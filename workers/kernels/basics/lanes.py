"""Sixteen numbers side by side, as one value in Numba code.

A `Lanes` value is an LLVM vector, which becomes whatever SIMD the processor has. Operators and
`min` work lane by lane, a comparison gives 1.0 or 0.0, and a scalar operand goes to every lane.
`get` and `put` move a row of a (rows, 16) array; on a flat array they move one number, so one
kernel serves both layouts. A row of a (rows, 1, NARROW) array may have fewer lanes. Indices are
neither checked nor wrapped.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

WIDTH = 16
# Where many values are alive at once, sixteen lanes fit the registers only with AVX-512.
NARROW = 16 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 8
Lanes: TypeAlias = Any


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Returns an empty array of 8-byte numbers whose rows of lanes do not straddle cache lines."""
    spare = np.empty(prod(shape) + 8, dtype)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + prod(shape)].reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"Lanes({dtype}, {width})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        vector = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.width)
        super().__init__(manager, kind, vector)


register_model(_LanesType)(_LanesModel)


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Casts a value to a type. If that is lanes, a scalar goes to every lane."""
    if source == target or not isinstance(target, _LanesType):
        return context.cast(builder, value, source, target)
    vector = context.get_value_type(target)(ir.Undefined)
    scalar = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(vector, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), target.width)(None))


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Defines a binary operator on lanes, by the instructions that `emit` builds."""

    def typer(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, _LanesType)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        a, b = (_convert(context, builder, *pair, signature.return_type) for pair in pairs)
        return emit(builder, a, b)

    type_callable(function)(lambda _: typer)
    for kinds in [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]:
        lower_builtin(function, *kinds)(lower)


def _is_float(value: Any) -> bool:
    return isinstance(value.type.element, ir.DoubleType)


_define(operator.add, lambda ir_, a, b: ir_.fadd(a, b) if _is_float(a) else ir_.add(a, b))
_define(operator.sub, lambda ir_, a, b: ir_.fsub(a, b) if _is_float(a) else ir_.sub(a, b))
_define(operator.mul, lambda ir_, a, b: ir_.fmul(a, b) if _is_float(a) else ir_.mul(a, b))
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.lshr)
_define(operator.le, lambda ir_, a, b: ir_.uitofp(ir_.fcmp_ordered("<=", a, b), a.type))
_define(operator.gt, lambda ir_, a, b: ir_.uitofp(ir_.fcmp_ordered(">", a, b), a.type))
_define(min, lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", b, a), b, a))


def _row_type(array: Any) -> Any:
    """Returns the type of what `get` and `put` move for this type of array."""
    assert array.layout == "C" and array.ndim <= 3
    if array.ndim == 1:
        return array.dtype
    return _LanesType(array.dtype, WIDTH if array.ndim == 2 else NARROW)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.get_value_type(_row_type(signature.args[0]))
    return builder.gep(builder.bitcast(data, row.as_pointer()), [values[1]])


def _get(_: Any, array: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _row_type(array)(array, types.intp), lower


def _put(_: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        converted = _convert(context, builder, values[2], value, _row_type(array))
        builder.store(converted, _address(context, builder, signature, values), align=8)

    return types.void(array, types.intp, value), lower


def _run_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes = context.get_value_type(_LanesType(signature.args[0].dtype, NARROW))
    return builder.bitcast(_address(context, builder, signature, values), lanes.as_pointer())


def _get_run(_: Any, array: Any, start: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_run_address(context, builder, signature, values), align=8)

    return _LanesType(array.dtype, NARROW)(array, types.intp), lower


def _put_run(_: Any, array: Any, start: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _run_address(context, builder, signature, values), align=8)

    return types.void(array, types.intp, value), lower


def _call(builder: Any, name: str, result: Any, value: Any) -> Any:
    kind = ir.FunctionType(result, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _count_bits(_: Any, words: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counts = _call(builder, f"llvm.ctpop.v{words.width}i64", values[0].type, values[0])
        return _call(builder, f"llvm.vector.reduce.add.v{words.width}i64", ir.IntType(64), counts)

    return types.int64(words), lower


def _any_bit(_: Any, words: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        union = _call(
            builder, f"llvm.vector.reduce.or.v{words.width}i64", ir.IntType(64), values[0]
        )
        return builder.icmp_unsigned("!=", union, union.type(0))

    return types.boolean(words), lower


def _where(_: Any, words: Any, if_set: Any, if_zero: Any) -> Any:
    kind = _LanesType(types.float64, words.width)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        choices = (_convert(context, builder, *pair, kind) for pair in pairs)
        is_set = builder.icmp_unsigned("!=", values[0], values[0].type(None))
        return builder.select(is_set, *choices)

    return kind(words, if_set, if_zero), lower


def _least(_: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.fmin.v{lanes.width}f64"
        least = _call(builder, name, ir.DoubleType(), values[0])
        least.fastmath.add("nnan")
        return least

    return types.float64(lanes), lower


def _at_most(_: Any, lanes: Any, bar: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered(
            "<=", values[0], _convert(context, builder, values[1], bar, lanes)
        )
        return builder.zext(builder.bitcast(flags, ir.IntType(lanes.width)), ir.IntType(64))

    return types.int64(lanes, bar), lower


def _bit_count(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


get: Callable[[NDArray[Any], int], Lanes] = intrinsic(_get)
put: Callable[[NDArray[Any], int, Lanes], None] = intrinsic(_put)
# NARROW neighbours of a flat array, from any place on.
get_run: Callable[[NDArray[Any], int], Lanes] = intrinsic(_get_run)
put_run: Callable[[NDArray[Any], int, Lanes], None] = intrinsic(_put_run)
# The number of set bits in all lanes together, and whether there is one.
count_bits: Callable[[Lanes], int] = intrinsic(_count_bits)
any_bit: Callable[[Lanes], bool] = intrinsic(_any_bit)
# where(words, a, b) has the double a in the lanes whose word is not 0, and b in the others.
where: Callable[[Lanes, Lanes, Lanes], Lanes] = intrinsic(_where)
# The least of the lanes, none of which is NaN, and a bit for each lane that is at most a number.
least: Callable[[Lanes], float] = intrinsic(_least)
at_most: Callable[[Lanes, float], int] = intrinsic(_at_most)
# The number of set bits in one word.
bit_count: Callable[[int], int] = intrinsic(_bit_count)
