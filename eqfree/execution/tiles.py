"""The fast path for a `StencilSimulator`: setting up and calling `tile_kernels.py`."""

import functools
import math
import threading
import time
from typing import Any

import numpy as np

from eqfree.compiled.lane_kernels import LANES
from eqfree.compiled.threads import share
from eqfree.exchange import kernels as columns
from eqfree.exchange.values import Exchange
from eqfree.execution.tile_kernels import PACKED, Tiling, pack, rate_by_tiles
from eqfree.simulator.complex_fields import is_complex
from eqfree.simulator.loop_kernels import STENCIL_FAILED
from eqfree.simulator.stencil import Loop, StencilSimulator, checked_stencil, patch_table, rows_read
from eqfree.validation import Array

_TILE_PATCHES = 512
_THREAD_SECONDS = 2e-3  # less work than this is slower with threads when a core is busy
_LOOP_SECONDS = 3e-4  # with more work than this, a time loop in Python costs nothing
_NO_LISTS = tuple(
    np.empty([0] * ndim, kind)
    for ndim, kind in [(2, np.int32), (1, np.int64), (3, float), (3, np.int32), (1, float)]
)


class _Scratch(threading.local):
    """Each thread has its own scratch matrix, so that several may use one scheme."""

    def __init__(self, size: int) -> None:
        self.scratch = np.empty(size)


class TiledRate:
    """A stencil and its coupling, in one pass. Results do not depend on the threads used.

    Args:
        like: The same rate on other patches, which spares most of the setting up.
    """

    def __init__(
        self,
        simulator: StencilSimulator,
        exchange: Exchange,
        threads: int,
        like: "TiledRate | None" = None,
    ) -> None:
        self.walls = walls = exchange.walls
        self.threads, self.batch = threads, len(exchange.patches)
        self.rows: Any = like.rows if like else _rows(simulator, exchange)
        self.tiling: Tiling = _tiling(simulator, self.rows, exchange)
        self.packed = np.empty(PACKED, np.int64)
        pack(self.tiling, self.packed)
        self.own = _Scratch(-int(self.tiling.places.min()) * self.tiling.pitch + LANES)
        self.forcing = None if walls.varies else walls.forcing(0.0)
        # The first few calls are timed, since a rate may be slow without being large.
        self.seconds, self.untimed = math.inf, 3

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        forcing = self.walls.forcing(t) if self.forcing is None else self.forcing
        if self.seconds < _THREAD_SECONDS:  # as `_part` does; a call less shows on small problems
            done = rate_by_tiles(self.packed, forcing, self.own.scratch, t, y, out, 0, self.batch)
        elif self.untimed > 0 or self.threads == 1:
            began = time.perf_counter()
            done = self._part(forcing, t, y, out, 0, self.batch)
            self.seconds = min(self.seconds, time.perf_counter() - began)
            self.untimed -= 1
        else:
            part = functools.partial(self._part, forcing, t, y, out)
            done = share(part, self.batch, self.tiling.width, self.threads)
        if not done:
            raise RuntimeError(STENCIL_FAILED)

    def _part(self, forcing: Array, t: float, y: Array, out: Array, first: int, last: int) -> bool:
        return rate_by_tiles(self.packed, forcing, self.own.scratch, t, y, out, first, last)

    def compiled(self) -> tuple[Any, ...] | None:
        """The leading arguments of `rate_by_tiles`, if the time loop should be compiled."""
        if self.forcing is None or self.seconds > min(_LOOP_SECONDS, _THREAD_SECONDS):
            return None
        return self.packed, self.forcing, self.own.scratch

    def __reduce__(self) -> Any:
        raise TypeError("A compiled rate holds addresses, so it cannot be copied.")


def _rows(simulator: StencilSimulator, exchange: Exchange) -> tuple[Any, ...]:
    """The first part of a tiling: its loop, and where each point of a patch is read and written."""
    grid, fields = exchange.block.grid, len(simulator.fields) * simulator.members
    fields *= 1 + is_complex(simulator)
    corners = checked_stencil(simulator, grid.ndim).corners
    spans, moves, weights, rows = exchange.interpolation.tables(fields, corners)
    moves = moves.copy()
    places, targets = np.full(rows, -1), [columns.TARGET_A, columns.TARGET_B]
    written = np.unique(moves[:, targets])
    places[written] = -2 - np.arange(len(written))
    inside = np.arange(fields * math.prod(grid.points)).reshape(fields, *grid.points)
    inside = inside[exchange.interpolation.interior].ravel()
    places[inside] = np.arange(len(inside))
    moves[:, columns.SOURCE] = places[moves[:, columns.SOURCE]]
    moves[:, targets] = -1 - places[moves[:, targets]]
    return *Loop.of(simulator, exchange.patches), spans, moves, weights, places


def _tiling(simulator: StencilSimulator, rows: tuple[Any, ...], exchange: Exchange) -> Tiling:
    patches, lists = exchange.block.grid.patches, exchange.interpolation.lists
    slab = math.prod(patches[1:])
    slabs = max(1, _TILE_PATCHES // slab)
    whole = LANES // math.gcd(slab, LANES)  # this many slabs make a whole number of vectors
    width = slab * min(slabs // whole * whole or slabs, patches[0])
    width = width if lists is None else len(exchange.patches)
    # An odd number of cache lines between rows spreads them over the cache.
    pitch = (-(-width // LANES) | 1) * LANES
    entries, weights, against = exchange.walls.tables
    if len(entries):
        entries = entries.copy()
        entries[:, columns.WALL_TARGET :] = rows[-1][entries[:, columns.WALL_TARGET :]]
        wanted = entries[:, columns.WALL_TARGET] != -1
        entries, weights = entries[wanted], weights[wanted]
    size = len(simulator.fields) * simulator.members * (1 + is_complex(simulator))
    size *= math.prod(exchange.block.grid.points)
    read = np.concatenate([rows[-1][rows_read(simulator, size)], rows[-1][size:]])
    own = (*rows[:3], patch_table(simulator, exchange.patches), *rows[4:-1], read, width, pitch)
    return Tiling._make([*own, entries, weights, against, lists or _NO_LISTS])
