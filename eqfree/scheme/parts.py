"""What a scheme is assembled from. Runs and analyses work on these; users never see them."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from eqfree import validation as check
from eqfree.coupling.boundary import Boundary, NoFlux, all_conditions
from eqfree.coupling.kinds import Coupling, FluxCoupling
from eqfree.coupling.stencils import is_built_in
from eqfree.exchange.interpolation import Interpolation
from eqfree.exchange.mesh import Mesh
from eqfree.exchange.values import Exchange
from eqfree.exchange.walls import Wall
from eqfree.execution.boxes import BoxRunner
from eqfree.execution.media import with_media
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.parallel.block import Block
from eqfree.parallel.communicator import Communicator
from eqfree.scheme.initial import initial_fields, initial_nodes
from eqfree.scheme.walls import takes_gradients, walls_of
from eqfree.simulator.base import MicroSimulator, Simulator, fields_of
from eqfree.simulator.cell import CellSimulator
from eqfree.simulator.per_patch import PerPatchSimulator
from eqfree.system.flux_steps import has_noise
from eqfree.system.fluxes import FluxRate
from eqfree.system.rate import RateSystem
from eqfree.system.stepped import SteppedSystem, is_random
from eqfree.validation import Array


def prepared_runner(
    simulator: Simulator, grid: PatchGrid, coupling: Coupling, boundary: Boundary | None = None
) -> Runner:
    """What calls the simulator, once it has been prepared for this grid and coupling."""
    name, prepared = type(simulator).__name__, simulator.prepare(grid, coupling)
    if not isinstance(prepared, MicroSimulator | PerPatchSimulator | CellSimulator):
        raise TypeError(
            f"{name}.prepare returned {prepared!r:.80}. It must return a simulator, which is "
            "usually self: a RateSimulator, MicroSimulator or PerPatchSimulator."
        )
    walled = [not wraps for wraps in grid.periodic]
    walled = takes_gradients(prepared, grid, boundary) if boundary is not None else walled
    prepared, shifts = with_media(prepared, grid, coupling, walled)
    kind = BoxRunner if isinstance(prepared, PerPatchSimulator) else Runner
    return kind(prepared, grid, shifts)


class Parts:
    """A simulator and a coupling, checked against each other and set up for one grid.

    Attributes:
        given: The simulator as the user gave it.
        runner: What calls the prepared simulator.
        fields: The names of the real fields, of which a complex one has two.
        names: Those of the simulator's own fields.
        shows_complex: Whether results are complex. An analysis may ask for the real fields instead.
        halo: The largest along any axis.
        interpolation: Over the whole grid, in one process.
        mesh: Where flux coupling keeps the macroscale. None for any other coupling.
    """

    def __init__(
        self,
        simulator: Simulator,
        grid: PatchGrid,
        coupling: Coupling,
        boundary: Boundary | None,
        threads: int,
    ) -> None:
        self.given, self.grid, self.coupling = simulator, grid, coupling
        self.boundary, self.threads = boundary, threads
        self.runner = runner = prepared_runner(simulator, grid, coupling, boundary)
        self.fields, self.halo, name = runner.fields, max(runner.halo), type(simulator).__name__
        self.names, self.shows_complex = fields_of(runner.simulator), runner.is_complex
        coupling.check(grid, runner.halo)
        walls = walls_of(runner, grid, boundary)
        self.interpolation = Interpolation(Block(grid), coupling, runner.halo, walls)
        self.mesh: Mesh | None = None
        if isinstance(coupling, FluxCoupling):
            runner.check_flux()
            if len(plain := [wall for wall in walls if isinstance(wall, Wall)]) < len(walls):
                raise ValueError(
                    "FluxCoupling takes only linear conditions whose a and b are numbers, and no "
                    "WallRule. Use EdgeCoupling for these walls."
                )
            self.mesh = Mesh(grid, cast(int, coupling.order), len(self.fields), plain)
        elif runner.is_cell:
            raise ValueError(f"{name} only reports a flux, so it needs FluxCoupling, its default.")
        elif any(isinstance(one, NoFlux) for one in all_conditions(boundary, grid, self.names)):
            raise ValueError(
                f"NoFlux needs FluxCoupling. With {coupling}, use Neumann(0), or if there is a "
                "drift, the Robin condition that cancels it."
            )
        if not is_built_in(coupling):  # so that a fault in its weights shows at once
            self.interpolation.tables(1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "lattice"}

    def borrow(self, other: "Parts") -> None:
        """Reuse the coupling's tables, if the other scheme differs only in its physics."""
        shared = ("grid", "halo", "fields", "boundary", "coupling")
        alike = all(getattr(self, name) == getattr(other, name) for name in shared)
        walls = [*self.interpolation.walls, *other.interpolation.walls]
        alike &= (
            not any(wall.reads_parameters for wall in walls)
            and self.runner.halo == other.runner.halo
        )
        if alike and self.runner.members == other.runner.members and is_built_in(self.coupling):
            self.interpolation, self.mesh = other.interpolation, other.mesh

    def shared_by(self, comm: Communicator) -> Interpolation:
        """The interpolation of this rank's share of the patches."""
        own, block = self.interpolation, Block(self.grid, comm)
        return own if comm.size == 1 else Interpolation(block, own.coupling, own.halo, own.walls)

    @cached_property
    def lattice(self) -> RateSystem:
        """The whole grid as one system of ODEs."""
        self.refuse_fluxes("This")
        if not self.runner.is_rate:
            raise TypeError(
                f"{self.runner.name} takes its own steps, so it has no state vector "
                "and no rate. Use simulate, or subclass RateSimulator."
            )
        size = 3.0 * self.runner.components * math.prod(self.grid.shape)
        check.fits_in_memory("The state", size, "Use fewer patches.")
        return RateSystem(self.runner, Exchange(self.interpolation), self.threads)

    def macroscale(self, about: Array | None = None) -> FluxRate:
        """With flux coupling, the macroscale as a system of ODEs, near these nodal values."""
        assert self.mesh is not None
        near = None if about is None else (0.0, about)
        return FluxRate(self.runner, Exchange(self.interpolation), self.mesh, near)

    def refuse_fluxes(self, what: str) -> None:
        if self.mesh is not None:
            raise ValueError(
                f"{what} is for patches that are coupled by their values. With FluxCoupling, use "
                "spectrum, estimate_error or check_simulator."
            )

    def refuse_integrals(self, what: str) -> None:
        if self.runner.integrands:
            raise ValueError(
                f"{what} does not support an equation with an integral over the whole domain. Use "
                "spectrum, estimate_error or convergence."
            )

    def stepped(self, initial: Any, seed: int = 0) -> SteppedSystem:
        """The whole grid, ready to take the simulator's own steps one by one."""
        self.refuse_fluxes("This")
        u = self.initial_fields(initial)
        return SteppedSystem(self.runner, Exchange(self.interpolation, seed), u)

    @property
    def dt(self) -> float:
        """The simulator's own time step; zero for a rate."""
        return 0.0 if self.runner.is_steady else self.runner.time_step(Patches(self.grid))

    def is_random(self, initial: Any) -> bool:
        """Whether steps from this state differ from one run to the next."""
        if self.runner.noise:
            return True
        if self.mesh is not None:
            return has_noise(self.runner, self.mesh, 0.0, self.initial_nodes(initial))
        if self.runner.is_rate:
            return False
        exchange = Exchange(self.interpolation)
        return is_random(self.runner, exchange, self.initial_fields(initial), 0.0)

    def shown(self, u: Array) -> Any:
        """Every member's values, `(components, *points, batch)`, as the user knows them: complex if
        the fields are, and with a medium's members as its phase shifts."""
        if (shifts := self.runner.shifts) and len(shifts) > 1 and len(u) == self.runner.components:
            u = shifts.apart(u).swapaxes(0, 1).reshape(u.shape)
        return self.runner.typed(u) if self.shows_complex else u

    def hidden(self, u: Any) -> Array:
        """The inverse of `shown`."""
        u = self.runner.as_real(u) if self.shows_complex else u
        if (shifts := self.runner.shifts) and len(shifts) > 1 and len(u) == self.runner.components:
            u = shifts.together(u.reshape(-1, len(shifts), *u.shape[1:]).swapaxes(0, 1))
        return np.asarray(u)

    @property
    def is_plain(self) -> bool:
        """Whether `shown` changes nothing."""
        shifted = len(self.runner.shifts or ()) > 1
        return self.mesh is not None or not (self.shows_complex or shifted)

    def vector(self, y: Array) -> Any:
        """A rate's flat vector, as the user knows it."""
        plain = self.is_plain or not self.runner.is_rate
        return y if plain else self.shown(y.reshape(self.lattice.shape)).ravel()

    def taken(self, name: str, y: Any) -> Array:
        """The inverse of `vector`, with a check."""
        shape, layout = self.lattice.shape, "the flat vector that initial_state returns"
        size, dtype = (
            (self.lattice.size // 2, complex) if self.shows_complex else (self.lattice.size, float)
        )
        y = check.shaped(name, y, (size,), layout, np.dtype(dtype))
        return y if self.is_plain else self.hidden(y.reshape(-1, *shape[1:])).ravel()

    def initial_nodes(self, initial: Any) -> Array:
        """With flux coupling, the macroscale at the nodes of its mesh."""
        assert self.mesh is not None
        return initial_nodes(initial, self.mesh, self.fields)

    def initial_fields(
        self, initial: Any, interpolation: Interpolation | None = None, t: float = 0.0
    ) -> Array:
        """`(fields, *points, batch)`, on a block of patches. Edges that have no value get one."""
        if self.mesh is not None:
            index = (interpolation or self.interpolation).block.index
            return self.mesh.fields(t, self.initial_nodes(initial), index)
        if isinstance(initial, np.ndarray) and initial.ndim == 1 and self.runner.is_rate:
            layout = "a flat vector like that of initial_state"
            halved = self.runner.is_complex and len(initial) != self.lattice.size
            y = self.taken("initial", initial) if halved else initial
            y = check.shaped("initial", y, (self.lattice.size,), layout)
            initial = self.lattice.snapshot(t, y).reshape(-1, *self.grid.shape)
        interpolation = interpolation or self.interpolation
        u = initial_fields(initial, interpolation.block, self.names, self.runner.is_complex)
        u = u.reshape(len(u), *self.grid.points, -1)
        if not interpolation.comm.largest(float(not np.isfinite(u).all())):
            return u
        if where := interpolation.first_bad(u, self.fields):
            raise ValueError(f"The initial state is not finite in {where}. Give finite values.")
        return interpolation.fill(u)
