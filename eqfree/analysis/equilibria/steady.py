"""One steady state, and its stability."""

from dataclasses import dataclass
from typing import Any

from eqfree import validation as check
from eqfree.analysis.dynamics import dynamics
from eqfree.analysis.equilibria.solving import solve
from eqfree.analysis.equilibria.watching import warn_if_unresolved
from eqfree.analysis.spectra.linearisation import warn_of_rounding
from eqfree.errors import SimulationError
from eqfree.results import Run
from eqfree.results.axes import Axes, axes
from eqfree.scheme import PatchScheme
from eqfree.validation import Array, Complex


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState:
    """A state that does not change.

    Attributes:
        state: The flat vector. For a rate it is the one that `rhs` takes.
        stable: Whether no mode grows.
        eigenvalues: By descending real part: all up to 1,000 unknowns, else those near zero.
        residual: The largest rate of change that is left.
        run: The state as a run of one snapshot, to read, save or start from; None if the system
            has no grid.
    """

    state: Array
    stable: bool
    eigenvalues: Complex
    residual: float
    run: Run | None

    def plot(self, *, ax: Axes | None = None, field: str | None = None) -> Axes:
        """Draw one field; or if the system has no grid, the flat vector.

        Args:
            ax: Where to draw. The default is a new figure.
            field: The field's name. The default is the first.

        Returns:
            The axes that were drawn on.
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
    """Find a steady state, stable or not, by Newton's method. Time is held at zero.

    Of a family of steady states, it finds the one with the guess's conserved totals. Like a run,
    it warns if a scheme's patches do not resolve the state or the physics.

    Args:
        system: A `PatchScheme` of a rate or of a deterministic simulator, a model's `on_grid`, or
            any object with `initial_state` and `rhs` like theirs.
        guess: Where to start: whatever `simulate` takes, or another steady state.
        iterations: How many Newton steps to allow.

    Returns:
        The state, with its stability.

    Raises:
        SimulationError: If it does not converge, or a total drifts for ever. The message gives
            the residual. Sources that balance to within 5 % give only a warning.
    """
    iterations = check.count("iterations", iterations)
    with dynamics(system, as_initial(guess), ("system", "guess")) as problem:
        z = solve(problem, iterations, stacklevel=2, nearly=True)
        if fault := problem.system.outside(0.0, z):
            raise SimulationError(f"In the steady state, {fault}")
        modes, residual = (
            problem.modes(z, problem.jacobian(z), dense=1000),
            abs(problem.rate(z)).max(),
        )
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
