"""Calling a stencil's compiled loop from our own kernels."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from eqfree.compiled.jit import inlined, jit
from eqfree.compiled.lane_kernels import pointer
from eqfree.validation import Array, Indices

# Compiled code cannot pass on an exception: numba prints it, and we raise one with this text.
STENCIL_FAILED = "The stencil's function raised the exception that is printed above."

_size = types.intp
_reals, _sizes = types.CPointer(types.float64), types.CPointer(_size)
# t; state, scratch and its pitch, places; out; batch, width, interior points; the Loop's arrays
LOOP_SIGNATURE = _size(
    types.float64,
    _reals,
    _reals,
    _size,
    _sizes,
    _reals,
    _size,
    _size,
    _size,
    _sizes,
    _reals,
    _reals,
)


def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a loop through its address, so that kernels on disk hold none of a user's code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(args[0].type, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return _size(_size, types.Tuple(LOOP_SIGNATURE.args)), emit


call = intrinsic(_call)


@inlined
def run_loop(loop: Any, t: float, values: Any, out: Array, low: Any, width: int) -> bool:
    address, layout, numbers, centers = loop
    sizes = (pointer(out, low), centers.shape[1], width, len(layout) - 3)
    tables = (pointer(layout, 0), pointer(numbers, 0), pointer(centers, low))
    return bool(call(address, (t,) + values + sizes + tables))  # noqa: RUF005


@jit
def rate_of_block(loop: Any, places: Indices, t: float, u: Array, out: Array) -> bool:
    """The rate of patches whose edges are already filled."""
    values = (pointer(u, 0), pointer(u, 0), np.int64(0), pointer(places, 0))
    return run_loop(loop, t, values, out, np.int64(0), loop[3].shape[1])
