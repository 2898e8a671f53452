"""The scheduler. It knows where the patches are, and nothing of the physics."""

import copy
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.coupling.boundary import Boundary
from eqfree.coupling.kinds import Coupling, MidlineCoupling, raised
from eqfree.coupling.refinement import Refinement, as_refinement
from eqfree.coupling.stencils import is_built_in
from eqfree.errors import SimulationWarning
from eqfree.exchange.values import Exchange
from eqfree.geometry.grid import PatchGrid
from eqfree.parallel.communicator import Communicator
from eqfree.results import Run
from eqfree.scheme.identity import describe, lasting_repr
from eqfree.scheme.launch import launch
from eqfree.scheme.parts import Parts
from eqfree.scheme.refined_runs import refined_plan
from eqfree.simulator.base import Simulator
from eqfree.solvers.options import Stepping
from eqfree.solvers.output import Output
from eqfree.solvers.solver import Solver
from eqfree.system.clock import Clock
from eqfree.system.rate import flat_state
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
        most = numba.config.NUMBA_NUM_THREADS
        threads = most if threads is None else min(check.count("threads", threads), 4 * most)
        check.instance("simulator", simulator, Simulator)
        check.instance("grid", grid, PatchGrid)
        if coupling is None:
            coupling = _default_coupling(simulator, grid)
        check.instance("coupling", coupling, Coupling)
        self._parts = Parts(simulator, grid, coupling, boundary, threads)

    @property
    def simulator(self) -> Simulator:
        """What runs in each patch."""
        return self._parts.given

    @property
    def grid(self) -> PatchGrid:
        """Where the patches are."""
        return self._parts.grid

    @property
    def coupling(self) -> Coupling:
        """How the patches' edges are found."""
        return self._parts.coupling

    @property
    def boundary(self) -> Boundary | None:
        """The boundary conditions, as they were given."""
        return self._parts.boundary

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, in the order of the field axis."""
        return self._parts.names if self._parts.shows_complex else self._parts.fields

    def __repr__(self) -> str:
        walls = "" if self.boundary is None else f", boundary={lasting_repr(self.boundary)}"
        return f"PatchScheme({describe(self.simulator)}, {self.grid}, {self.coupling}{walls})"

    def couple(self, u: ArrayLike, t: float = 0.0) -> Array:
        """A copy of `u`, of shape `(fields, *points, *patches)`, with its edge points filled.

        Boundary values are taken at the time `t`.
        """
        parts = self._parts
        parts.refuse_fluxes("couple")
        u = check.numeric_array("u", u, complex if parts.shows_complex else float)
        any_number = u.ndim == 1 + len(self.grid.shape) and len(u) and all(self.grid.periodic)
        components = len(u) if any_number else parts.runner.components // (1 + parts.shows_complex)
        check.shaped("u", u, (components, *self.grid.shape), "(fields, *points, *patches)", u.dtype)
        inside = parts.hidden(u.reshape(len(u), *self.grid.points, -1))[parts.runner.interior]
        filled = Exchange(parts.interpolation).surround(check.number("t", t), inside)
        return np.asarray(parts.shown(filled).reshape(u.shape))

    def initial_state(self, initial: Any) -> Array:
        """The interior points of `initial`, as the flat vector that `rhs` takes.

        With `FluxCoupling` the vector holds the macroscale, midway between the patches.
        """
        if self._parts.mesh is not None:
            return self._parts.initial_nodes(initial).ravel()
        lattice = self._parts.lattice
        y = flat_state(lattice.runner, self._parts.initial_fields(initial), lattice.patches)
        return np.asarray(self._parts.vector(y))

    def rhs(self, t: float, y: ArrayLike) -> Array:
        """dy/dt for a `RateSimulator`, in the form that `scipy.integrate.solve_ivp` takes.

        It also serves any deterministic simulator with `FluxCoupling`.
        """
        layout = "the flat vector that initial_state returns"
        if self._parts.mesh is not None:
            system = self._parts.macroscale()
            return system.rate(check.number("t", t), check.shaped("y", y, (system.size,), layout))
        lattice = self._parts.lattice
        plain = self._parts.is_plain
        y = check.shaped("y", y, (lattice.size,), layout) if plain else self._parts.taken("y", y)
        out = lattice.outputs.like(y)
        lattice.evaluate(float(t) if isinstance(t, float) else check.number("t", t), y, out)
        return out if plain else np.asarray(self._parts.vector(out))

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
        method: str | Solver = "auto",
        dt: float | None = None,
        burst: int | None = None,
        couple_every: int = 1,
        keep: str | None = None,
        checkpoint_every: float = 300.0,
        progress: bool = True,
        t_start: float = 0.0,
        max_step: float | None = None,
        breaks: Sequence[float] | Array = (),
        stop_when: Callable[[float, Array], float] | None = None,
        callback: Callable[[float, Array], object] | None = None,
        workers: int = 1,
        refine: float | Refinement | None = None,
    ) -> Run:
        """Run from `t_start` to `t_end`.

        Args:
            initial: A function or expression of the coordinates, a number, a `DataArray`,
                an array of shape `(fields, *points, *patches)`, a dict of these by field name, or a
                run's last state.
            t_end: When to stop.
            save_at: The times to save, in increasing order; the run ends at the last. The default
                is `t_start` and `t_end`. A simulator that takes whole steps is saved at the
                nearest one.
            rtol: The error allowed in each adaptive step, as a share of how much each field varies.
                For leaps over a random simulator's steps, it also bounds the noise that they add.
            atol: If it is given, the error allowed is `atol + rtol |u|` at each point instead.
            seed: Fixes each patch's random stream. By default one is drawn, and recorded in
                `run.settings`.
            store: A Zarr directory to stream to, with checkpoints. If it holds a run with the same
                settings, that run goes on from its last checkpoint.
            comm: An mpi4py communicator, whose ranks all make this call and share the patches.
            method: For a rate, `"auto"` keeps to the cheapest of `"rk45"`, `"rk4"`,
                `"chebyshev"`, `"projective2"`, `"projective4"` and `"BDF"`; or name one of those,
                or a SciPy method such as `"Radau"`, or give a `Solver`. A simulator's own steps are
                `"direct"`, and `"projective2"` leaps over most of them.
            dt: A fixed step for `"rk4"`, `"rk45"` or a `Solver`, or a fixed leap over a
                simulator's own steps. For an equation with noise, the Euler–Maruyama step.
            burst: How many of its own steps a simulator takes before each fixed leap.
            couple_every: Interpolate only once in this many of the simulator's own steps. In
                between, each edge keeps its offset from its patch's live source point, and
                gradients are held.
            keep: `"micro"` saves every point, and `"macro"` only `run.macro` and `run.mean`. The
                default is `"micro"`, unless several ranks run with no store.
            checkpoint_every: Seconds between a store's checkpoints.
            progress: Show a progress bar on a terminal, once the run has taken a second.
            t_start: The time of the initial state. All other times are on the same clock.
            max_step: The longest step, so that none passes over a short pulse.
            breaks: The times at which the data jump. No step crosses one.
            stop_when: `f(t, macro)`, where `macro` has the centre values, `(fields, *patches)`.
                The run ends, and is saved, where this number changes sign.
            callback: `f(t, macro)`, which is called at each saved time.
            workers: The number of processes that share a `PerPatchSimulator`'s boxes. The result
                does not depend on it.
            refine: A tolerance, as a share of how much each field varies; or a `Refinement`.
                Patches are then added where the solution or the physics needs them, until they
                touch, and removed where it no longer does. `run.macro` stays on the grid's own
                patches, and `run.at` uses all of them.

        Returns:
            The saved states. With `stop_when`, `stats["stopped"]` says whether that ended the run.

        Raises:
            SimulationError: If the solution blows up. Its `.run` holds what was saved.
            Interrupted: On Ctrl-C, or with a store on SIGTERM, likewise.
        """
        clock = Clock(t_end, save_at, t_start, max_step, breaks)
        stepping = Stepping(method, rtol, atol, dt, burst, couple_every)
        output = Output(progress, stop_when, callback, store, keep, checkpoint_every)
        workers, ranks = check.count("workers", workers, below=4097), Communicator(comm)
        plan = refined_plan(self._parts, as_refinement(refine), stepping, ranks, workers)
        return launch(self._parts, initial, clock, stepping, output, seed, ranks, workers, plan)


def _default_coupling(simulator: Simulator, grid: PatchGrid) -> Coupling:
    given: Any = simulator.default_coupling
    if given is None:
        return MidlineCoupling()
    coupling: Coupling = given(grid) if callable(given) and not isinstance(given, type) else given
    check.instance(f"{type(simulator).__name__}.default_coupling", coupling, Coupling)
    return coupling


def parts_of(scheme: PatchScheme) -> Parts:
    """The way into a scheme for the rest of the package."""
    check.instance("scheme", scheme, PatchScheme)
    return scheme._parts


def variant(
    scheme: PatchScheme, grid: PatchGrid | None = None, coupling: Coupling | None = None
) -> PatchScheme:
    """The same problem on another grid, or with another coupling."""
    grid, coupling = grid or scheme.grid, coupling or scheme.coupling
    if any(grid.periodic) and not isinstance(coupling.order, str) and is_built_in(coupling):
        order = raised(coupling.order, 0)  # an odd order serves only between walls
        coupling = (
            coupling
            if order == coupling.order or grid.periodic == scheme.grid.periodic
            else coupling.with_order(order, coupling.gamma)
        )
    boundary, threads = None if all(grid.periodic) else scheme.boundary, scheme._parts.threads
    with warnings.catch_warnings():  # the user has been told of their own set-up
        warnings.simplefilter("ignore", SimulationWarning)
        other = PatchScheme(scheme.simulator, grid, coupling, boundary=boundary, threads=threads)
    other._parts.runner.tick = scheme._parts.runner.tick
    other._parts.shows_complex = scheme._parts.shows_complex
    return other


def in_real_parts(scheme: PatchScheme) -> PatchScheme:
    """The scheme itself; or for complex fields, one whose results have their two parts instead."""
    if not parts_of(scheme).shows_complex:
        return scheme
    other = copy.copy(scheme)
    other._parts = copy.copy(scheme._parts)
    other._parts.shows_complex = False
    return other
