"""Interpolating the edge points of a block of patches."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from eqfree.coupling.kinds import Abutting, Coupling
from eqfree.coupling.stencils import source_points
from eqfree.exchange.fourier import about
from eqfree.exchange.ghosts import Sweep
from eqfree.exchange.kernels import AXIS, interpolate
from eqfree.exchange.matrix import coupling_matrix
from eqfree.exchange.plan import Plan, Tables
from eqfree.exchange.wall_sides import WallSide
from eqfree.geometry.grid import describe_patch, interior, is_resolved
from eqfree.parallel.block import Block
from eqfree.validation import Array, Indices


class Interpolation:
    """Fills the edges of arrays of shape `(components, *points, batch)`, by interpolation.

    That leaves wall points with extrapolated values, for `Walls` to overwrite. Runs share it.

    Attributes:
        sources: Along each axis, the source of each point.
        opposite: Whether an edge's source lies next to the opposite edge.
        lists: For patches of several levels, which one each edge comes from. Otherwise None.
    """

    lists: Any = None

    def __init__(
        self,
        block: Block,
        coupling: Coupling,
        halo: tuple[int, ...],
        walls: Sequence[WallSide] = (),
    ) -> None:
        self.grid = grid = block.grid
        self.block, self.comm, self.walls = block, block.comm, walls
        self.coupling, self.halo, self.interior = coupling, halo, interior(halo, grid.ndim)
        self.sources = [source_points(coupling, grid, axis, h) for axis, h in enumerate(halo)]
        self.opposite = self.sources[0][0] == grid.points[0] - 2 * halo[0]
        self._sweeps: dict[tuple[Any, ...], list[Sweep]] = {}
        self._tables: dict[tuple[Any, ...], Tables] = {}

    @property
    def exact(self) -> bool:
        """Whether every edge point lies on its source point in another patch, as on elements."""
        grid, edges = self.grid, self._plan.edge_points()
        places = np.array([shift for *_, shift in edges]) * grid.dx / grid.spacing
        even = all(np.allclose(np.diff(x) / grid.spacing[a], 1) for a, x in enumerate(grid.centers))
        places[:, [is_resolved(grid, axis) for axis in range(grid.ndim)]] = 0
        return even and np.allclose(places, np.sign(places), rtol=0, atol=1e-11)

    @property
    def _plan(self) -> Plan:
        return Plan(self.grid, self.coupling, self.halo, 1)

    def tables(
        self, components: int, corners: bool = True, inward: int | None = None, reads: Any = None
    ) -> Tables:
        """The plan's tables, made once."""
        key = (components, corners, inward, reads)
        if key not in self._tables:
            self._tables[key] = Plan(self.grid, self.coupling, self.halo, *key).tables()
        return self._tables[key]

    def fill(self, u: Array) -> Array:
        """A new array: `u`, with its edge points filled."""
        return self.surround(u[self.interior])

    def surround(self, inside: Array, inward: int | None = None) -> Array:
        """A new array: these interior points, with edge points around them."""
        tables = self.tables(len(inside), inward=inward)
        shape = (len(inside), *self.grid.points, inside.shape[-1])
        work = np.empty((tables.rows, shape[-1]))
        u = np.ndarray(shape, buffer=work)
        u[self.interior] = inside
        if self.comm.size == 1:
            self.carry_out(tables, work)
            return u
        if (key := (len(inside), inward)) not in self._sweeps:
            self._sweeps[key] = [Sweep(tables, self.block, a) for a in range(self.grid.ndim)]
        for sweep in self._sweeps[key]:
            sweep.run(work)
        return u

    def carry_out(self, tables: Tables, work: Array) -> None:
        """All the moves, within a work matrix of the whole grid."""
        if not tables.convolutions:
            interpolate(tables.spans, tables.moves, tables.weights, work)
            return
        for axis in range(self.grid.ndim):
            if along := tables.convolutions.get(axis):
                along.run(along.moves, about(self.grid.patches, axis), work, work)
            elif (chosen := tables.spans[:, AXIS] == axis).any():
                interpolate(tables.spans[chosen], tables.moves, tables.weights[chosen], work)

    def matrix(self, components: int) -> Any:
        """`surround`, as a sparse matrix."""
        from scipy import sparse

        return sparse.block_diag([self._matrix] * components, format="csr")

    @cached_property
    def _matrix(self) -> Any:
        return coupling_matrix(self._plan)

    def gradient(self, u: Array, axis: int, side: int) -> Array:
        """The slope of the interpolant across one face of the interior. `u` has its edges filled.

        The patch's own outermost value plays no part, so the slope is a macroscale quantity,
        and may be held while the patch evolves.
        """
        layer = -self.halo[axis] if side > 0 else self.halo[axis] - 1
        if isinstance(self.coupling, Abutting):  # the lattice's own difference
            nearer = np.roll(u, side, axis=1 + axis)
        else:
            nearer = self.surround(u[self.interior], inward=axis)
        face = (slice(None),) * (1 + axis) + (layer,)
        return (u[face] - nearer[face]) * (side / self.grid.dx[axis])

    def isolated(self, u: Array) -> Array:
        """A new array: `u`, with each edge point set to its own patch's source point."""
        return u.reshape(len(u), -1, u.shape[-1]).take(self._own_sources, axis=1).reshape(u.shape)

    @cached_property
    def _own_sources(self) -> Indices:
        points = self.grid.points
        flat = np.arange(np.prod(points)).reshape(points)
        sources = flat[np.ix_(*self.sources)]
        sources[self.interior[1:]] = flat[self.interior[1:]]
        return sources.ravel()

    def first_bad(self, u: Array, names: Sequence[str]) -> str | None:
        """Where `u` first has an interior value that is not finite, in words."""
        finite = np.isfinite(u[self.interior])
        if finite.all():
            return None
        where = np.unravel_index(np.argmin(finite), finite.shape)
        name = names[int(where[0]) * len(names) // len(u)]
        return describe_patch(self.grid, name, int(self.block.index[where[-1]]))
