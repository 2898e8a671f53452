"""Arithmetic on LANES neighbouring values at once, for use inside compiled kernels.

Our kernels read and write rows of one array, so LLVM cannot prove that vectorising them is safe.
These few operations do it explicitly. Every lane rounds alike, wherever it falls in a row.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_lanes, _index, _real = _Lanes("Lanes"), types.intp, types.float64


def _place(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _spread(builder: Any, scalar: Any) -> Any:
    result = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    for lane in range(LANES):
        result = builder.insert_element(result, scalar, ir.IntType(32)(lane))
    return result


def _below(builder: Any, count: Any) -> Any:
    numbers = ir.VectorType(count.type, LANES)(list(range(LANES)))
    return builder.icmp_signed("<", numbers, _spread(builder, count))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _pointer(typing: Any, array: Any, index: Any) -> Any:
    """The address of `array.flat[index]`. The operations below take these."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])

    return types.CPointer(array.dtype)(array, _index), emit


def _load(typing: Any, data: Any, at: Any) -> Any:
    """`data[at : at + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_place(builder, *args), align=8)

    return _lanes(data, _index), emit


def _store(typing: Any, data: Any, at: Any, value: Any) -> Any:
    """`data[at : at + LANES] = value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _place(builder, *args[:2]), align=8)

    return types.void(data, _index, value), emit


def _load_parts(typing: Any, data: Any, at: Any, split: Any, other: Any, count: Any) -> Any:
    """Lanes below `split` as `load(data, at)`, the rest as `load(data, other)`; only `count` in
    all. Nothing else is read."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, wanted = _below(builder, args[2]), _below(builder, args[4])
        value = _VECTOR(None)
        rest = builder.xor(first, first.type([1] * LANES))
        for index, mask in ((args[1], first), (args[3], rest)):
            where = (_place(builder, args[0], index), ir.IntType(32)(8), builder.and_(mask, wanted))
            value = _call(builder, f"llvm.masked.load.v{LANES}f64.p0", _VECTOR, *where, value)
        return value

    return _lanes(data, _index, _index, _index, _index), emit


def _store_part(typing: Any, data: Any, at: Any, value: Any, count: Any) -> Any:
    """`data[at : at + count] = value[:count]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        where = (_place(builder, *args[:2]), ir.IntType(32)(8), _below(builder, args[3]))
        _call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), args[2], *where)

    return types.void(data, _index, value, _index), emit


def _prefetch(typing: Any, data: Any, at: Any) -> Any:
    """Start to bring `data[at]` into cache. It may lie anywhere."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        hints = map(ir.IntType(32), (0, 2, 1))  # for reading, into the second-level cache, as data
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), _place(builder, *args), *hints)

    return types.void(data, _index), emit


def _lane(typing: Any, value: Any, index: Any) -> Any:
    """`value[index]`."""
    return _real(value, _index), lambda _, builder, __, args: builder.extract_element(*args)


def _add(typing: Any, a: Any, b: Any) -> Any:
    """`a + b`."""
    return a(a, b), lambda _, builder, __, args: builder.fadd(*args)


def _subtract(typing: Any, a: Any, b: Any) -> Any:
    """`a - b`."""
    return a(a, b), lambda _, builder, __, args: builder.fsub(*args)


def _scale(typing: Any, weight: Any, value: Any) -> Any:
    """`weight * value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_spread(builder, args[0]), args[1])

    return value(_real, value), emit


def _add_scaled(typing: Any, total: Any, weight: Any, value: Any) -> Any:
    """`total + weight * value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        weight = _spread(builder, args[1])
        return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, weight, args[2], args[0])

    return total(total, _real, value), emit


pointer, load, store, lane = map(intrinsic, (_pointer, _load, _store, _lane))
load_parts, store_part, prefetch = map(intrinsic, (_load_parts, _store_part, _prefetch))
add, subtract, scale, add_scaled = map(intrinsic, (_add, _subtract, _scale, _add_scaled))
