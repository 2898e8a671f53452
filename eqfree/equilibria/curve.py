"""The curve F(z, p) = 0 of a family of systems: points on it, and steps along it."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqfree.analysis.bloch import Complex
from eqfree.equilibria.eigen import neutral, rightmost
from eqfree.equilibria.newton import Factors, factorise, newton
from eqfree.equilibria.problem import Problem, problem_of
from eqfree.errors import SimulationError
from eqfree.scheme import PatchScheme, parts_of
from eqfree.validation import Array


class Point(NamedTuple):
    """A solution, in scaled coordinates x, whose last is the parameter."""

    x: Array
    tangent: Array
    rates: Complex  # by descending real part
    neutral: float
    factors: Factors  # of the Jacobian, bordered by the direction from which it was reached

    @property
    def unstable(self) -> int:
        return int((self.rates.real > self.neutral).sum())


class Curve:
    """In its coordinates, the span and a typical state both have unit length."""

    def __init__(
        self, family: Callable[[float], Any], span: tuple[float, float], guess: Any
    ) -> None:
        self.family, self.span, self.guess = family, span, guess
        self._open, self._recent = contextlib.ExitStack(), dict[float, Problem]()
        self.scale = 1.0

    def close(self) -> None:
        self._open.close()

    def parameter(self, x: Array) -> float:
        return float(self.span[0] * (1 - x[-1]) + self.span[1] * x[-1])

    def state(self, x: Array) -> Array:
        return x[:-1] * self.scale

    def start_from(self, z: Array) -> Array:
        self.scale = math.sqrt(len(z)) * max(1.0, float(np.abs(z).max()))
        return np.append(z / self.scale, 0.0)

    def problem(self, p: float) -> Problem:
        if p not in self._recent:
            system = self.family(p)
            latest = list(self._recent.items())[-1:]
            if latest and all(isinstance(s, PatchScheme) for s in (system, latest[0][1].system)):
                parts_of(system).borrow(parts_of(latest[0][1].system))
            self._open.close()
            # A slope needs two parameters by turns, but only one simulator's state is kept open.
            self._recent = {old: problem for old, problem in latest if not problem.dt}
            self._recent[p] = self._open.enter_context(problem_of(system, self.guess))
        return self._recent[p]

    def residual(self, x: Array) -> Array:
        return self.problem(self.parameter(x)).residual(self.state(x))

    def jacobian(self, x: Array) -> Any:
        """∂F/∂z."""
        return self.problem(self.parameter(x)).jacobian(self.state(x))

    def slope(self, x: Array) -> Array:
        """∂F/∂x for the last x, by a difference that stays inside the span."""
        moved = x.copy()
        moved[-1] += 1e-5 if x[-1] < 0.5 else -1e-5
        return np.asarray((self.residual(x) - self.residual(moved)) / (x[-1] - moved[-1]))

    def _bordered(self, x: Array, matrix: Any, normal: Array) -> Any:
        from scipy import sparse

        size, inner = len(x), matrix.tocoo()
        edge, last = np.arange(size), np.full(size, size - 1)
        values = np.concatenate([inner.data * self.scale, self.slope(x), normal])
        rows, columns = (
            np.concatenate([inner.row, edge[:-1], last]),
            np.concatenate([inner.col, last[:-1], edge]),
        )
        return sparse.csc_array((values, (rows, columns)), shape=(size, size))

    def correct(
        self, x: Array, normal: Array, factors: Factors | None = None, damped: bool = True
    ) -> Array | None:
        """The solution in the plane through x with this normal, if Newton's method finds it."""

        def residual(y: Array) -> Array:
            if not abs(y[-1] - 0.5) < 0.6 or not np.linalg.norm(y - x) < 1 + np.linalg.norm(x):
                return np.full_like(y, np.nan)
            return np.append(self.residual(y), normal @ (y - x))

        def jacobian(y: Array) -> Any:
            return self._bordered(y, self.jacobian(y), normal)

        try:
            found = newton(residual, jacobian, x, iterations=14, damped=damped, factors=factors)
        except SimulationError:  # the trial state was too wild for the simulator
            return None
        return found.x if found.converged else None

    def point(self, x: Array, direction: Array) -> Point:
        """A solution's stability, and its tangent on the side of `direction`."""
        matrix = self.jacobian(x)
        rates = rightmost(matrix, self.problem(self.parameter(x)).dt)
        factors = factorise(self._bordered(x, matrix, direction))
        tangent = factors.solve(self.along_parameter(x))
        return Point(x, tangent / np.linalg.norm(tangent), rates, neutral(matrix, rates), factors)

    @staticmethod
    def along_parameter(x: Array) -> Array:
        return np.append(np.zeros(len(x) - 1), 1.0)

    def between(self, a: Point, b: Point, s: float) -> Array:
        """The solution a fraction s of the way from one point to the next."""
        chord = b.x - a.x
        length = np.linalg.norm(chord)
        bend = (1 - s) * (a.tangent * length - chord) - s * (b.tangent * length - chord)
        guess: Array = a.x + s * chord + s * (1 - s) * bend
        found = self.correct(guess, chord / length, b.factors)
        # At a branch point Newton's method may stall, or slip onto the other branch.
        return guess if found is None or np.linalg.norm(found - guess) > 0.01 * length else found
