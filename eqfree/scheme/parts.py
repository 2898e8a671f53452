"""What a scheme is assembled from. Runs and analyses work on these; users never see them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.compiled.buffers import aligned_zeros
from eqfree.coupling import Coupling
from eqfree.coupling.boundary import Boundary, conditions_by_side
from eqfree.coupling.coupler import Coupler
from eqfree.coupling.walls import Wall
from eqfree.grid import PatchGrid
from eqfree.lattice.system import Lattice
from eqfree.scheme.initial import initial_fields
from eqfree.simulator.base import RateSimulator, Simulator
from eqfree.simulator.patches import Patches
from eqfree.validation import Array


class Parts:
    """A simulator and a coupling, checked against each other and set up for one grid.

    Attributes:
        given: The simulator as the user gave it.
        simulator: The prepared simulator, in the form that takes a batch of patches.
        rate: The same, if it is a rate; otherwise None.
        members: How many copies of each field are coupled.
    """

    def __init__(
        self,
        simulator: Simulator,
        grid: PatchGrid,
        coupling: Coupling,
        boundary: Boundary | None,
        threads: int,
    ) -> None:
        self.given, self.boundary = simulator, boundary
        name, prepared = simulator._name, simulator.prepare(grid, coupling)
        if not isinstance(prepared, Simulator):
            raise TypeError(
                f"{name}.prepare returned {prepared!r:.80}. It must return a simulator, "
                "which is usually self."
            )
        self.simulator, self.grid, self.threads = prepared._batched(), grid, threads
        self.rate = self.simulator if isinstance(self.simulator, RateSimulator) else None
        self.fields = _field_names(name, self.simulator.fields)
        self.halo = check.count(f"{name}.halo", self.simulator.halo)
        self.members = (
            1
            if self.rate is None
            else check.count(f"{name}.members", self.rate.members, below=2**16)
        )
        coupling._check(grid, self.halo)
        walls = [
            Wall(grid, self.halo, side, [one for one in by_field for _ in range(self.members)])
            for side, by_field in conditions_by_side(boundary, grid, self.fields).items()
        ]
        self.coupler = Coupler(grid, coupling, self.halo, walls)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "lattice"}

    def borrow(self, other: "Parts") -> None:
        """Reuse the coupling's tables, if the other scheme differs only in its physics."""
        shared = ("grid", "halo", "members", "fields", "boundary")
        alike = all(getattr(self, name) == getattr(other, name) for name in shared)
        if alike and self.coupler.coupling == other.coupler.coupling:
            self.coupler = other.coupler

    @cached_property
    def lattice(self) -> Lattice:
        """The whole grid as one system of ODEs."""
        size = 3.0 * len(self.fields) * self.members * math.prod(self.grid.shape)
        check.fits_in_memory("The state", size, "Use fewer patches.")
        return Lattice(self._as_rate(), self.coupler, Patches(self.grid), self.threads)

    def initial_fields(self, initial: Any, coupler: Coupler | None = None) -> Array:
        """`(fields, *points, batch)`, on a coupler's block. Edges that have no value get one."""
        if isinstance(initial, np.ndarray) and initial.ndim == 1 and self.rate is not None:
            layout = "a flat vector like that of initial_state"
            y = check.shaped("initial", initial, (self.lattice.size,), layout)
            initial = self.lattice.snapshot(0.0, y).reshape(-1, *self.grid.shape)
        coupler = coupler or self.coupler
        u = initial_fields(initial, coupler.block, self.fields)
        u = u.reshape(len(u), *self.grid.points, -1)
        if not coupler.team.largest(float(not np.isfinite(u).all())):
            return u
        if where := coupler.first_bad(u, self.fields):
            raise ValueError(f"The initial state is not finite in {where}. Give finite values.")
        return coupler.fill(u)

    def flat_state(self, u: Array, patches: Patches) -> Array:
        """A rate's state vector: the interior points of these fields, once for each member."""
        inside = self._as_rate().lift(u, patches)[self.coupler.interior]
        y = aligned_zeros(inside.size)
        y.reshape(inside.shape)[...] = inside
        return y

    def _as_rate(self) -> RateSimulator:
        if self.rate is None:
            raise TypeError(
                f"{self.simulator._name} takes its own steps, so it has no state vector "
                "and no rate. Use simulate, or subclass RateSimulator."
            )
        return self.rate


def _field_names(simulator: str, fields: Any) -> tuple[str, ...]:
    named = isinstance(fields, tuple | list) and all(isinstance(f, str) for f in fields)
    if not (named and fields and len(set(fields)) == len(fields)):
        raise TypeError(
            f'{simulator}.fields must be a tuple of different names, such as ("u",), '
            f"but is {fields!r}."
        )
    return tuple(fields)
