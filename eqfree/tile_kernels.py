"""Coupling and a compiled rate in one pass over memory.

The patches are taken a tile at a time: a few whole slabs across the first axis, small enough to
stay in cache. Only interpolation along that axis looks outside the tile, and it reads the state.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from eqfree.coupling import kernels as c
from eqfree.jit import inlined, jit
from eqfree.lane_kernels import LANES, load, store
from eqfree.validation import Array, Indices

_reals, _size = types.CPointer(types.float64), types.intp
# t, u, its pitch, out, its pitch, patches, interior points, layout, numbers, centres
LOOP_SIGNATURE = _size(
    types.float64, _reals, _size, _reals, _size, _size, _size, types.CPointer(_size), _reals, _reals
)


class Tiling(NamedTuple):
    """All that `rate_by_tiles` needs: a `stencil.Loop`, then the coupling's tables."""

    address: int
    layout: Indices
    numbers: Array
    centers: Array
    spans: Indices
    moves: Indices
    weights: Array
    places: Indices  # each tile row's row in the state, or FILLED, or UNFILLED
    width: int  # patches in a tile
    pitch: int  # the distance between a tile's rows


FILLED, UNFILLED = -1, -2


def _pointer(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])

    return types.CPointer(array.dtype)(array, types.intp), emit


def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a loop through its address, so that kernels on disk hold none of a user's code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(args[0].type, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return _size(_size, types.Tuple(LOOP_SIGNATURE.args)), emit


def _read_tuple(typing: Any, data: Any, count: Any) -> Any:
    """`tuple(data[:count])`, for a pointer and a constant count."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = types.UniTuple(data.dtype, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.bitcast(args[0], context.get_value_type(kind).as_pointer()))

    return kind(data, count), emit


def _write_each(typing: Any, data: Any, at: Any, stride: Any, values: Any) -> Any:
    """`data[at + k * stride] = values[k]`, for a tuple or one number.

    Written as a loop, it makes LLVM peel the loop around it, which misaligns every vector.
    """
    several = isinstance(values, types.BaseTuple)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for k, kind in enumerate(values if several else [values]):
            value = builder.extract_value(args[3], k) if several else args[3]
            index = builder.add(args[1], builder.mul(args[2], args[2].type(k)))
            builder.store(context.cast(builder, value, kind, data.dtype), builder.gep(args[0], [index]))

    return types.void(data, _size, _size, values), emit


pointer, call, write_each = map(intrinsic, (_pointer, _call, _write_each))
read_tuple = intrinsic(prefer_literal=True)(_read_tuple)


@inlined
def _run_loop(loop: Any, t: float, u: Array, pitch: int, out: Array, low: int, width: int) -> bool:
    address, layout, numbers, centers = loop
    sizes = (centers.shape[1], width, len(layout) - 3)
    tables = (pointer(layout, 0), pointer(numbers, 0), pointer(centers, low))
    return bool(call(address, (t, pointer(u, 0), pitch, pointer(out, low)) + sizes + tables))  # noqa: RUF005


@jit
def rate_of_block(
    address: int, layout: Indices, numbers: Array, centers: Array, t: float, u: Array, out: Array
) -> bool:
    """The rate of patches whose edges are already filled."""
    batch = centers.shape[1]
    return _run_loop((address, layout, numbers, centers), t, u, batch, out, 0, batch)


@inlined
def _copy_in(
    places: Indices, y: Array, batch: int, low: int, width: int, tile: Array, pitch: int
) -> None:
    whole = width - width % LANES
    for row in range(len(places)):
        if places[row] >= 0:
            read, write = places[row] * batch + low, row * pitch
            for k in range(0, whole, LANES):
                store(tile, write + k, load(y, read + k, LANES))
            for k in range(whole, width):
                tile[write + k] = y[read + k]


@jit
def rate_by_tiles(
    address: int,
    layout: Indices,
    numbers: Array,
    centers: Array,
    spans: Indices,
    moves: Indices,
    weights: Array,
    places: Indices,
    width: int,
    pitch: int,
    scratch: Array,
    t: float,
    y: Array,
    out: Array,
    first: int,
    last: int,
) -> bool:
    """Set `out` to the rate of the state `y`, for the patches `first` to `last`."""
    batch = centers.shape[1]
    tile = scratch[(-np.int64(scratch.ctypes.data) // 8) % LANES :]  # aligned to a cache line
    for row in range(len(places)):
        if places[row] == UNFILLED:
            tile[row * pitch : (row + 1) * pitch] = np.nan
    for low in range(first, last, width):
        high = min(low + width, last)
        _copy_in(places, y, batch, low, high - low, tile, pitch)
        for s in range(len(spans)):
            span, w = spans[s], weights[s]
            start, length, repeats = span[c.START], span[c.LENGTH], span[c.REPEATS]
            outside = span[c.AXIS] == 0
            if outside:  # its columns count over the whole grid
                start, length = max(start, low), min(start + length, high) - max(start, low)
                if length <= 0:
                    continue
            for m in range(span[c.FIRST_MOVE], span[c.LAST_MOVE]):
                row = moves[m, c.SOURCE]
                if outside:
                    read = places[row] * batch + start
                    c.move(span, moves[m], w, y, read, tile, start - low, pitch, length, 1)
                else:
                    read = row * pitch + start
                    c.move(span, moves[m], w, tile, read, tile, start, pitch, length, repeats)
        if not _run_loop((address, layout, numbers, centers), t, tile, pitch, out, low, high - low):
            return False
    return True
