"""Stepping a rate to a tolerance."""

from typing import Any

import numpy as np

from eqfree.errors import SimulationError
from eqfree.lane_kernels import LANES
from eqfree.stepping import kernels as k
from eqfree.stepping.system import System
from eqfree.stepping.tableaux import DORMAND_PRINCE
from eqfree.validation import Array


class Adaptive:
    """Runge–Kutta steps, each within `atol + rtol |y|` in every component."""

    def __init__(self, system: System, y: Array, span: float, rtol: float, atol: float) -> None:
        self.system = system
        self.work = np.zeros((k.ROWS, -(-len(y) // LANES) * LANES))
        self.y, self.slope = self.work[k.STATE, : len(y)], self.work[k.SLOPE, : len(y)]
        self.y[:] = y
        self.clock = np.zeros(k.LAST_ERROR + 1)
        a = DORMAND_PRINCE
        self.method = k.Method(a, a[:-1].sum(axis=1), k.SLOPE + np.arange(7), 5, rtol, atol)
        k.evaluate(system, 0.0, self.work, k.STATE, k.SLOPE)
        speed = np.abs(self.slope).max()
        if not np.isfinite(speed):
            where = system.locate(int(np.argmin(np.isfinite(self.slope))))
            raise SimulationError(
                f"The rate is not finite at t = 0, in {where}. "
                "Check the initial state, and the rate's divisions, roots and logarithms."
            )
        size = np.abs(y).max() + atol / rtol
        self.clock[k.STEP] = 1e-3 * min(span or 1.0, size / speed if speed else np.inf)
        self.clock[k.EVALUATIONS], self.clock[k.GROWTH], self.clock[k.LAST_ERROR] = 1, 10, 1

    @property
    def t(self) -> float:
        return float(self.clock[k.TIME])

    def reachable(self, t: float) -> float:
        return t

    def advance(self, stop: float, tries: int) -> bool:
        compiled = self.system.compiled()
        march, system = (k.compiled_march, compiled) if compiled else (k.march, self.system)
        status = march(system, self.method, self.work, self.clock, stop, tries)
        if status == k.UNDERFLOW:
            raise SimulationError(
                f"The solution blows up, or its rate stops being finite, at t = {self.t:.8g}, in "
                f"{self.system.locate(self._culprit())}: the time step has shrunk to nothing. "
                "Check the rate's signs and parameters, or try another coupling."
            )
        return status == k.ARRIVED

    def _culprit(self) -> int:
        """Where the last trial step first left the finite numbers, or else changed fastest."""
        for row in self.method.rows:
            finite = np.isfinite(self.work[row, : len(self.y)])
            if not finite.all():
                return int(np.argmin(finite))
        return int(np.argmax(np.abs(self.slope)))

    def steps_to(self, stop: float) -> float:
        steps = self.clock[k.STEPS]
        return float(steps * (stop - self.t) / self.t) if steps >= 10_000 else 0.0

    def snapshot(self) -> Array:
        return self.system.snapshot(self.t, self.y)

    def stats(self) -> dict[str, Any]:
        steps, rejected, evaluations = map(int, self.clock[k.STEPS : k.EVALUATIONS + 1])
        return {"method": "rk45", "steps": steps, "rejected": rejected, "evaluations": evaluations}

    def close(self) -> None:
        pass
