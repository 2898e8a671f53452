"""A derived model as a macroscale system that runs like a scheme."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.closure.exact.local_error import LocalError
from eqfree.closure.exact.macro_grid import centres
from eqfree.closure.exact.macro_lattice import MacroLattice
from eqfree.closure.exact.profiles import SubgridField
from eqfree.geometry.grid import PatchGrid
from eqfree.results import Run
from eqfree.results.recorder import InMemory, Layout
from eqfree.scheme.identity import settings_of
from eqfree.scheme.initial import initial_fields
from eqfree.solvers.callbacks import refuse_hopeless
from eqfree.solvers.loop import Loop, drive
from eqfree.solvers.options import Stepping
from eqfree.solvers.output import Output
from eqfree.solvers.solver import Solver
from eqfree.system.clock import Clock
from eqfree.validation import Array

if TYPE_CHECKING:
    from eqfree.closure.exact.expansion import Expansion


class MacroSystem:
    """A derived macroscale model on a grid, at γ = 1, as `Model.on_grid` returns it.

    Like a `PatchScheme`, it can be simulated, or passed to `steady_state` and
    `bifurcation_diagram`.

    Examples:
        >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
        >>> system = model.on_grid([(0, 4)], elements=4)  # H = 1
        >>> system.simulate([0, 4, 0, 0], t_end=10).macro[-1].round(3)  # it spreads out evenly
        array([[1., 1., 1., 1.]])
    """

    def __init__(
        self,
        expansion: Expansion,
        better: Expansion | None,
        grid: PatchGrid,
        parameters: Mapping[str, float],
    ) -> None:
        self._expansion, self._grid = expansion, grid
        self._numbers = {**parameters, "gamma": 1.0, "H": grid.spacing[0]}
        self._lattice = MacroLattice(expansion, self._numbers, grid)
        self._better = None if better is None else MacroLattice(better, self._numbers, grid)
        self._settings: dict[str, Any] = {
            "model": dict(expansion.problem.equations),
            "boundary": "periodic" if all(grid.periodic) else "odd",
            "parameters": dict(parameters),
        }

    def __repr__(self) -> str:
        points = f"{'×'.join(map(str, self.grid.patches))} grid points"
        values = [f"{name} = {value:g}" for name, value in self._settings["parameters"].items()]
        details = ", ".join([points, self._settings["boundary"], *values])
        return f"MacroSystem of {', '.join(self.fields)} on {details}"

    @property
    def grid(self) -> PatchGrid:
        """A `PatchGrid` whose `centers` are the model's grid points.

        Each of its patches has three points per axis. In a run's `micro`, they hold the value at
        the grid point and the values at its neighbours.
        """
        return self._grid

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields."""
        return self._expansion.problem.fields

    def initial_state(self, initial: Any) -> Array:
        """Convert an initial condition to the flat vector that `rhs` takes.

        Args:
            initial: Anything that `PatchScheme.simulate` takes, or an array of grid values of shape
                `(fields, *grid points)`, such as `run.macro[-1]`. A single field needs no field
                axis.

        Returns:
            The grid values, flattened from the shape `(fields, *grid points)`.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> system = model.on_grid([(0, 4)], elements=4)  # H = 1
            >>> system.initial_state(2)
            array([2., 2., 2., 2.])
        """
        y = self._grid_values(initial)
        if y is None:
            y = centres(initial_fields(initial, self._lattice.block, self.fields), self.grid)
        if not np.isfinite(y).all():
            where = self._lattice.locate(int(np.argmin(np.isfinite(y))))
            raise ValueError(f"The initial state is not finite in {where}. Give finite values.")
        return y

    def rhs(self, t: float, y: ArrayLike) -> Array:
        """Compute dy/dt, in the form that `scipy.integrate.solve_ivp` takes.

        Args:
            t: The time. It is ignored, because a model does not depend on time.
            y: The grid values, as a flat vector like the one that `initial_state` returns.

        Returns:
            dy/dt, with the shape of `y`.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> system = model.on_grid([(0, 4)], elements=4)  # H = 1
            >>> system.rhs(0, [0, 1, 0, 0])
            array([ 1., -2.,  1.,  0.])
        """
        return _rate(self._lattice, y)

    def local_error(self, y: ArrayLike) -> Array:
        """Estimate the error of `rhs`, using the model that `on_grid` was given as `check_with`.

        Args:
            y: The grid values, as a flat vector like the one that `initial_state` returns.

        Returns:
            This model's dy/dt minus that of the higher-order model, with the shape of `y`.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> better = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=3)
            >>> system = model.on_grid([(0, 4)], elements=4, check_with=better)
            >>> system.local_error([0, 1, 0, 0])  # δ⁴U/16
            array([-0.25 ,  0.375, -0.25 ,  0.125])
        """
        if self._better is None:
            raise ValueError("A local error needs a better model. Pass check_with to on_grid.")
        return _rate(self._lattice, y) - _rate(self._better, y)

    def subgrid_field(self, state: Any) -> SubgridField:
        """Evaluate the fields inside every element or patch, for given grid values.

        Args:
            state: The grid values, in any form that `initial_state` takes, such as a run or a
                steady state's `state`.

        Returns:
            A `SubgridField`, with the values and their coordinates.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> system = model.on_grid([(0, 4)], elements=4)  # H = 1
            >>> system.subgrid_field([0, 1, 0, 0]).values[0, :, 1]  # the parabola through 0, 1, 0
            array([0.  , 0.75, 1.  , 0.75, 0.  ])
        """
        from eqfree.closure.exact.sampling import sample

        return sample(self._expansion, self._numbers, self.grid, self.initial_state(state))

    def simulate(
        self,
        initial: Any,
        t_end: float,
        *,
        save_at: Sequence[float] | Array | None = None,
        rtol: float = 1e-5,
        atol: float | None = None,
        method: str | Solver = "auto",
        dt: float | None = None,
        progress: bool = True,
        t_start: float = 0.0,
        max_step: float | None = None,
        breaks: Sequence[float] | Array = (),
        stop_when: Callable[[float, Array], float] | None = None,
        callback: Callable[[float, Array], object] | None = None,
    ) -> Run:
        """Integrate the model from `t_start` to `t_end`.

        The options have the same meanings as in `PatchScheme.simulate`.

        Args:
            initial: The initial condition, in any form that `initial_state` takes.
            t_end: The time at which to stop.
            save_at: The times to save, in increasing order. The default is the start and the end.
            rtol: The relative error allowed in each adaptive step.
            atol: The absolute error allowed.
            method: The time integrator: `"auto"`, the name of a method, or a `Solver`.
            dt: A fixed time step.
            progress: Whether to show a progress bar on a terminal.
            t_start: The time of the initial state.
            max_step: The longest time step allowed.
            breaks: Times that no step crosses.
            stop_when: A function `f(t, macro)` of the grid values. The run ends when its result
                changes sign.
            callback: A function `f(t, macro)` to call at each saved time.

        Returns:
            A `Run`, whose `macro` holds the grid values. With `check_with`, `stats["local_error"]`
                holds the largest local error at each saved time, and `stats["largest_local_error"]`
                the largest after any step.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> system = model.on_grid([(0, 4)], elements=4)  # H = 1
            >>> system.simulate([1, -1, 1, -1], t_end=0.25).macro[-1].round(2)  # exp(−4t)
            array([[ 0.37, -0.37,  0.37, -0.37]])
        """
        clock = Clock(t_end, save_at, t_start, max_step, breaks)
        stepping, output = Stepping(method, rtol, atol, dt), Output(progress, stop_when, callback)
        if stepping.takes_own_steps:
            raise ValueError('A model is a rate, so it has no "direct" steps. Leave method out.')
        block, settings = self._lattice.block, self._settings | settings_of(stepping, clock, output)
        watches = [] if self._better is None else [LocalError(self._largest_error)]

        def start(cleanup: object) -> Loop:
            integrator = stepping.for_rate(self._lattice, self.initial_state(initial), clock)
            refuse_hopeless(integrator)
            blank = Run(np.empty(0), None, self.grid, self.fields, 1, settings, {})
            recorder = InMemory(Layout(blank, clock.times, True, block))
            return output.loop(integrator, recorder, *watches)

        return drive(start, block.comm)

    def _grid_values(self, initial: Any) -> Array | None:
        """A flat copy of an array of grid values. None for the forms that a scheme takes."""
        if not isinstance(initial, np.ndarray | list | tuple):
            return None
        array, shape = check.real_array("initial", initial), (len(self.fields), *self.grid.patches)
        single = len(self.fields) == 1
        if array.shape in (shape, (self._lattice.size,)) or (single and array.shape == shape[1:]):
            return array.flatten()
        if array.ndim and array.shape[-2 * self.grid.ndim :] != self.grid.shape:
            raise ValueError(
                f"initial has shape {array.shape}, but must have {shape}: (fields, *grid points)."
            )
        return None

    def _largest_error(self, snapshot: Array) -> float:
        return float(np.abs(self.local_error(centres(snapshot, self.grid))).max())


def lattice_of(system: MacroSystem) -> MacroLattice:
    """The way into a model's equations for the rest of the package."""
    return system._lattice


def _rate(lattice: MacroLattice, y: ArrayLike) -> Array:
    y = check.shaped("y", y, (lattice.size,), "the flat vector that initial_state returns")
    return lattice.rate(0.0, y)
