"""A coupling at work on a grid."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from eqfree.coupling.ghosts import Sweep
from eqfree.coupling.kernels import interpolate
from eqfree.coupling.kinds import Abutting, Coupling
from eqfree.coupling.matrix import coupling_matrix
from eqfree.coupling.plan import Plan, Tables
from eqfree.coupling.walls import Wall
from eqfree.grid import PatchGrid, describe_patch
from eqfree.parallel.block import Block
from eqfree.parallel.team import Team
from eqfree.simulator.base import interior
from eqfree.validation import Array, Indices


class Coupler:
    """Fills the edges of arrays of shape `(components, *points, batch)`, by interpolation.

    That leaves wall points with extrapolated values, for `Walls` to overwrite.
    """

    def __init__(
        self,
        grid: PatchGrid,
        coupling: Coupling,
        halo: int,
        walls: Sequence[Wall] = (),
        block: Block | None = None,
    ) -> None:
        self.walls, self.block = walls, block or Block(grid)
        self.team = self.block.team
        self._sweeps: dict[tuple[Any, ...], list[Sweep]] = {}
        self.grid, self.coupling, self.halo = grid, coupling, halo
        self.interior = interior(halo, grid.ndim)
        self._tables: dict[tuple[Any, ...], Tables] = {}

    def shared_by(self, team: Team) -> "Coupler":
        """The same coupling, on this rank's block."""
        if team.size == 1:
            return self
        return Coupler(self.grid, self.coupling, self.halo, self.walls, Block(self.grid, team))

    def tables(self, components: int, corners: bool = True, inward: int | None = None) -> Tables:
        """The plan's tables, made once."""
        key = (components, corners, inward)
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
        if self.team.size == 1:
            interpolate(tables.spans, tables.moves, tables.weights, work)
            return u
        if (key := (len(inside), inward)) not in self._sweeps:
            self._sweeps[key] = [Sweep(tables, self.block, a) for a in range(self.grid.ndim)]
        for sweep in self._sweeps[key]:
            sweep.run(work)
        return u

    def matrix(self, components: int) -> Any:
        """`surround`, as a sparse matrix."""
        from scipy import sparse

        return sparse.block_diag([self._matrix] * components, format="csr")

    @cached_property
    def _matrix(self) -> Any:
        return coupling_matrix(Plan(self.grid, self.coupling, self.halo, 1))

    def gradient(self, u: Array, axis: int, side: int) -> Array:
        """The slope of the interpolant across one face of the interior. `u` has its edges filled.

        The patch's own outermost value plays no part, so the slope is a macroscale quantity,
        and may be held while the patch evolves.
        """
        layer = -self.halo if side > 0 else self.halo - 1
        if isinstance(self.coupling, Abutting):  # the lattice's own difference
            nearer = np.roll(u, side, axis=1 + axis)
        else:
            nearer = self.surround(u[self.interior], inward=axis)
        face = (slice(None),) * (1 + axis) + (layer,)
        return (u[face] - nearer[face]) * (side / self.grid.dx[axis])

    def isolated(self, u: Array) -> Array:
        """A new array: `u`, with each edge point set to its own patch's source point."""
        return u.reshape(len(u), -1, u.shape[-1]).take(self._sources, axis=1).reshape(u.shape)

    @cached_property
    def _sources(self) -> Indices:
        points = self.grid.points
        flat = np.arange(np.prod(points)).reshape(points)
        sources = flat[np.ix_(*(self.coupling._sources(n, self.halo) for n in points))]
        sources[self.interior[1:]] = flat[self.interior[1:]]
        return sources.ravel()

    def first_bad(self, u: Array, names: Sequence[str]) -> str | None:
        """Where `u` first has an interior value that is not finite, in words."""
        finite = np.isfinite(u[self.interior])
        if finite.all():
            return None
        where = np.unravel_index(np.argmin(finite), finite.shape)
        return describe_patch(self.grid, names[int(where[0])], int(self.block.index[where[-1]]))
