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
    """A microscale simulator run on small patches, which are coupled across the gaps between them.

    This is the patch, or gap-tooth, scheme. Call `simulate` to run it, or pass it to an analysis
    such as `spectrum` or `steady_state`.

    Args:
        simulator: The microscale model that runs in each patch.
        grid: The positions and sizes of the patches.
        coupling: How each patch's edge values are interpolated from the other patches. The default
            is the simulator's `default_coupling`, or else `MidlineCoupling(order=4)`.
        boundary: The boundary conditions of a bounded grid. Give one condition for all sides, or a
            dict of conditions by side (`"y-"`), axis (`"x"`) or field name. Dicts may be nested.
        threads: The largest number of threads that a compiled stencil may use. Only large problems
            use more than one. The default is numba's: all cores, or `NUMBA_NUM_THREADS`.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> run = heat.simulate("sin(x)", t_end=0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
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
        """The simulator that runs in each patch, as it was given."""
        return self._parts.given

    @property
    def grid(self) -> PatchGrid:
        """The `PatchGrid` that gives the positions and sizes of the patches."""
        return self._parts.grid

    @property
    def coupling(self) -> Coupling:
        """The coupling that interpolates the patches' edge values."""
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
        """Fill the edge points of an array by the coupling and the boundary conditions.

        It is not available with `FluxCoupling`.

        Args:
            u: The values at every point, of shape `(fields, *points, *patches)`. Those at the edge
                points are ignored.
            t: The time at which to evaluate the boundary conditions.

        Returns:
            A copy of `u` with its edge points filled.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> u = np.ones((1, *grid.shape))
            >>> u[:, [0, -1]] = np.nan
            >>> heat.couple(u)[0, :, 0].round(9)
            array([1., 1., 1., 1., 1.])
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
        """Convert an initial condition to the flat vector that `rhs` takes.

        Args:
            initial: The initial condition, in any form that `simulate` takes.

        Returns:
            A 1D array of the values at the interior points of all the patches. With `FluxCoupling`
                it holds the macroscale values midway between the patches instead.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> heat.initial_state("sin(x)").shape  # 16 patches of 3 interior points
            (48,)
        """
        if self._parts.mesh is not None:
            return self._parts.initial_nodes(initial).ravel()
        lattice = self._parts.lattice
        y = flat_state(lattice.runner, self._parts.initial_fields(initial), lattice.patches)
        return np.asarray(self._parts.vector(y))

    def rhs(self, t: float, y: ArrayLike) -> Array:
        """Compute dy/dt for the coupled patches, as `scipy.integrate.solve_ivp` needs it.

        It needs a `RateSimulator`, or any deterministic simulator with `FluxCoupling`.

        Args:
            t: The time.
            y: The state, a flat vector like the one that `initial_state` returns.

        Returns:
            dy/dt, with the shape of `y`.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> scheme = ef.PatchScheme(microsims.GinzburgLandau(alpha=1), grid)
            >>> scheme.rhs(0, scheme.initial_state(2))[:3].round(6)  # u − u³ at u = 2
            array([-6., -6., -6.])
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
        """Run the simulation from `t_start` to `t_end`.

        Args:
            initial: The initial condition: a function of the coordinates, an expression such as
                `"sin(x)"`, a number, a `DataArray`, an array of shape
                `(fields, *points, *patches)`, or a dict of these by field name. Pass a `Run` to
                start from its last state.
            t_end: The time at which to stop.
            save_at: The times at which to save the state, in increasing order; the run ends at the
                last. The default is `t_start` and `t_end`. A simulator that takes its own time
                steps is saved at the nearest whole step.
            rtol: The error allowed in each adaptive step, as a fraction of how much each field
                varies. In projective integration of a random simulator, it also bounds the noise
                that the projective steps add.
            atol: An absolute tolerance. If it is given, the error allowed at each point is
                `atol + rtol |u|` instead.
            seed: The seed of the patches' random number generators. By default one is drawn at
                random, and recorded in `run.settings`.
            store: A Zarr directory to which results and checkpoints are written during the run. If
                it already holds a run with the same settings, that run resumes from its last
                checkpoint.
            comm: An mpi4py communicator. All its ranks must make this call, and the patches are
                divided among them.
            method: The time integrator. For a `RateSimulator`, `"auto"` uses whichever is cheapest
                of `"rk45"`, `"rk4"`, `"chebyshev"`, `"projective2"`, `"projective4"` and `"BDF"`.
                You may also name one of those or a SciPy method, or pass a `Solver`. For a
                simulator that takes its own time steps, `"direct"` takes every step, and
                `"projective2"` skips most of them by extrapolating from short bursts.
            dt: A fixed time step for `"rk4"`, `"rk45"` or a `Solver`; or a fixed projective step
                for a simulator that takes its own steps. For an equation with noise, it is the
                Euler–Maruyama step.
            burst: The number of its own steps that a simulator takes before each fixed projective
                step.
            couple_every: Interpolate between patches only once in this many of the simulator's own
                steps. In between, each edge value follows its source point in the same patch at a
                constant difference, and the edge gradients stay constant.
            keep: What to save: `"micro"` for every point, or `"macro"` for only `run.macro` and
                `run.mean`. The default is `"micro"`, unless several MPI ranks run with no store.
            checkpoint_every: The wall-clock time between a store's checkpoints, in seconds.
            progress: Whether to show a progress bar on a terminal, once the run has taken a second.
            t_start: The time of the initial state. All other times are absolute, and are not
                counted from it.
            max_step: The longest time step allowed. Use it so that no step skips a short pulse.
            breaks: The times at which the forcing or the boundary data jump. No step crosses one.
            stop_when: A function `f(t, macro)` that returns a number, where `macro` holds the
                centre values with shape `(fields, *patches)`. When the number changes sign, the
                state is saved and the run ends.
            callback: A function `f(t, macro)` to call at each saved time.
            workers: The number of processes among which the patches of a `PerPatchSimulator` are
                divided. The result does not depend on it.
            refine: Turns on adaptive refinement. Give a tolerance, as a fraction of how much each
                field varies, or a `Refinement`. Patches are then added where the solution or the
                physics needs them, at most until they touch, and removed where they are no longer
                needed. `run.macro` still refers to the grid's own patches, while `run.at` uses all
                of them.

        Returns:
            A `Run` of the saved states. With `stop_when`, `run.stats["stopped"]` says whether that
                ended the run.

        Raises:
            SimulationError: If the solution blows up. Its `run` attribute holds what was saved.
            Interrupted: On Ctrl-C, or on SIGTERM if there is a store. It has a `run` attribute too.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> run = heat.simulate("sin(x)", t_end=2, save_at=[0, 1, 2])
            >>> run.macro.shape  # times, fields, patches
            (3, 1, 16)
            >>> run.at(np.pi / 2, t=1).round(2)  # exp(−1)
            array([0.37])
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
