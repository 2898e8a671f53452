"""One steady state, and its stability."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.bloch import Complex
from eqfree.analysis.dynamics import derivative
from eqfree.equilibria.eigen import neutral, rightmost
from eqfree.equilibria.newton import Outcome, factorise, newton
from eqfree.equilibria.problem import Problem, problem_of, rms
from eqfree.errors import SimulationError
from eqfree.results import Run
from eqfree.validation import Array


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState:
    """A state that does not change.

    Attributes:
        state: The flat vector. For a rate it is the one that `rhs` takes.
        stable: Whether no mode grows.
        eigenvalues: By descending real part: all up to 1,000 unknowns, else those near zero.
        residual: The largest rate of change that is left.
        run: The state as a run of one snapshot, to read, plot, save or start from.
    """

    state: Array
    stable: bool
    eigenvalues: Complex
    residual: float
    run: Run | None

    def __repr__(self) -> str:
        return (
            f"{'Stable' if self.stable else 'Unstable'} steady state: largest growth rate "
            f"{self.eigenvalues[0].real:.6g}, residual {self.residual:.1e}"
        )


def steady_state(system: Any, guess: Any, *, iterations: int = 60) -> SteadyState:
    """Find a steady state, stable or not, by Newton's method. Time is held at zero.

    Args:
        system: A `PatchScheme` of a rate or of a deterministic simulator, a model's `on_grid`, or
            any object with `initial_state` and `rhs` like theirs.
        guess: Where to start: whatever `simulate` takes, or another steady state.
        iterations: How many Newton steps to allow.

    Raises:
        SimulationError: If it does not converge. The message gives the residual.
    """
    with problem_of(system, guess) as problem:
        found = solve(problem, check.count("iterations", iterations))
        matrix = problem.jacobian(found.x)
        rates = rightmost(matrix, problem.dt, dense=1000)
        stable = bool(rates[0].real <= neutral(matrix, rates))
        return SteadyState(
            found.x, stable, rates, found.residual, problem.run(found.x[None], np.zeros(1))
        )


def solve(problem: Problem, iterations: int = 60) -> Outcome:
    """Newton's method from the problem's guess. A stepper's steps come from the stepper itself."""
    product = (lambda z, v: derivative(problem.residual, z, v)) if problem.dt else None
    guess = problem.start()

    def attempt(z: Array) -> Outcome:
        return newton(problem.residual, problem.jacobian, z, iterations=iterations, product=product)

    def distance(outcome: Outcome) -> float:
        return rms(outcome.x - guess) if outcome.converged else np.inf

    found = attempt(guess)
    if guess.any() and distance(found) > rms(guess) / 2:
        found = min(found, attempt(_relaxed(problem, guess)), key=distance)
    if not found.converged:
        raise SimulationError(
            f"Newton's method did not converge: the residual is still {found.residual:.3g}. "
            "There may be no steady state near this guess. Try a better one, such as the end of a "
            "run, or the steady state at a nearby parameter."
        )
    return found


def _relaxed(problem: Problem, z: Array) -> Array:
    """A few implicit Euler steps. Where a mode grows, Newton's step runs against the dynamics,
    and can leap far from the guess."""
    from scipy import sparse

    for _ in range(10):
        matrix, f = problem.jacobian(z), problem.residual(z)
        if not (np.isfinite(f).all() and np.isfinite(matrix.data).all()):
            break
        rates = rightmost(matrix, problem.dt)
        if rates[0].real < -0.2 * np.abs(rates[:4]).max():
            break
        step = factorise(
            (2 * rates[0].real + np.abs(rates[:4]).max()) * sparse.eye_array(len(z)) - matrix
        ).solve(f)
        z = z + step
    return z
