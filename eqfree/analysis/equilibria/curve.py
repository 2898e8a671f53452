"""The curve F(z, p) = 0 of a family of systems, and solving for points on it."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqfree.analysis.dynamics import Dynamics, dynamics
from eqfree.analysis.equilibria.extent import extents
from eqfree.analysis.equilibria.solving import solve
from eqfree.analysis.spectra.linearisation import warn_of_rounding
from eqfree.errors import SimulationError
from eqfree.linear.eigen import find_modes, null_space
from eqfree.linear.jacobian import Map
from eqfree.linear.newton import Factors, factorise, newton
from eqfree.linear.scales import in_units
from eqfree.linear.stability import Modes
from eqfree.scheme import PatchScheme, parts_of
from eqfree.validation import Array, Complex

ROUNDING = 1e-12  # of the span: a point this near to an end is on it


class Point(NamedTuple):
    """A solution, in scaled coordinates x, whose last is the parameter."""

    x: Array
    tangent: Array
    rates: Complex  # by descending real part
    neutral: float
    unstable: int
    macro: Array
    factors: Factors  # of the Jacobian, bordered by the direction from which it was reached

    @property
    def slides(self) -> bool:
        """Whether some mode neither grows nor decays, so that solutions lie all along it."""
        return bool(np.abs(self.rates).min() <= self.neutral)


class Curve:
    """In its coordinates, the span and a typical change of state both have unit length.

    Each field is counted from the middle of its range at the first point, in its own units.
    Rates are in units of `pace`, a typical slow one.
    """

    def __init__(
        self, family: Callable[[float], Any], span: tuple[float, float], guess: Any
    ) -> None:
        self.family, self.span, self.guess = family, span, guess
        self._open = contextlib.ExitStack()
        self._latest: tuple[float, Dynamics, Any] | None = None
        self._origin = self._scale = self._extents = np.zeros(0)
        self._offset, self.pace = 0.0, 1.0
        self.beyond: dict[float, str] = {}  # by parameter, points where the system is not known

    def close(self) -> None:
        self._open.close()

    def first_point(self) -> Point:
        """The steady state near the guess, at the start of the span. It sets the scale."""
        layout, z = (first := self._problem(np.zeros(1))).layout, solve(first, stacklevel=4)
        self.vector = first.vector
        self._origin = layout.spread(layout.highest(z) - layout.variation(z) / 2)
        self._extents, self.pace = extents(lambda share: self._problem(np.array([share])), z)
        self._scale = math.sqrt(len(z)) * layout.spread(self._extents)
        self._offset = float(np.abs(self._origin / self._scale).max())
        x = np.append((z - self._origin) / self._scale, 0.0)
        point = self.point(x, along_parameter(x))
        modes = Modes(self.pace * point.rates, self.pace * point.neutral, point.rates.take)
        warn_of_rounding(modes, layout.largest(z), self._sizes(x), stacklevel=4)
        return point

    def parameter(self, x: Array) -> float:
        share = min(max(x[-1], 0), 1)
        return float(self.span[0] * (1 - share) + self.span[1] * share)

    def state(self, x: Array) -> Array:
        return self._origin + x[:-1] * self._scale

    def _problem(self, x: Array) -> Dynamics:
        """Only one is kept open, since a simulator may hold processes or much memory."""
        p = self.parameter(x)
        if self._latest is None or self._latest[0] != p:
            system, last = self.family(p), self._latest and self._latest[2]
            if isinstance(system, PatchScheme) and isinstance(last, PatchScheme):
                parts_of(system).borrow(parts_of(last))
            self._open.close()
            like, self._latest, size = self._latest and self._latest[1], None, len(self._origin)
            problem = self._open.enter_context(
                dynamics(system, self.guess, (f"family({p:g})", "guess"), like)
            )
            if size and problem.system.size != size:
                raise ValueError(
                    f"family({p:g}) has {problem.system.size} unknowns, but "
                    f"family({self.span[0]:g}) has {size}. Keep the grid and the fields the "
                    "same over the span."
                )
            self._latest = p, problem, system
        return self._latest[1]

    def residual(self, x: Array) -> Array:
        return self._problem(x).rate(self.state(x)) / (self._scale * self.pace)

    def _sizes(self, x: Array) -> Array:
        """For differences. An offset calls for longer ones, to stay clear of its rounding."""
        layout, z = self._problem(x).layout, self.state(x)
        top = layout.largest(z)
        sizes = np.maximum(np.clip(top, self._extents / 64, self._extents), layout.variation(z) / 2)
        return np.asarray(sizes * np.maximum(1, top / sizes) ** 0.25)

    def _modes(self, x: Array, matrix: Any) -> Modes:
        problem = self._problem(x)
        return find_modes(
            matrix, problem.dt * self.pace, problem.offset(self.state(x), self._sizes(x))
        )

    def jacobian(self, x: Array) -> Any:
        """∂F/∂x, but for the last x."""
        matrix = self._problem(x).jacobian(self.state(x), self._sizes(x))
        matrix.data /= self.pace
        return in_units(matrix, self._scale)

    def rates(self, x: Array) -> Complex:
        """The growth rates, by descending real part."""
        return self._modes(x, self.jacobian(x)).rates

    def macro(self, x: Array) -> Array:
        """The centre values; or the state, if the system has no grid."""
        run = self._problem(x).run(self.state(x))
        return self.state(x) if run is None else run.macro[0]

    def slope(self, x: Array) -> Array:
        """∂F/∂x for the last x, by a difference that stays inside the span."""
        moved = x.copy()
        moved[-1] += 1e-5 if x[-1] < 0.5 else -1e-5
        return np.asarray((self.residual(x) - self.residual(moved)) / (x[-1] - moved[-1]))

    def point(self, x: Array, direction: Array) -> Point:
        """A solution's stability, and its tangent on the side of `direction`."""
        from scipy import sparse

        matrix, macro = self.jacobian(x), self.macro(x)
        modes = self._modes(x, matrix)
        if fault := self._problem(x).system.outside(0.0, self.state(x)):
            self.beyond[self.parameter(x)] = fault
        sizes, level = np.abs(modes.rates), modes.neutral
        # Rounding must not drive steps along a free mode, unless the branch itself runs along it.
        if sizes.min() <= level < sizes.max() and abs(direction[-1]) > 1e-6:
            shift = 1e-3 * sizes[sizes > level].min()
            matrix = matrix - shift * sparse.eye_array(len(x) - 1, format="csc")
        factors = factorise(self._bordered(matrix, self.slope(x), direction))
        tangent = factors.solve(along_parameter(x))
        tangent /= np.linalg.norm(tangent)
        return Point(x, tangent, modes.rates, level, modes.unstable, macro, factors)

    def sideways(self, x: Array, tangent: Array, count: int) -> Array:
        """The directions across this tangent in which a branch point's residual stays zero."""
        return null_space(self._bordered(self.jacobian(x), self.slope(x), tangent), count)

    def _bordered(self, matrix: Any, column: Array, row: Array) -> Any:
        """Assembled by hand: SciPy's stacking would take longer than the factorisation."""
        from scipy import sparse

        size = len(column)
        starts = np.arange(size + 2, dtype=np.int32)  # each column gains an entry, at its foot
        starts += np.append(matrix.indptr, matrix.nnz + size)
        above = np.ones(starts[-1], bool)
        above[starts[1:] - 1] = False
        values, rows = np.empty(len(above)), np.full(len(above), size, np.int32)
        values[above], values[~above] = np.append(matrix.data, column), row
        rows[above] = np.append(matrix.indices, np.arange(size))
        return sparse.csc_array((values, rows, starts), shape=(size + 1, size + 1))

    def in_plane(
        self, x: Array, normal: Array, factors: Factors | None = None, damped: bool = True
    ) -> Array | None:
        """The solution in the plane through x with this normal, if Newton's method finds it."""

        def residual(y: Array) -> Array:
            return np.append(self.residual(y), normal @ (y - x))

        def jacobian(y: Array) -> Any:
            return self._bordered(self.jacobian(y), self.slope(y), normal)

        return _search(residual, jacobian, x, factors, damped, self._offset)

    def at_parameter(self, x: Array, near: Point) -> Array | None:
        """The solution with x's parameter. This builds one system, not one for every iteration."""

        def held(y: Array) -> Array:
            return np.append(y[:-1], x[-1])

        def residual(y: Array) -> Array:
            return np.append(self.residual(held(y)), y[-1] - x[-1])

        def jacobian(y: Array) -> Any:
            return self._bordered(self.jacobian(held(y)), np.zeros(len(x) - 1), along_parameter(x))

        def solve(f: Array) -> Array:
            step = near.factors.solve(f)
            return np.asarray(step - near.tangent * (step[-1] - f[-1]) / near.tangent[-1])

        found = _search(
            residual, jacobian, x, Factors(solve, near.factors.norm), True, self._offset
        )
        return None if found is None else held(found)

    def onto_branch(self, x: Array, near: Point, turn: Array) -> Array | None:
        """The solution beside x, on a nearby point's branch, whose tangent changes by `turn`."""
        # Far from a fold, the parameter can stand for arclength.
        pace = near.tangent[-1]
        if min(abs(pace), np.sign(pace) * (pace + 2 * turn[-1])) > 0.06:
            return self.at_parameter(x, near)
        return self.in_plane(x, near.tangent, near.factors)


def along_parameter(x: Array) -> Array:
    """The direction in which only the parameter changes."""
    return np.append(np.zeros(len(x) - 1), 1.0)


def _search(
    residual: Map,
    jacobian: Callable[[Array], Any],
    x: Array,
    factors: Factors | None,
    damped: bool,
    offset: float,
) -> Array | None:
    """Newton's method, kept near x and inside the span, beyond which there may be no system."""
    reach = 1 + np.linalg.norm(x)

    def fenced(y: Array) -> Array:
        inside = abs(y[-1] - 0.5) <= 0.5 + ROUNDING and np.linalg.norm(y - x) < reach
        return residual(y) if inside else np.full_like(y, np.nan)

    try:
        found = newton(
            fenced,
            jacobian,
            x,
            iterations=20,
            tolerance=1e-10,
            scale=max(0.01, float(np.abs(x).max())),
            offset=offset,
            damped=damped,
            factors=factors,
        )
    except SimulationError:  # the trial state was too wild for the simulator
        return None
    return found.x if found.converged else None
