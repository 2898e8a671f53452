"""Coupling and a compiled rate in one pass over memory.

The patches are taken a tile at a time: a few whole slabs across the first axis. The tile's edge
values go to a scratch matrix that stays in cache, and the rate reads them there, and the interior
points straight from the state. Only interpolation along the first axis looks outside the tile.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from eqfree.compiled.jit import jit
from eqfree.compiled.lane_kernels import LANES, pointer
from eqfree.exchange import kernels as c
from eqfree.exchange.graded_kernels import fill_edges
from eqfree.simulator.loop_kernels import run_loop
from eqfree.validation import Array, Indices

_size = types.intp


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
    lists: Any  # for patches of several levels, which are one tile and have no spans


_i1, _i2, _centers = (
    types.int64[::1],
    types.int64[:, ::1],
    types.float64[:, ::1].copy(readonly=True),
)
_LOOP = (_size, _i1, types.float64[::1], _centers)
_TABLES = (_i2, _i2, types.float64[:, :, ::1], _i1, _size, _size)
_LISTS = types.Tuple(
    (types.int32[:, ::1], _i1, types.float64[:, :, ::1], types.int32[:, :, ::1], types.float64[::1])
)
_TILING = types.NamedTuple((*_LOOP, *_TABLES, _i2, types.float64[:, ::1], _i1, _LISTS), Tiling)
PACKED = 11 * (len(Tiling._fields) + len(_LISTS))  # an array of three dimensions takes 11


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


_pack, _unpack = map(intrinsic, (_store_record, _load_record))


@jit
def pack(tiling: Tiling, packed: Indices) -> None:
    """Write a tiling's addresses and shapes into PACKED integers, valid while its arrays live.

    Passing the arrays one by one would cost more than a small problem's arithmetic.
    """
    _pack(pointer(packed, 0), tiling)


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
        if not len(spans):
            fill_edges(moves, tiling.lists, pointer(y, 0), pointer(scratch, origin), pitch)
        walls = (tiling.wall_entries, tiling.wall_weights, tiling.wall_patches, forcing)
        c.impose_on_tile(walls, (pointer(y, 0), batch, pointer(scratch, origin), pitch), low, high)
        values = (pointer(y, low), pointer(scratch, origin), pitch, pointer(places, 0))
        if not run_loop(tiling[:4], t, values, out, low, high - low):
            return False
    return True
