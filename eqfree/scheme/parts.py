"""What a scheme is assembled from. Runs and analyses work on these; users never see them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.boundary import Boundary, NoFlux, conditions_by_side
from eqfree.coupling.kinds import Coupling, FluxCoupling
from eqfree.coupling.stencils import is_built_in
from eqfree.exchange.interpolation import Interpolation
from eqfree.exchange.mesh import Mesh
from eqfree.exchange.values import Exchange
from eqfree.exchange.walls import Wall
from eqfree.execution.boxes import BoxRunner
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches, has_drawn
from eqfree.parallel.block import Block
from eqfree.parallel.communicator import Communicator
from eqfree.scheme.initial import initial_fields, initial_nodes
from eqfree.simulator.base import MicroSimulator, Simulator
from eqfree.simulator.cell import CellSimulator
from eqfree.simulator.per_patch import PerPatchSimulator
from eqfree.system.flux_steps import has_noise
from eqfree.system.fluxes import FluxRate
from eqfree.system.rate import RateSystem
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array


def prepared_runner(simulator: Simulator, grid: PatchGrid, coupling: Coupling) -> Runner:
    """What calls the simulator, once it has been prepared for this grid and coupling."""
    name, prepared = type(simulator).__name__, simulator.prepare(grid, coupling)
    if not isinstance(prepared, MicroSimulator | PerPatchSimulator | CellSimulator):
        raise TypeError(
            f"{name}.prepare returned {prepared!r:.80}. It must return a simulator, which is "
            "usually self: a RateSimulator, MicroSimulator or PerPatchSimulator."
        )
    check.count(f"{name}.halo", prepared.halo)
    return (BoxRunner if isinstance(prepared, PerPatchSimulator) else Runner)(prepared, grid)


def walls_of(runner: Runner, grid: PatchGrid, boundary: Boundary | None) -> list[Wall]:
    return [
        Wall(grid, max(runner.halo), side, [one for one in given for _ in range(runner.members)])
        for side, given in conditions_by_side(boundary, grid, runner.fields).items()
    ]


class Parts:
    """A simulator and a coupling, checked against each other and set up for one grid.

    Attributes:
        given: The simulator as the user gave it.
        runner: What calls the prepared simulator.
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
        self.runner = runner = prepared_runner(simulator, grid, coupling)
        self.fields, self.halo, name = runner.fields, max(runner.halo), type(simulator).__name__
        coupling.check(grid, runner.halo)
        walls = walls_of(runner, grid, boundary)
        self.interpolation = Interpolation(Block(grid), coupling, runner.halo, walls)
        self.mesh: Mesh | None = None
        if isinstance(coupling, FluxCoupling):
            runner.check_flux()
            self.mesh = Mesh(grid, int(coupling.order), len(self.fields), walls)
        elif runner.is_cell:
            raise ValueError(f"{name} only reports a flux, so it needs FluxCoupling, its default.")
        elif any(isinstance(c, NoFlux) for w in walls for given in w.conditions for c in given):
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
        """Whether one step from this state differs from one run to the next."""
        if self.mesh is not None:
            return has_noise(self.runner, self.mesh, 0.0, self.initial_nodes(initial))
        results = []
        for seed in () if self.runner.is_rate else range(2):
            with self.stepped(initial, seed) as micro:
                micro.step()
                if has_drawn(micro.patches) and not micro.snapshot().any():  # an empty box is quiet
                    micro.restart(micro.snapshot() + 1, 0)
                    micro.step()
                results.append(micro.snapshot())
        return bool(results) and not np.array_equal(results[0], results[1])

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
            y = check.shaped("initial", initial, (self.lattice.size,), layout)
            initial = self.lattice.snapshot(t, y).reshape(-1, *self.grid.shape)
        interpolation = interpolation or self.interpolation
        u = initial_fields(initial, interpolation.block, self.fields)
        u = u.reshape(len(u), *self.grid.points, -1)
        if not interpolation.comm.largest(float(not np.isfinite(u).all())):
            return u
        if where := interpolation.first_bad(u, self.fields):
            raise ValueError(f"The initial state is not finite in {where}. Give finite values.")
        return interpolation.fill(u)
