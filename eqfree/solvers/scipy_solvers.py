"""Stepping a rate with one of SciPy's solvers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.errors import SimulationError
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.ranges import Ranges
from eqfree.solvers.workspace import check_rate
from eqfree.system.base import System
from eqfree.system.clock import Clock
from eqfree.validation import EPSILON, Array

SCIPY_METHODS = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")


class SciPySteps(Integrator):
    """Saves from the solver's own interpolant. Implicit solvers get the sparse Jacobian.

    Args:
        atol: Zero makes it a share of each field's variation. SciPy is then given each field less
            its offset, so that rtol too applies to the variation.
        ranges: How much the fields vary.
    """

    def __init__(
        self,
        system: System,
        y: Array,
        clock: Clock,
        method: str,
        rtol: float,
        atol: float,
        ranges: Ranges,
    ) -> None:
        self.system, self.clock, self.block, self.method = system, clock, system.block, method
        self._t, self.y = 0.0, y
        self.counts = {"steps": 0, "evaluations": 0, "jacobians": 0}
        self.options: dict[str, Any] = {"rtol": max(rtol, 3e-14), "atol": atol}
        self.ranges, self.offset, self.still = ranges, np.zeros(len(y)), np.zeros(0, bool)
        if method == "LSODA":
            check.fits_in_memory("LSODA's dense Jacobian", 2.0 * len(y) ** 2, 'Use method="BDF".')
        if method in ("Radau", "BDF", "LSODA"):
            self.options["jac"] = self._jacobian
        self.restart()

    def restart(self) -> None:
        import scipy.integrate

        make, clock = getattr(scipy.integrate, self.method), self.clock
        check_rate(self.system, clock(self.t), self._rate(self.t, self.y - self.offset))
        stops = [t for t in clock.stops if self.t < t < clock.limit]  # it would not land on them
        options = self.options | {"max_step": np.diff(stops).min(initial=clock.longest)}
        if not options["atol"]:
            options |= self._follow_the_fields()
        self.solver = make(self._rate, self.t, self.y - self.offset, clock.limit, **options)

    def _follow_the_fields(self) -> dict[str, Any]:
        """A field that has not changed yet has no scale. The solver starts again once it has."""
        ranges, rtol, left = self.ranges, self.options["rtol"], self.clock.limit - self.t
        ranges.include(self.y.reshape(self.system.shape))
        sizes, each = ranges.variation, len(self.y) // self.system.shape[0]
        self.still, self.offset = np.repeat(sizes == 0, each), np.repeat(ranges.offset, each)
        sizes = np.where(sizes > 0, sizes, 1e-6 * sizes[sizes > 0].min(initial=1.0))
        atol = np.repeat(rtol * sizes / 20 + 64 * EPSILON * ranges.size, each)
        return {"atol": atol, "first_step": 1e-9 * left if left and self.still.any() else None}

    def _rate(self, t: float, y: Array) -> Array:
        self.counts["evaluations"] += 1
        return self.system.rate(self.clock(t), y + self.offset)

    def _jacobian(self, t: float, y: Array) -> Any:
        self.counts["jacobians"] += 1
        matrix = self.system.jacobian(self.clock(t), y + self.offset)
        return matrix.toarray() if self.method == "LSODA" else matrix

    @property
    def t(self) -> float:
        return self._t

    @property
    def is_implicit(self) -> bool:
        return "jac" in self.options

    def advance(self, stop: float, tries: int) -> bool:
        solver = self.solver
        for _ in range(tries - (self.t < solver.t)):  # the rest of the last step counts as one
            if solver.t >= stop:
                break
            if self.still.any() and solver.y[self.still].any():
                self._t, self.y = solver.t, solver.y + self.offset
                self.restart()
                solver = self.solver
            before, message = solver.t, solver.step()
            if solver.status == "failed" or solver.t == before or not np.isfinite(solver.y).all():
                size = np.nan_to_num(np.abs(self._rate(solver.t, solver.y)), nan=np.inf)
                raise SimulationError(
                    f"SciPy's {self.method} cannot go on at t = {self.clock.show(solver.t)}: the "
                    f"solution blows up in {self.system.locate(int(size.argmax()))}. "
                    f"{message or ''}"
                )
            self.counts["steps"] += 1
        self._t = min(stop, float(solver.t))
        self.y = self.offset + (solver.y if self.t == solver.t else solver.dense_output()(stop))
        return self.t == stop

    def mark(self) -> Callable[[], None]:
        t, y = self.t, self.y
        return lambda: vars(self).update(_t=t, y=y)

    def snapshot(self) -> Array:
        return self.system.snapshot(self.clock(self.t), self.y)

    def stats(self) -> dict[str, Any]:
        return {"method": self.method, **self.counts}
