"""Noticing an instability that grows from values too small for the error control to follow."""

import warnings
from typing import Any

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.solvers.loop import Callback, Loop
from eqfree.solvers.resolution import Resolution
from eqfree.system.rate import RateSystem
from eqfree.validation import EPSILON, Array

_MATTERS = 0.01  # of a field's range


class Regrowth(Callback):
    """The tolerance never falls below a share of a field's earlier range. Once a field has decayed
    below that, its values are mostly error, and an instability then amplifies the error.

    Two disturbances are tried on such fields: a uniform one, and one of their own present shape.
    """

    def __init__(self, system: RateSystem, resolution: Resolution, rtol: float) -> None:
        self.system, self.resolution = system, resolution
        self.least = rtol / 2  # of a field's range: ten times the least error that a step may make
        self.comm, self.looked, self.warned = system.block.comm, 0.0, False
        self.settled: dict[int, Array] = {}  # each field's last values that were faint and still

    def after(self, loop: Loop) -> None:
        y, t = getattr(loop.integrator, "y", None), loop.integrator.t
        if self.warned or y is None or not (loop.looking or loop.finished):
            return
        since, self.looked, ranges = t - self.looked, t, self.resolution.variation
        y, time = y.reshape(len(ranges), -1), max(loop.clock.span - t, since)
        faint = self._faint(y)[0]
        if risen := {k: row for k, row in self.settled.items() if not faint[k]}:
            before = np.array([risen.get(k, row) for k, row in enumerate(y)])
            self._judge(loop, before, self._rate(loop.clock(t), before), t)
        if faint.any() and not self.warned:
            rate = self._rate(loop.clock(t), y)
            drift = np.abs(self._projected(rate, np.ones(y.shape[1]))) * since
            still = np.flatnonzero(faint & (drift < self.least * ranges))
            self.settled |= {k: y[k].copy() for k in still.tolist()}
            self._judge(loop, y, rate, time)

    def _rate(self, t: float, y: Array) -> Array:
        return self.system.rate(t, y).reshape(y.shape).copy()

    def _faint(self, y: Array) -> tuple[Any, Array, Array]:
        """Which fields vary in space too little to be followed; and each one's extremes."""
        low, high = self.comm.largest(np.array([-y.min(axis=1), y.max(axis=1)])) * [[-1], [1]]
        return high - low < self.least * self.resolution.variation, low, high

    def _judge(self, loop: Loop, y: Array, rate: Array, time: float) -> None:
        """Warn if this state is unstable now, and a disturbance would matter within this time."""
        (faint, low, high), ranges, t = self._faint(y), self.resolution.variation, loop.integrator.t
        shapes = [np.ones(y.shape[1])]
        for k in np.flatnonzero(faint & (high - low > 1e4 * EPSILON * np.maximum(-low, high))):
            shapes.append((2 * y[k] - low[k] - high[k]) / (high[k] - low[k]))
        for shape in shapes:
            matrix = self._projected_jacobian(loop.clock(t), y, rate, shape, ranges)
            if not np.isfinite(matrix).all():
                continue
            modes = np.linalg.eigvals(matrix[np.ix_(faint, faint)])
            fastest = modes[modes.real.argmax()]
            growth = min(fastest.real, np.linalg.eigvals(matrix).real.max())  # others may damp it
            if growth * time < 1:
                continue
            sizes = np.abs(self._projected(rate, shape) / fastest)[faint] / ranges[faint]
            grown = sizes.max() * np.exp(min(growth * time, 700))
            if sizes.max() < self.least and grown > _MATTERS:
                self._warn(loop, int(np.flatnonzero(faint)[sizes.argmax()]), growth)
                return

    def _projected(self, values: Array, shape: Array) -> Array:
        """How much of this shape each field's values hold."""
        sums: Any = np.sum(self.comm.everyone(np.append(values @ shape, shape @ shape).tolist()), 0)
        return np.asarray(sums[:-1] / sums[-1])

    def _projected_jacobian(
        self, t: float, y: Array, rate: Array, shape: Array, ranges: Array
    ) -> Array:
        columns = []
        for k, size in enumerate(1e-4 * ranges):
            moved = y.copy()
            moved[k] += size * shape
            change = self._rate(t, moved) - rate
            columns.append(self._projected(change, shape) / (size or 1.0))
        return np.transpose(columns)

    def _warn(self, loop: Loop, field: int, growth: float) -> None:
        self.warned = True
        warnings.warn(
            f"By t = {loop.clock.show(loop.integrator.t)}, the field "
            f"{self.resolution.fields[field]!r} has come within its tolerance of a state that "
            f"is unstable, at the rate {growth:.2g}. Errors of time stepping then decide how it "
            "leaves that state, so the result may be far out. Give an atol far below the smallest "
            "values that matter.",
            SimulationWarning,
            stacklevel=6,
        )
