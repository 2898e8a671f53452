"""The fast path for a stencil: setting up and calling `tile_kernels.py`."""

import functools
import math
import threading
import time
from typing import Any

import numpy as np

from eqfree.compiled.lane_kernels import LANES
from eqfree.compiled.threads import share
from eqfree.exchange import kernels as columns
from eqfree.exchange.fourier import about
from eqfree.exchange.plan import takes_transforms
from eqfree.exchange.values import Exchange
from eqfree.execution.tile_kernels import PACKED, Tiling, pack, rate_by_tiles
from eqfree.simulator.complex_fields import is_complex
from eqfree.simulator.loop_kernels import STENCIL_FAILED
from eqfree.simulator.stencil import Loop, checked_stencil, patch_table, rows_read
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


def can_tile(exchange: Exchange) -> bool:
    """Whether one process has all the patches, and the walls are tables. Fourier transforms are
    taken before the pass, so their axes must come first."""
    coupling, grid = exchange.interpolation.coupling, exchange.block.grid
    transforms = [takes_transforms(coupling, grid, axis) for axis in range(grid.ndim)]
    in_order = transforms == sorted(transforms, reverse=True)
    return exchange.comm.size == 1 and exchange.walls.are_tables and in_order


class TiledRate:
    """A stencil and its coupling, in one pass. Results do not depend on the threads used.

    Args:
        like: The same rate on other patches, which spares most of the setting up.
        step: If the stencil is a step, the number of real rows in its state, and its length. The
            rows of its state are then as long as those of `tiling.centers`.
    """

    def __init__(
        self,
        simulator: Any,
        exchange: Exchange,
        threads: int,
        like: "TiledRate | None" = None,
        step: tuple[int, float] | None = None,
    ) -> None:
        self.walls = walls = exchange.walls
        self.threads, self.batch = threads, len(exchange.patches)
        parts = 1 + is_complex(simulator)
        fields = step[0] if step else len(simulator.fields) * simulator.members * parts
        rows = (like.rows, like.transforms) if like else _rows(simulator, exchange, fields, step)
        self.rows: Any = rows[0]
        self.transforms: list[Any] = rows[1]
        self.tiling: Tiling = _tiling(simulator, self.rows, exchange, fields, bool(rows[1]))
        if step and exchange.interpolation.lists is None:
            # A step reads dozens of rows at once, which must not share one place in the cache.
            spare = [(0, 0), (0, spread_pitch(self.batch) - self.batch)]
            centers = np.pad(self.tiling.centers, spare)
            centers.flags.writeable, self.tiling = False, self.tiling._replace(centers=centers)
        self.packed = np.empty(PACKED, np.int64)
        pack(self.tiling, self.packed)
        self.own = _Scratch(-int(self.tiling.places.min(initial=-1)) * self.tiling.pitch + LANES)
        self.forcing = None if walls.varies else walls.forcing(0.0)
        # The first few calls are timed, since a rate may be slow without being large.
        self.seconds, self.untimed = math.inf, 3

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        forcing = self.walls.forcing(t) if self.forcing is None else self.forcing
        if self.transforms:
            self._transform(y)
            done = self._part(forcing, t, y, out, 0, self.batch)
        elif self.seconds < _THREAD_SECONDS:  # as `_part` does; a call less shows on small problems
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

    def _transform(self, y: Array) -> None:
        scratch, tiling = self.own.scratch, self.tiling
        origin = -scratch.ctypes.data // 8 % LANES  # as in `rate_by_tiles`
        work = scratch[origin : origin - LANES].reshape(-1, tiling.pitch)
        for along, moves, shape in self.transforms:
            along.run(moves, shape, y.reshape(-1, tiling.centers.shape[1]), work)

    def _part(self, forcing: Array, t: float, y: Array, out: Array, first: int, last: int) -> bool:
        return rate_by_tiles(self.packed, forcing, self.own.scratch, t, y, out, first, last)

    def compiled(self) -> tuple[Any, ...] | None:
        """The leading arguments of `rate_by_tiles`, if the time loop should be compiled."""
        if self.forcing is None or self.seconds > min(_LOOP_SECONDS, _THREAD_SECONDS):
            return None
        return self.packed, self.forcing, self.own.scratch

    def __reduce__(self) -> Any:
        raise TypeError("A compiled rate holds addresses, so it cannot be copied.")


def _rows(
    simulator: Any, exchange: Exchange, fields: int, step: tuple[int, float] | None
) -> tuple[Any, ...]:
    """The first part of a tiling: its loop, and where each point of a patch is read and written.
    And then the Fourier transforms that go before it."""
    grid, stencil = exchange.block.grid, checked_stencil(simulator, exchange.block.grid.ndim)
    loop = Loop.of(simulator, stencil, exchange.patches, step)
    # Walls read further points, and phase shifts and complex fields number their rows otherwise.
    plain = not (exchange.interpolation.walls or stencil.coefficients or is_complex(simulator))
    tables = exchange.interpolation.tables(
        fields, stencil.corners, reads=stencil.reads if plain else None
    )
    spans, moves, weights, rows, convolutions = tables
    moves = np.concatenate([moves, *(along.moves for along in convolutions.values())])
    places, targets = np.full(rows, -1), [columns.TARGET_A, columns.TARGET_B]
    written = np.unique(moves[:, targets])
    places[written] = -2 - np.arange(len(written))
    inside = np.arange(fields * math.prod(grid.points)).reshape(fields, *grid.points)
    inside = inside[exchange.interpolation.interior].ravel()
    places[inside] = np.arange(len(inside))
    moves[:, columns.SOURCE] = places[moves[:, columns.SOURCE]]
    moves[:, targets] = -1 - places[moves[:, targets]]
    counts = [len(tables.moves), *(len(along.moves) for along in convolutions.values())]
    moves, *others = np.split(moves, np.cumsum(counts)[:-1])
    transforms = [
        (along, own, about(grid.patches, axis))
        for (axis, along), own in zip(convolutions.items(), others, strict=True)
    ]
    return (*loop, spans, moves, weights, places), transforms


def spread_pitch(width: int) -> int:
    """A row length of at least `width`. An odd number of cache lines avoids cache conflicts."""
    return (-(-width // LANES) | 1) * LANES


def _tiling(
    simulator: Any, rows: tuple[Any, ...], exchange: Exchange, fields: int, single: bool
) -> Tiling:
    patches, lists = exchange.block.grid.patches, exchange.interpolation.lists
    slab = math.prod(patches[1:])
    slabs = max(1, _TILE_PATCHES // slab)
    whole = LANES // math.gcd(slab, LANES)  # this many slabs make a whole number of vectors
    width = slab * min(slabs // whole * whole or slabs, patches[0])
    width = width if lists is None and not single else len(exchange.patches)
    pitch = spread_pitch(width)
    entries, weights, against = exchange.walls.tables
    if len(entries):
        entries = entries.copy()
        entries[:, columns.WALL_TARGET :] = rows[-1][entries[:, columns.WALL_TARGET :]]
        wanted = entries[:, columns.WALL_TARGET] != -1
        entries, weights = entries[wanted], weights[wanted]
    size = fields * math.prod(exchange.block.grid.points)
    read = np.concatenate([rows[-1][rows_read(simulator, size)], rows[-1][size:]])
    own = (*rows[:3], patch_table(simulator, exchange.patches), *rows[4:-1], read, width, pitch)
    return Tiling._make([*own, entries, weights, against, lists or _NO_LISTS])
