"""The scheduler. It knows where the patches are, and nothing of the physics."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.buffers import aligned_zeros
from eqfree.coupling import Coupling, MidlineCoupling
from eqfree.coupling.boundary import Boundary, conditions_by_side
from eqfree.coupling.coupler import Coupler
from eqfree.coupling.walls import Wall, Walls
from eqfree.errors import SimulationWarning
from eqfree.grid import PatchGrid
from eqfree.initial import initial_fields
from eqfree.lattice import Lattice
from eqfree.launch import Output, describe, launch
from eqfree.parallel.team import Team
from eqfree.patches import Patches
from eqfree.results import Run
from eqfree.simulator import RateSimulator, Simulator
from eqfree.stepping.driver import saving_times
from eqfree.stepping.options import Stepping
from eqfree.validation import Array


class PatchScheme:
    """A simulator run on the patches of a grid, coupled across the gaps.

    Args:
        simulator: What runs in each patch.
        grid: Where the patches are.
        coupling: How their edges are found. The default is the simulator's own choice, or else
            `MidlineCoupling(order=4)`.
        boundary: For a bounded grid: one condition, or a dict of them by side (`"y-"`), axis
            (`"x"`) or field, which may be nested.
        threads: The most threads that a `StencilSimulator` may use, which it does only for large
            work. The default is numba's: all cores, or `NUMBA_NUM_THREADS`.
    """

    def __init__(
        self,
        simulator: Simulator,
        grid: PatchGrid,
        coupling: Coupling | None = None,
        *,
        boundary: Boundary | None = None,
        threads: int | None = None,
    ) -> None:
        self._threads = check.count(
            "threads", numba.config.NUMBA_NUM_THREADS if threads is None else threads
        )
        check.instance("simulator", simulator, Simulator)
        check.instance("grid", grid, PatchGrid)
        if coupling is None:
            default = simulator.default_coupling or MidlineCoupling()
            coupling = default(grid) if callable(default) else default
        check.instance("coupling", coupling, Coupling)
        self._simulator = simulator
        self._prepared = simulator.prepare(grid, coupling)._batched()
        name, fields = type(simulator).__name__, self._prepared.fields
        named = isinstance(fields, tuple | list) and all(isinstance(f, str) for f in fields)
        if not (named and fields and len(set(fields)) == len(fields)):
            raise TypeError(
                f'{name}.fields must be a tuple of different names, such as ("u",), '
                f"but is {fields!r}."
            )
        halo = check.count(f"{name}.halo", self._prepared.halo)
        coupling._check(grid, halo)
        rate = self._prepared if isinstance(self._prepared, RateSimulator) else None
        self._members = check.count(f"{name}.members", rate.members) if rate else 1
        self._boundary = boundary
        walls = [
            Wall(grid, halo, side, [one for one in by_field for _ in range(self._members)])
            for side, by_field in conditions_by_side(boundary, grid, fields).items()
        ]
        self._coupler = Coupler(grid, coupling, halo, walls)

    @property
    def simulator(self) -> Simulator:
        """What runs in each patch."""
        return self._simulator

    @property
    def grid(self) -> PatchGrid:
        """Where the patches are."""
        return self._coupler.grid

    @property
    def coupling(self) -> Coupling:
        """How the patches' edges are found."""
        return self._coupler.coupling

    @property
    def boundary(self) -> Boundary | None:
        """The boundary conditions, as they were given."""
        return self._boundary

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, in the order of the field axis."""
        return tuple(self._prepared.fields)

    def __repr__(self) -> str:
        return f"PatchScheme({describe(self.simulator)}, {self.grid}, {self.coupling})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lattice"}

    def couple(self, u: ArrayLike, t: float = 0.0) -> Array:
        """A copy of `u`, of shape `(fields, *points, *patches)`, with its edge points filled.

        Boundary values are taken at the time `t`.
        """
        u = check.real_array("u", u)
        any_number = u.ndim == 1 + len(self.grid.shape) and len(u) and all(self.grid.periodic)
        components = len(u) if any_number else len(self.fields) * self._members
        check.shaped("u", u, (components, *self.grid.shape), "(fields, *points, *patches)")
        filled = self._coupler.fill(u.reshape(len(u), *self.grid.points, -1))
        return (
            Walls(self._coupler.walls, Patches(self.grid))
            .impose(filled, check.number("t", t))
            .reshape(u.shape)
        )

    def initial_state(self, initial: Any) -> Array:
        """The interior points of `initial`, as the flat vector that `rhs` takes."""
        u = self._rates().lift(self._initial(initial), Patches(self.grid))
        inside = u[self._coupler.interior]
        y = aligned_zeros(inside.size)
        y.reshape(inside.shape)[...] = inside
        return y

    def rhs(self, t: float, y: ArrayLike) -> Array:
        """dy/dt for a `RateSimulator`, in the form that `scipy.integrate.solve_ivp` takes."""
        lattice = self._lattice
        y = check.shaped("y", y, (lattice.size,), "the flat vector that initial_state returns")
        out = lattice.outputs.like(y)
        lattice.evaluate(float(t), y, out)
        return out

    def simulate(
        self,
        initial: Any,
        t_end: float,
        *,
        save_at: Sequence[float] | Array | None = None,
        rtol: float = 1e-5,
        atol: float | None = None,
        seed: int | None = None,
        store: str | os.PathLike[str] | None = None,
        comm: Any = None,
        method: str = "auto",
        dt: float | None = None,
        burst: int | None = None,
        couple_every: int = 1,
        keep: str | None = None,
        checkpoint_every: float = 300.0,
        progress: bool = True,
    ) -> Run:
        """Run from t = 0.

        Args:
            initial: A function or expression of the coordinates, a number, an array of shape
                `(fields, *points, *patches)`, a dict of these by field name, or a run's last state.
            t_end: When to stop.
            save_at: The times to save, in increasing order; the run ends at the last. The default
                is 0 and `t_end`. A simulator that takes whole steps is saved at the nearest one.
            rtol: The relative error allowed in each adaptive step.
            atol: The absolute error allowed. The default is `rtol` times a tenth of the smallest
                field's initial size.
            seed: Fixes each patch's random stream. By default one is drawn, and recorded in
                `run.settings`.
            store: A Zarr directory to stream to, with checkpoints. If it holds a run with the same
                settings, that run goes on from its last checkpoint.
            comm: An mpi4py communicator, whose ranks all make this call and share the patches.
            method: For a rate, `"auto"` keeps to the cheapest of `"rk45"`, `"rk4"`,
                `"chebyshev"`, `"projective2"` and `"projective4"`; or name one of those, or a SciPy
                method such as `"BDF"`. A simulator's own steps are `"direct"`, and
                `"projective2"` leaps over most of them.
            dt: A fixed step for `"rk4"` or `"rk45"`, or a fixed leap over a simulator's own steps.
            burst: How many of its own steps a simulator takes before each fixed leap.
            couple_every: Interpolate only once in this many of the simulator's own steps. In
                between, each edge keeps its offset from its patch's live source point, and
                gradients are held.
            keep: `"micro"` saves every point, and `"macro"` only `run.macro` and `run.mean`. The
                default is `"micro"`, unless several ranks run with no store.
            checkpoint_every: Seconds between a store's checkpoints.
            progress: Show a progress bar on a terminal, once the run has taken a second.

        Raises:
            SimulationError: If the solution blows up. Its `.run` holds what was saved.
            Interrupted: On Ctrl-C, or with a store on SIGTERM, likewise.
        """
        times = saving_times(t_end, save_at)
        stepping = Stepping(method, rtol, atol, dt, burst, couple_every)
        output = Output(store, keep, checkpoint_every)
        return launch(self, initial, times, stepping, output, seed, Team(comm), progress)

    def _with(
        self, grid: PatchGrid | None = None, coupling: Coupling | None = None
    ) -> "PatchScheme":
        """The same problem on another grid, or with another coupling."""
        grid, coupling = grid or self.grid, coupling or self.coupling
        boundary = None if all(grid.periodic) else self.boundary
        with warnings.catch_warnings():  # the user has been told of their own set-up
            warnings.simplefilter("ignore", SimulationWarning)
            return PatchScheme(
                self.simulator, grid, coupling, boundary=boundary, threads=self._threads
            )

    def _borrow(self, other: object) -> None:
        """Reuse the tables of a scheme that differs from this one only in its physics."""
        if (
            isinstance(other, PatchScheme)
            and all(
                getattr(self, name) == getattr(other, name)
                for name in ("grid", "coupling", "boundary", "fields", "_members")
            )
            and self._coupler.halo == other._coupler.halo
        ):
            self._coupler = other._coupler

    def _rates(self) -> RateSimulator:
        if not isinstance(self._prepared, RateSimulator):
            raise TypeError(
                f"{type(self.simulator).__name__} takes its own steps, so it has no state vector "
                "and no rate. Use simulate, or subclass RateSimulator."
            )
        return self._prepared

    @cached_property
    def _lattice(self) -> Lattice:
        size = 3 * len(self.fields) * np.prod(self.grid.shape, dtype=float)
        check.fits_in_memory("The state", size, "Use fewer patches.")
        return Lattice(self._rates(), self._coupler, Patches(self.grid), self._threads)

    def _initial(self, initial: Any, coupler: Coupler | None = None) -> Array:
        """The initial fields, `(fields, *points, batch)`. Edges that have no value get one."""
        if (
            isinstance(initial, np.ndarray)
            and initial.ndim == 1
            and isinstance(self._prepared, RateSimulator)
        ):
            y = check.shaped(
                "initial",
                initial,
                (self._lattice.size,),
                "a flat vector like that of initial_state",
            )
            initial = self._lattice.snapshot(0.0, y).reshape(-1, *self.grid.shape)
        coupler = coupler or self._coupler
        u = initial_fields(initial, coupler.block, self.fields)
        u = u.reshape(len(u), *self.grid.points, -1)
        if not coupler.team.largest(float(not np.isfinite(u).all())):
            return u
        if where := coupler.first_bad(u, self.fields):
            raise ValueError(f"The initial state is not finite in {where}. Give finite values.")
        return coupler.fill(u)
