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
    """A model at γ = 1 on a grid, which runs like a `PatchScheme`. `Model.on_grid` gives it."""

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
        """Its `centers` are the grid points.

        Each has three points per axis. In a run's `micro` they hold its value and its neighbours'.
        """
        return self._grid

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields."""
        return self._expansion.problem.fields

    def initial_state(self, initial: Any) -> Array:
        """The grid values as the flat vector that `rhs` takes: `(fields, *grid points)`.

        Args:
            initial: As in `PatchScheme.simulate`, or an array of the grid values, such as
                `run.macro[-1]`. A single field needs no field axis.
        """
        y = self._grid_values(initial)
        if y is None:
            y = centres(initial_fields(initial, self._lattice.block, self.fields), self.grid)
        if not np.isfinite(y).all():
            where = self._lattice.locate(int(np.argmin(np.isfinite(y))))
            raise ValueError(f"The initial state is not finite in {where}. Give finite values.")
        return y

    def rhs(self, t: float, y: ArrayLike) -> Array:
        """dy/dt, in the form that `scipy.integrate.solve_ivp` takes.

        Args:
            t: The time, on which a model does not depend.
            y: A flat vector, as from `initial_state`.
        """
        return _rate(self._lattice, y)

    def local_error(self, y: ArrayLike) -> Array:
        """The estimated error of `rhs`: its difference from that of the model `check_with`.

        Args:
            y: A flat vector, as from `initial_state`.
        """
        if self._better is None:
            raise ValueError("A local error needs a better model. Pass check_with to on_grid.")
        return _rate(self._lattice, y) - _rate(self._better, y)

    def subgrid_field(self, state: Any) -> SubgridField:
        """The fields inside every element or patch, in numbers.

        Args:
            state: Whatever `initial_state` takes, such as a run or a steady state's `.state`.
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
        """Run from `t_start`. The options mean what they do in `PatchScheme.simulate`.

        Args:
            initial: Whatever `initial_state` takes.
            t_end: When to stop.
            save_at: The times to save, in increasing order. The default is the start and the end.
            rtol: The relative error allowed in each adaptive step.
            atol: The absolute error allowed.
            method: How to step.
            dt: A fixed time step.
            progress: Show a progress bar on a terminal.
            t_start: The time of the initial state.
            max_step: The longest step.
            breaks: Times that no step crosses.
            stop_when: `f(t, macro)`. The run ends where it changes sign.
            callback: `f(t, macro)`, which is called at each saved time.

        Returns:
            The run. With `check_with`, its `stats` have the largest `local_error` at each saved
                time, and the `largest_local_error` after any step.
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
