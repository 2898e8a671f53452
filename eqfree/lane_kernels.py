"""Arithmetic on several neighbouring values at once, for use inside compiled kernels.

Our kernels read and write rows of one array, so LLVM cannot prove that vectorising them is safe.
These few operations do it explicitly. One lane rounds exactly as each of eight does.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.count))


def _place(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _spread(builder: Any, scalar: Any, vector: Any) -> Any:
    result = vector(ir.Undefined)
    for lane in range(vector.count):
        result = builder.insert_element(result, scalar, ir.IntType(32)(lane))
    return result


def _load(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """`array.flat[index : index + count]`, for a constant count."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = _Lanes(count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(lanes)
        return builder.load(_place(context, builder, array, args[0], args[1], vector), align=8)

    return lanes(array, types.intp, count), emit


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """`array.flat[index : index + len(value)] = value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = _place(context, builder, array, args[0], args[1], args[2].type)
        builder.store(args[2], place, align=8)

    return types.void(array, types.intp, value), emit


def _lane(typing: Any, value: Any, index: Any) -> Any:
    """`value[index]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(value, types.intp), emit


def _add(typing: Any, a: Any, b: Any) -> Any:
    """`a + b`."""
    return a(a, b), lambda context, builder, signature, args: builder.fadd(*args)


def _subtract(typing: Any, a: Any, b: Any) -> Any:
    """`a - b`."""
    return a(a, b), lambda context, builder, signature, args: builder.fsub(*args)


def _scale(typing: Any, weight: Any, value: Any) -> Any:
    """`weight * value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_spread(builder, args[0], args[1].type), args[1])

    return value(types.float64, value), emit


def _add_scaled(typing: Any, total: Any, weight: Any, value: Any) -> Any:
    """`total + weight * value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{total.count}f64"
        )
        return builder.call(fused, [_spread(builder, args[1], vector), args[2], args[0]])

    return total(total, types.float64, value), emit


register_model(_Lanes)(_LanesModel)
load = intrinsic(prefer_literal=True)(_load)
store, lane, add, subtract, scale, add_scaled = map(
    intrinsic, (_store, _lane, _add, _subtract, _scale, _add_scaled)
)
