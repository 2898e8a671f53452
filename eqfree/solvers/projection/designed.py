"""Slopes of a rate, after bursts that are designed from the eigenvalues of its Jacobian."""

import math

import numpy as np

from eqfree.geometry.grid import PatchGrid
from eqfree.linear.bursts import Damper, fast_cluster
from eqfree.parallel.block import Block
from eqfree.solvers import kernels as k
from eqfree.solvers.projection.model import Model
from eqfree.solvers.projection.slopes import Point, Slopes, Tolerance
from eqfree.solvers.workspace import Workspace
from eqfree.system.base import System
from eqfree.system.clock import Clock
from eqfree.validation import Array

_MOST_UNKNOWNS = 1500
_MOST_REPEATS = 12  # of the burst, after a lift


class _Ode(System):
    """The rate as a system of one patch, in which every unknown has its own units."""

    def __init__(self, model: Model, size: int) -> None:
        self.model, self.shape = model, (size, 1)
        self.block = Block(PatchGrid((0, 1), patches=1, points=3, ratio=0.5))
        self.visited: list[tuple[float, Array]] = []

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        if self.model.kept is not None:
            self.visited.append((t, y.copy()))
        out[:] = self.model.rate(t, y) if np.isfinite(y).all() else np.nan


class DesignedBursts(Slopes):
    """The bursts of `linear/bursts.py`, which end at the time at which they began."""

    def __init__(
        self, model: Model, tolerance: Tolerance, y: Array, span: tuple[float, float], fixed: bool
    ) -> None:
        super().__init__(model, tolerance)
        self.state, self.fixed = model.lift(y), fixed
        if len(self.state) > _MOST_UNKNOWNS:
            raise ValueError(
                f"The rate has {len(self.state):,} unknowns, and bursts can be designed for at "
                f"most {_MOST_UNKNOWNS:,}. Give burst_length: about 20 times the time in which "
                "the slowest of the fast modes decays by a factor of e."
            )
        self.system, self.clock = _Ode(model, len(self.state)), Clock(max(span), None, min(span))
        self.space = Workspace(self.system, self.state, self.clock, 1)
        self.size, self.radius, self.step, self.due = np.abs(self.state), 0.0, 0.0, 0
        self.damper: Damper | None = None
        self.bursts: dict[int, Array | None] = {}

    def prepare(self, t: float, y: Array, step: float, afresh: bool) -> bool:
        if afresh or self.fixed or self.model.evaluations >= self.due:
            self._analyse(t, self.state if self.model.lifts else y)
        if self.damper is None:
            return False
        self.step, level = step, math.ceil(math.log2(step))
        if level not in self.bursts:
            # Stability alone would leave enough of the fast modes to spoil the order.
            margin = max(1e4 if self.fixed else 8, 1e-3 / self.tolerance.rtol)
            self.bursts[level] = self.damper.burst(2.0**level * margin, 0.0)
        if (burst := self.bursts[level]) is None:
            return False
        self.burst, self.shortest = burst, 2 * len(burst) / self.radius
        return True

    def at(self, t: float, y: Array) -> Point:
        point = self._relaxed(t, self.model.lift(y))
        if not self.model.lifts:
            return point
        # A lift may land far from the slow manifold, where one burst is not enough.
        before = self._restricted(point)
        for _ in range(_MOST_REPEATS):
            point = self._relaxed(t, point.y)
            after = self._restricted(point)
            self.bias = self.tolerance.share(self.step * (after.slope - before.slope), y, after.y)
            if not 0.1 < self.bias < np.inf:
                break
            before = after
        if self.bias <= 1:
            self.state = point.y
        return after

    def _analyse(self, t: float, state: Array) -> None:
        self.size = np.maximum(self.size, np.abs(state))
        sizes = np.maximum(np.abs(state), 1e-3 * self.size)
        if not sizes.all():
            sizes = np.where(sizes > 0, sizes, self.system.step_sizes(t, state))
        eigenvalues = np.linalg.eigvals(self.system.jacobian(t, state, sizes).toarray()) + 0j
        fast = fast_cluster(eigenvalues, self.clock.span)
        self.damper, self.bursts = None if fast is None else Damper(fast), {}
        self.radius = float(np.abs(eigenvalues).max())
        self.due = self.model.evaluations + 40 * len(state)

    def _relaxed(self, t: float, state: Array) -> Point:
        space, visited = self.space, self.system.visited
        space.y[:], space.control[k.TIME] = state, t - self.clock.start
        visited.clear()
        slope = space.slope(self.burst, k.STATE, k.SLOPE).copy()
        if visited:
            self.model.keep(*map(np.array, zip(*visited, strict=True)))
        return Point(space.rows[k.RELAXED].copy(), slope)

    def _restricted(self, point: Point) -> Point:
        restrict, h = self.model.restrict, 1e-4 * self.step
        ahead, behind = (restrict(point.y + s * point.slope) for s in (h, -h))
        return Point(restrict(point.y), (ahead - behind) / (2 * h))
