"""The coupled patches of a `RateSimulator`, as one system of ODEs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.compiled.buffers import Outputs
from eqfree.coupling.coupler import Coupler
from eqfree.coupling.walls import Walls
from eqfree.grid import describe_patch
from eqfree.lattice.derivatives import local_derivatives
from eqfree.lattice.tiles import TiledRate
from eqfree.simulator.base import RateSimulator, checked_rate, checked_restrict
from eqfree.simulator.patches import Patches
from eqfree.simulator.stencil import StencilSimulator
from eqfree.validation import Array


class Lattice:
    """dy/dt = f(t, y), where y is the interior points in the order `(fields, *points, batch)`."""

    def __init__(
        self, simulator: RateSimulator, coupler: Coupler, patches: Patches, threads: int
    ) -> None:
        self.simulator, self.coupler, self.patches = simulator, coupler, patches
        inside = [n - 2 * simulator.halo for n in patches.points]
        self.walls = Walls(coupler.walls, patches)
        self.shape = (len(simulator.fields) * simulator.members, *inside, len(patches))
        self.size = math.prod(self.shape)
        self.outputs, self.block = Outputs(), coupler.block
        self._tiled = None
        # A subclass that overrides `rate` means it to be used.
        if (
            isinstance(simulator, StencilSimulator)
            and coupler.team.size == 1
            and (getattr(simulator.rate, "__func__", None) is StencilSimulator.rate)
        ):
            self._tiled = TiledRate(simulator, coupler, patches, self.walls, threads)
        self.evaluate = self._tiled.evaluate if self._tiled else self._evaluate

    def _evaluate(self, t: float, y: Array, out: Array) -> None:
        out[:] = checked_rate(self.simulator, t, self.surround(t, y), self.patches).reshape(-1)

    def compiled(self) -> tuple[Any, ...] | None:
        return self._tiled.compiled() if self._tiled else None

    def jacobian(self, t: float, y: Array) -> Any:
        from scipy import sparse

        u, batch = self.surround(t, y), self.shape[-1]
        parts = []
        for point, change in enumerate(local_derivatives(self.simulator, t, u, self.patches)):
            (rows,) = np.nonzero(change.reshape(-1))
            parts.append((change.reshape(-1)[rows], rows, point * batch + rows % batch))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        local = sparse.csr_array((values, (rows, columns)), shape=(self.size, u.size))
        return (local @ self.walls.after(self.coupler.matrix(len(u)), batch)).tocsc()

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> NDArray[np.complex128] | None:
        """Those of a few isolated patches: coupling moves the fast ones by only about r."""
        block, size = self.block, self.size // self.shape[-1]
        batch = math.prod(block.grid.patches)
        affordable = min(4e9, 3e6 + budget * size * batch) // size**3
        fields = y.reshape(self.shape[0], size // self.shape[0], -1)
        extremes = []
        for values in (*fields.max(axis=1), *-fields.min(axis=1)):  # the first patch with each
            best = values.max() == block.team.largest(values.max())
            extremes.append(
                -int(block.team.largest(-block.index[values.argmax()] if best else -batch))
            )
        spread = np.linspace(0, batch - 1, 8).astype(int)
        grid = self.coupler.grid
        ends = [
            [0] if wraps else [n // 2, 0, n - 1]
            for n, wraps in zip(grid.patches, grid.periodic, strict=True)
        ]
        kinds = np.ravel_multi_index(np.ix_(*ends), grid.patches).ravel()  # by the walls they touch
        if affordable < len(kinds):
            return None
        sample = np.unique(np.concatenate([kinds, np.array(extremes), spread])[: int(affordable)])
        patches = Patches(self.coupler.grid, sample)
        u = block.columns(self.surround(t, y), sample)
        local = np.array(list(local_derivatives(self.simulator, t, u, patches)))
        unit = np.zeros((*u.shape[:-1], size))
        unit[self.coupler.interior] = np.eye(size).reshape(*self.shape[:-1], size)
        closure = np.array([self.coupler.isolated(unit).reshape(-1, size)] * len(sample))
        for wall in self.coupler.walls:
            for k in np.flatnonzero(wall.touches(patches.index)):
                closure[k] = wall.matrix @ closure[k]
        matrices = local.reshape(-1, size, len(sample)).T @ closure
        return np.linalg.eigvals(matrices).astype(complex).ravel()

    def surround(self, t: float, y: Array) -> Array:
        """The state with its edge points, `(components, *points, batch)`."""
        return self.walls.impose(self.coupler.surround(y.reshape(self.shape)), t)

    def snapshot(self, t: float, y: Array) -> Array:
        return checked_restrict(self.simulator, self.surround(t, y), self.patches)

    def locate(self, index: int) -> str:
        where = np.unravel_index(index, self.shape)
        return describe_patch(
            self.coupler.grid,
            self.simulator.fields[where[0] // self.simulator.members],
            int(self.patches.index[where[-1]]),
        )
