"""The coupled patches of a `RateSimulator`, as one system of ODEs."""

import math
from typing import Any

import numpy as np

from eqfree.coupling import kernels as columns
from eqfree.coupling.coupler import Coupler
from eqfree.coupling.plan import Plan
from eqfree.lane_kernels import LANES
from eqfree.patches import Patches
from eqfree.simulator import RateSimulator, checked_rate
from eqfree.stencil import Loop, StencilSimulator, raise_unless
from eqfree.tile_kernels import FILLED, UNFILLED, Tiling, rate_by_tiles
from eqfree.validation import Array

_TILE_PATCHES = 256


class Lattice:
    """dy/dt = f(t, y), where y is the interior points in the order `(fields, *points, batch)`."""

    def __init__(self, simulator: RateSimulator, coupler: Coupler, patches: Patches) -> None:
        self.simulator, self.coupler, self.patches = simulator, coupler, patches
        inside = [n - 2 * simulator.halo for n in patches.points]
        self.shape = (len(simulator.fields), *inside, len(patches))
        self.size = math.prod(self.shape)
        self._tiling = None
        # A subclass that overrides `rate` means it to be used.
        if isinstance(simulator, StencilSimulator) and (
            getattr(simulator.rate, "__func__", None) is StencilSimulator.rate
        ):
            self._tiling = _tiling(simulator, coupler, patches)

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        if tiled := self.compiled():
            raise_unless(rate_by_tiles(*tiled + (t, y, out, 0, self.shape[-1])))  # noqa: RUF005
        else:
            rate = checked_rate(self.simulator, t, self.snapshot(t, y), self.patches)
            out[:] = rate.reshape(-1)

    def compiled(self) -> tuple[Any, ...] | None:
        tiling = self._tiling
        if tiling is None:
            return None
        # Each call has its own tile, so that several threads may use one scheme.
        return (*tiling, np.empty(len(tiling.places) * tiling.pitch + LANES))

    def snapshot(self, t: float, y: Array) -> Array:
        return self.coupler.surround(y.reshape(self.shape))

    def locate(self, index: int) -> str:
        where = np.unravel_index(index, self.shape)
        return self.coupler.describe(self.simulator.fields[where[0]], int(where[-1]))


def _tiling(simulator: StencilSimulator, coupler: Coupler, patches: Patches) -> Tiling:
    grid, fields = coupler.grid, len(simulator.fields)
    slab = math.prod(grid.patches[1:])
    slabs = max(1, min(_TILE_PATCHES // slab, grid.patches[0]))
    corners = simulator.stencil(grid.ndim).corners
    tables = Plan(grid, coupler.coupling, coupler.halo, fields, corners).tables(slabs)
    places = np.full(tables.rows, UNFILLED)
    places[tables.moves[:, [columns.TARGET_A, columns.TARGET_B]]] = FILLED
    inside = np.arange(fields * math.prod(grid.points)).reshape(fields, *grid.points)
    inside = inside[coupler.interior].ravel()
    places[inside] = np.arange(len(inside))
    # An odd number of cache lines between rows spreads them over the cache.
    pitch = (-(-slabs * slab // LANES) | 1) * LANES
    loop = Loop.of(simulator, patches)
    return Tiling(*loop, tables.spans, tables.moves, tables.weights, places, slabs * slab, pitch)
