"""Stepping a rate with one of SciPy's solvers."""

from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.errors import SimulationError
from eqfree.stepping.system import System
from eqfree.stepping.workspace import check_first_rate
from eqfree.validation import Array

SCIPY_METHODS = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")


class SciPySolver:
    """Saves from the solver's own interpolant. Implicit solvers get the sparse Jacobian."""

    def __init__(
        self,
        system: System,
        y: Array,
        span: tuple[float, float],
        method: str,
        rtol: float,
        atol: float,
    ) -> None:
        import scipy.integrate

        self.system, self.method = system, method
        self.t, self.y, self.steps, self.evaluations = span[0], y, 0, 0
        check_first_rate(system, self._rate(self.t, y))
        options: dict[str, Any] = {"rtol": max(rtol, 3e-14), "atol": atol}
        if method in ("Radau", "BDF"):
            options["jac"] = system.jacobian
        elif method == "LSODA":
            check.fits_in_memory("LSODA's dense Jacobian", 2.0 * len(y) ** 2, 'Use method="BDF".')
            options["jac"] = lambda t, y: system.jacobian(t, y).toarray()
        self.solver = getattr(scipy.integrate, method)(self._rate, self.t, y, span[1], **options)

    def _rate(self, t: float, y: Array) -> Array:
        out = np.empty(len(y))
        self.system.evaluate(float(t), np.ascontiguousarray(y), out)
        self.evaluations += 1
        return out

    def reachable(self, t: float) -> float:
        return t

    def advance(self, stop: float, tries: int) -> bool:
        solver = self.solver
        for _ in range(tries):
            if solver.t >= stop:
                break
            before, message = solver.t, solver.step()
            if solver.status == "failed" or solver.t == before or not np.isfinite(solver.y).all():
                size = np.nan_to_num(np.abs(self._rate(solver.t, solver.y)), nan=np.inf)
                raise SimulationError(
                    f"SciPy's {self.method} cannot go on at t = {solver.t:.8g}: the solution blows "
                    f"up in {self.system.locate(int(size.argmax()))}. {message or ''}"
                )
            self.steps += 1
        self.t = min(stop, float(solver.t))
        self.y = solver.y if self.t == solver.t else solver.dense_output()(stop)
        return self.t == stop

    def steps_to(self, stop: float) -> float:
        return self.steps * (stop - self.t) / self.t if self.steps >= 10_000 else 0.0

    def snapshot(self) -> Array:
        return self.system.snapshot(self.t, self.y)

    def stats(self) -> dict[str, Any]:
        counts = {"steps": self.steps, "evaluations": self.evaluations}
        return {"method": self.method, **counts, "jacobians": int(self.solver.njev)}

    def close(self) -> None:
        pass
