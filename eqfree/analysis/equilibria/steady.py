"""One steady state, and its stability."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.dynamics import Dynamics, dynamics
from eqfree.errors import SimulationError
from eqfree.linear.eigen import find_modes
from eqfree.linear.newton import Outcome, factorise, newton
from eqfree.results import Run
from eqfree.results.axes import Axes, axes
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

    Args:
        system: A `PatchScheme` of a rate or of a deterministic simulator, a model's `on_grid`, or
            any object with `initial_state` and `rhs` like theirs.
        guess: Where to start: whatever `simulate` takes, or another steady state.
        iterations: How many Newton steps to allow.

    Returns:
        The state, with its stability.

    Raises:
        SimulationError: If it does not converge. The message gives the residual.
    """
    iterations = check.count("iterations", iterations)
    with dynamics(system, as_initial(guess), ("system", "guess")) as problem:
        found = solve(problem, iterations)
        z, run = found.x, problem.run(found.x)
        modes = find_modes(problem.jacobian(z), problem.dt, z, dense=1000)
        return SteadyState(z, not modes.unstable, modes.rates, found.residual, run)


def as_initial(guess: Any) -> Any:
    """A guess in a form that `simulate` takes."""
    if guess is None:
        raise TypeError('guess is None. Give a state, such as 0 or "sin(x)".')
    if isinstance(guess, SteadyState):
        return guess.state if guess.run is None else guess.run
    return guess


def solve(problem: Dynamics, iterations: int = 60) -> Outcome:
    """Newton's method from the problem's guess. A stepper's steps come from the stepper itself."""
    guess, product = problem.state.flatten(), problem.product if problem.dt else None
    problem.typical = float(np.abs(guess).max())

    def attempt(z: Array) -> Outcome:
        return newton(problem.rate, problem.jacobian, z, iterations=iterations, product=product)

    def distance(outcome: Outcome) -> float:
        return float(np.linalg.norm(outcome.x - guess)) if outcome.converged else np.inf

    found = attempt(guess)
    if guess.any() and distance(found) > np.linalg.norm(guess) / 2:
        found = min(found, attempt(_relaxed(problem, guess)), key=distance)
    if not found.converged:
        raise SimulationError(
            f"Newton's method did not converge: the residual is still {found.residual:.3g}. "
            "There may be no steady state near this guess. Try a better one, such as the end of a "
            "run, or the steady state at a nearby parameter."
        )
    return found


def _relaxed(problem: Dynamics, z: Array) -> Array:
    """A few implicit Euler steps. Where a mode grows, Newton's step runs against the dynamics,
    and can leap far from the guess."""
    from scipy import sparse

    for _ in range(10):
        f = problem.rate(z)
        if not (np.isfinite(f).all() and np.isfinite((matrix := problem.jacobian(z)).data).all()):
            break
        rates = find_modes(matrix, problem.dt, z).rates
        growth, slow = rates[0].real, np.abs(rates[:4]).max()
        if growth < -0.2 * slow:
            break
        z = z + factorise((2 * growth + slow) * sparse.eye_array(len(z)) - matrix).solve(f)
    return z
