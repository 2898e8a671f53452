"""Coupling and a compiled rate in one pass over memory.

The patches are taken a tile at a time: a few whole slabs across the first axis. The tile's edge
values go to a scratch matrix that stays in cache, and the rate reads them there, and the interior
points straight from the state. Only interpolation along the first axis looks outside the tile.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from eqfree.coupling import kernels as c
from eqfree.jit import inlined, jit
from eqfree.lane_kernels import LANES, pointer
from eqfree.validation import Array, Indices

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


class Tiling(NamedTuple):
    """All that `rate_by_tiles` needs: a `stencil.Loop`, then the coupling's and walls' tables."""

    address: int
    layout: Indices
    numbers: Array
    centers: Array
    spans: Indices
    moves: Indices
    weights: Array
    places: Indices  # for each point, its row in the state; or −1 − its row in the scratch matrix
    width: int  # patches in a tile
    pitch: int  # the distance between scratch rows
    wall_entries: Indices
    wall_weights: Array
    wall_patches: Indices


_i1, _i2, _centers = (
    types.int64[::1],
    types.int64[:, ::1],
    types.float64[:, ::1].copy(readonly=True),
)
_LOOP = (_size, _i1, types.float64[::1], _centers)
_TABLES = (_i2, _i2, types.float64[:, :, ::1], _i1, _size, _size)
_TILING = types.NamedTuple((*_LOOP, *_TABLES, _i2, types.float64[:, ::1], _i1), Tiling)
PACKED = 11 * len(Tiling._fields)  # an array of three dimensions takes 11


def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a loop through its address, so that kernels on disk hold none of a user's code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(args[0].type, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return _size(_size, types.Tuple(LOOP_SIGNATURE.args)), emit


def _record(context: Any, builder: Any, data: Any) -> Any:
    return builder.bitcast(data, context.get_value_type(_TILING).as_pointer())


def _store_record(typing: Any, data: Any, tiling: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[1], _record(context, builder, args[0]))

    return types.void(data, _TILING), emit


def _load_record(typing: Any, data: Any) -> Any:
    return _TILING(data), lambda context, builder, _, args: builder.load(
        _record(context, builder, args[0])
    )


call, _pack, _unpack = map(intrinsic, (_call, _store_record, _load_record))


@jit
def pack(tiling: Tiling, packed: Indices) -> None:
    """Write a tiling's addresses and shapes into PACKED integers, valid while its arrays live.

    Passing the arrays one by one would cost more than a small problem's arithmetic.
    """
    _pack(pointer(packed, 0), tiling)


@inlined
def _run_loop(loop: Any, t: float, values: Any, out: Array, low: Any, width: int) -> bool:
    address, layout, numbers, centers = loop
    sizes = (pointer(out, low), centers.shape[1], width, len(layout) - 3)
    tables = (pointer(layout, 0), pointer(numbers, 0), pointer(centers, low))
    return bool(call(address, (t,) + values + sizes + tables))  # noqa: RUF005


@jit
def rate_of_block(loop: Any, places: Indices, t: float, u: Array, out: Array) -> bool:
    """The rate of patches whose edges are already filled."""
    values = (pointer(u, 0), pointer(u, 0), np.int64(0), pointer(places, 0))
    return _run_loop(loop, t, values, out, np.int64(0), loop[3].shape[1])


@jit
def rate_by_tiles(
    packed: Indices,
    forcing: Array,
    scratch: Array,
    t: float,
    y: Array,
    out: Array,
    first: int,
    last: int,
) -> bool:
    """Set `out` to the rate of the state `y`, for the patches `first` to `last`."""
    tiling = _unpack(pointer(packed, 0))
    spans, moves, weights, places, width, pitch = tiling[4:10]
    batch = tiling.centers.shape[1]
    origin = (-np.int64(scratch.ctypes.data) // 8) % LANES  # the start of a cache line
    for k in range(pitch):
        scratch[np.uint64(origin + k)] = np.nan  # the first row stands for all unfilled points
    for low in range(first, min(last, batch), width):
        high = min(low + width, last, batch)
        for s in range(len(spans)):
            span = spans[s]
            if span[c.AXIS] == 0:  # one ring, the whole grid
                columns, shift = (max(span[c.START], low), min(span[c.STOP], high), 1), low
            else:
                columns, shift = (span[c.START], span[c.STOP], (high - low) // span[c.RING]), 0
            for m in range(span[c.FIRST_MOVE], span[c.LAST_MOVE] * (columns[0] < columns[1])):
                row = moves[m, c.SOURCE]
                if row >= 0:
                    source = pointer(y, row * batch + low - shift)
                else:
                    source = pointer(scratch, origin + (-1 - row) * pitch)
                target = pointer(scratch, origin - shift)
                c.move(span, moves[m], weights[s], source, target, pitch, columns)
        walls = (tiling.wall_entries, tiling.wall_weights, tiling.wall_patches, forcing)
        c.impose_on_tile(walls, (pointer(y, 0), batch, pointer(scratch, origin), pitch), low, high)
        values = (pointer(y, low), pointer(scratch, origin), pitch, pointer(places, 0))
        if not _run_loop(tiling[:4], t, values, out, low, high - low):
            return False
    return True
