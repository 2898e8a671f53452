"""The coupled patches of a `RateSimulator`, as one system of ODEs."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.coupling import kernels as columns
from eqfree.coupling.coupler import Coupler
from eqfree.coupling.plan import Plan
from eqfree.derivatives import local_derivatives
from eqfree.lane_kernels import LANES
from eqfree.patches import Patches
from eqfree.simulator import RateSimulator, checked_rate
from eqfree.stencil import Loop, StencilSimulator, raise_unless
from eqfree.threads import share
from eqfree.tile_kernels import Tiling, rate_by_tiles
from eqfree.validation import Array

_TILE_PATCHES = 512
_THREAD_SECONDS = 2e-3  # less work than this is slower with threads when a core is busy


class Lattice:
    """dy/dt = f(t, y), where y is the interior points in the order `(fields, *points, batch)`."""

    def __init__(
        self, simulator: RateSimulator, coupler: Coupler, patches: Patches, threads: int
    ) -> None:
        self.threads, self._timings = threads, list[float]()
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
            self._tile = -int(self._tiling.places.min()) * self._tiling.pitch + LANES
        self._threaded: bool | None = None

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        tiling, batch = self._tiling, self.shape[-1]
        if tiling is None:
            out[:] = checked_rate(self.simulator, t, self.snapshot(t, y), self.patches).reshape(-1)
            return

        def task(first: int, last: int) -> bool:
            # Each call has its own tile, so that several threads may use one scheme.
            return rate_by_tiles(*tiling, np.empty(self._tile), t, y, out, first, last)

        if self._threaded is None:  # time the work, since a rate may be slow without being large
            began = time.perf_counter()
            raise_unless(task(0, batch))
            self._timings.append(time.perf_counter() - began)
            if min(self._timings) < _THREAD_SECONDS or len(self._timings) == 3:
                self._threaded = self.threads > 1 and min(self._timings) >= _THREAD_SECONDS
        elif self._threaded:
            raise_unless(share(task, batch, tiling.width, self.threads))
        else:
            raise_unless(task(0, batch))

    def compiled(self) -> tuple[Any, ...] | None:
        if self._tiling is None or self._threaded is not False or min(self._timings) > 1e-4:
            return None  # the loop's own cost is negligible, and Python can hear Ctrl-C
        return (*self._tiling, np.empty(self._tile))

    def jacobian(self, t: float, y: Array) -> Any:
        from scipy import sparse

        u, batch = self.snapshot(t, y), self.shape[-1]
        parts = []
        for point, change in enumerate(local_derivatives(self.simulator, t, u, self.patches)):
            (rows,) = np.nonzero(change.reshape(-1))
            parts.append((change.reshape(-1)[rows], rows, point * batch + rows % batch))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        local = sparse.csr_array((values, (rows, columns)), shape=(self.size, u.size))
        return (local @ self.coupler.matrix(len(u))).tocsc()

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> NDArray[np.complex128] | None:
        """Those of a few isolated patches: coupling moves the fast ones by only about r."""
        batch = self.shape[-1]
        size = self.size // batch
        affordable = min(4e9, 3e6 + budget * self.size) // size**3
        if not affordable:
            return None
        fields = y.reshape(self.shape[0], -1)
        extremes = np.array([fields.argmax(axis=1), fields.argmin(axis=1)]).ravel() % batch
        spread = np.linspace(0, batch - 1, 8).astype(int)
        sample = np.unique(np.concatenate([extremes, spread])[: int(affordable)])
        patches = Patches(self.coupler.grid, self.patches.index[sample])
        u = self.snapshot(t, y)[..., sample]
        local = np.array(list(local_derivatives(self.simulator, t, u, patches)))
        unit = np.zeros((*u.shape[:-1], size))
        unit[self.coupler.interior] = np.eye(size).reshape(*self.shape[:-1], size)
        closure = self.coupler.isolated(unit).reshape(-1, size)
        matrices = local.reshape(-1, size, len(sample)).T @ closure
        return np.linalg.eigvals(matrices).astype(complex).ravel()

    def snapshot(self, t: float, y: Array) -> Array:
        return self.coupler.surround(y.reshape(self.shape))

    def locate(self, index: int) -> str:
        where = np.unravel_index(index, self.shape)
        return self.coupler.describe(self.simulator.fields[where[0]], int(where[-1]))


def _tiling(simulator: StencilSimulator, coupler: Coupler, patches: Patches) -> Tiling:
    grid, fields = coupler.grid, len(simulator.fields)
    slab = math.prod(grid.patches[1:])
    slabs = max(1, _TILE_PATCHES // slab)
    whole = LANES // math.gcd(slab, LANES)  # this many slabs make a whole number of vectors
    width = slab * min(slabs // whole * whole or slabs, grid.patches[0])
    corners = simulator.stencil(grid.ndim).corners
    spans, moves, weights, rows = Plan(
        grid, coupler.coupling, coupler.halo, fields, corners
    ).tables()
    places, targets = np.full(rows, -1), [columns.TARGET_A, columns.TARGET_B]
    written = np.unique(moves[:, targets])
    places[written] = -2 - np.arange(len(written))
    inside = np.arange(fields * math.prod(grid.points)).reshape(fields, *grid.points)
    inside = inside[coupler.interior].ravel()
    places[inside] = np.arange(len(inside))
    moves[:, columns.SOURCE] = places[moves[:, columns.SOURCE]]
    moves[:, targets] = -1 - places[moves[:, targets]]
    # An odd number of cache lines between rows spreads them over the cache.
    pitch = (-(-width // LANES) | 1) * LANES
    return Tiling(*Loop.of(simulator, patches), spans, moves, weights, places, width, pitch)
