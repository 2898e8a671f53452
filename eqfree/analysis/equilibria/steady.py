"""One steady state, and its stability."""

from dataclasses import dataclass
from typing import Any

from eqfree import validation as check
from eqfree.analysis.dynamics import dynamics
from eqfree.analysis.equilibria.solving import solve
from eqfree.analysis.equilibria.watching import warn_if_unresolved
from eqfree.analysis.spectra.linearisation import warn_of_rounding
from eqfree.errors import SimulationError
from eqfree.geometry.axes import Axes, axes
from eqfree.results import Run
from eqfree.scheme import PatchScheme
from eqfree.validation import Array, Complex


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState:
    """A steady state and its linear stability, as `steady_state` returns them.

    Attributes:
        state: The state as a flat vector. For a `RateSimulator` it is the vector that `rhs` takes.
        stable: Whether no mode grows.
        eigenvalues: The growth rates of small disturbances, by descending real part. With up to
            1,000 unknowns all are given; with more, only those near zero.
        residual: The largest absolute rate of change that remains at this state.
        run: The state as a `Run` with one saved time, which you can read, save or use as an initial
            condition. It is None if the system has no grid.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> scheme = ef.PatchScheme(microsims.GinzburgLandau(alpha=1), grid)
        >>> steady = ef.steady_state(scheme, guess=0.8)
        >>> steady.stable, float(steady.eigenvalues[0].real.round(3))  # 1 − 3u² at u = 1
        (True, -2.0)
    """

    state: Array
    stable: bool
    eigenvalues: Complex
    residual: float
    run: Run | None

    def plot(self, *, ax: Axes | None = None, field: str | None = None) -> Axes:
        """Draw one field of the steady state; or the flat vector, if the system has no grid.

        Args:
            ax: The Matplotlib axes to draw on. The default is a new figure.
            field: The field's name. The default is the first.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
            >>> scheme = ef.PatchScheme(microsims.GinzburgLandau(alpha=1), grid)
            >>> ef.steady_state(scheme, guess=0.8).plot().get_title()
            'Stable steady state'
        """
        if self.run is not None:
            ax = self.run.plot(0, ax=ax, field=field)
        elif field is not None:
            raise ValueError(f"field is {field!r}, but this system has no fields. Leave it out.")
        else:
            ax = axes(ax)
            ax.plot(self.state, ".")
            ax.set(xlabel="unknown", ylabel="value")
        ax.set_title(self._verdict)
        return ax

    @property
    def _verdict(self) -> str:
        return f"{'Stable' if self.stable else 'Unstable'} steady state"

    def __repr__(self) -> str:
        growth = self.eigenvalues[0].real
        return f"{self._verdict}: largest growth rate {growth:.6g}, residual {self.residual:.1e}"


def steady_state(system: Any, guess: Any, *, iterations: int = 60) -> SteadyState:
    """Find a steady state, stable or unstable, by Newton's method.

    Any time dependence is evaluated at t = 0. If the system conserves some totals, it finds the
    steady state whose totals are those of the guess. Like `simulate`, it warns if the patches are
    too far apart to resolve the state or the physics.

    Args:
        system: A `PatchScheme` whose simulator gives a rate or takes deterministic steps, a
            `MacroSystem`, or any object that has `initial_state` and `rhs` methods like theirs.
        guess: The starting point: anything that `simulate` takes as an initial condition, or
            another `SteadyState`.
        iterations: The largest number of Newton steps.

    Returns:
        A `SteadyState`, which holds the state, its eigenvalues and whether it is stable.

    Raises:
        SimulationError: If the iteration does not converge, or if unbalanced sources make a total
            change without limit. The message gives the residual. Sources that balance to within 5 %
            give only a warning.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> scheme = ef.PatchScheme(microsims.GinzburgLandau(alpha=1), grid)
        >>> steady = ef.steady_state(scheme, guess=0.8)
        >>> steady.run.at(np.pi).round(6), steady.stable  # a root of u − u³
        (array([1.]), True)
    """
    iterations = check.count("iterations", iterations)
    with dynamics(system, as_initial(guess), ("system", "guess")) as problem:
        z = solve(problem, iterations, stacklevel=2, nearly=True)
        if fault := problem.system.outside(0.0, z):
            raise SimulationError(f"In the steady state, {fault}")
        modes = problem.modes(z, problem.jacobian(z), dense=1000)
        residual = abs(problem.rate(z)).max()
        warn_of_rounding(modes, problem.layout.largest(z), problem.sizes(z), stacklevel=2)
        if isinstance(system, PatchScheme):
            warn_if_unresolved(system, problem, z, modes, stacklevel=2)
        return SteadyState(
            problem.vector(z),
            not modes.unstable,
            modes.rates,
            float(residual),
            problem.run(z, shown=True),
        )


def as_initial(guess: Any) -> Any:
    """A guess in a form that `simulate` takes."""
    if guess is None:
        raise TypeError('guess is None. Give a state, such as 0 or "sin(x)".')
    if isinstance(guess, SteadyState):
        return guess.state if guess.run is None else guess.run
    return guess
