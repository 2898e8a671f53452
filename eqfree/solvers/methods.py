"""The built-in methods for rates, and what each would cost."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from eqfree.linear.bursts import Damper, fast_cluster
from eqfree.solvers import kernels as k
from eqfree.solvers.solver import Solver
from eqfree.solvers.tableaux import DORMAND_PRINCE, THREE_EIGHTHS, RungeKutta, kernel_tableau
from eqfree.validation import Array, Complex

NO_BURST = np.empty((0, 2))
# Each name's tableau (none for Chebyshev), and the length of its real stability interval.
FORMULAS = {
    "rk45": (DORMAND_PRINCE, 3.3),
    "rk4": (THREE_EIGHTHS, 2.78),
    "chebyshev": (None, math.inf),
    "projective2": (None, math.inf),
    "projective4": (THREE_EIGHTHS, 2.78),
}


def build(
    solver: Solver | None, rtol: float, atol: float, burst: Array = NO_BURST, noise: float = 0.0
) -> k.Method:
    """A solver's method, or with None Chebyshev's, with no limit on its step."""
    if has_kernel(solver):
        a, power = kernel_tableau(solver)
        c, slopes = a[:-1].sum(axis=1), len(a) - 1
    else:
        order = 2 if solver is None else solver.order
        # Low-order errors add up over many steps: tighten them until the sum follows the tolerance.
        tighter = min(1.0, (rtol / 1e-3) ** (1 / order)) if order <= 2 else 1.0
        rtol, atol = max(rtol * tighter, 1e-13), atol * tighter
        a, c, power, slopes = np.empty((0, 0)), np.empty(0), order + 1, 2
    rows = k.SLOPE + np.arange(slopes)
    return k.Method(a, c, rows, power, 0.0, burst, math.inf, False, rtol, atol, noise)


def has_kernel(solver: Any) -> TypeGuard[RungeKutta]:
    """Whether it is a plain tableau with an error estimate, which `kernels.py` can step."""
    plain = isinstance(solver, RungeKutta) and type(solver).step is RungeKutta.step
    return plain and kernel_tableau(solver) is not None


def longest_stable_step(name: str, radius: float) -> float:
    """For decay rates up to `radius`, less the margin that estimates of it carry."""
    return 1.2 * FORMULAS[name][1] / radius if radius else math.inf


def cost(name: str, step: float, radius: float, burst: Array) -> float:
    """Evaluations per unit time, if accuracy allows this step."""
    tableau, interval = FORMULAS[name]
    stages = k.chebyshev_stages(step * radius) if tableau is None else len(tableau.b)
    return float(stages * (2 * len(burst) + 1) * max(1 / step, radius / interval))


def chebyshev_growth(stages: int, z: Complex) -> Complex:
    """What one step multiplies a mode with hλ = z by. It uses Tₛ(w) = cosh(s arcosh w)."""
    w0 = 1 + 2 / (13 * stages**2)
    angle = math.acosh(w0)
    value, slope = math.cosh(stages * angle), stages * math.sinh(stages * angle) / math.sinh(angle)
    curvature = (stages**2 * value - w0 * slope) / math.sinh(angle) ** 2
    moved = np.cosh(stages * np.arccosh(w0 + slope / curvature * z))
    return np.asarray(1 + curvature / slope**2 * (moved - value), complex)


@dataclass(frozen=True, eq=False)
class Stiffness:
    """What a sample of eigenvalues means for each method, over a run of length `span`."""

    eigenvalues: Complex
    span: float

    @cached_property
    def radius(self) -> float:
        return float(np.abs(self.eigenvalues).max())

    @cached_property
    def undamped(self) -> bool:
        """Whether the fastest modes are waves."""
        z = self.eigenvalues[np.abs(self.eigenvalues) > 0.7 * self.radius]
        return bool((-z.real < 0.2 * np.abs(z)).any())

    @cached_property
    def growth(self) -> float:
        """The rate of the fastest growing mode, if it stands clear of the eigenvalues' errors."""
        rate = float(self.eigenvalues.real.max())
        return rate if rate > 1e-5 * self.radius else 0.0

    @cached_property
    def damper(self) -> Damper | None:
        """None if there is no gap to project across."""
        fast = fast_cluster(self.eigenvalues, self.span)
        return None if fast is None else Damper(fast)

    @cached_property
    def longest_chebyshev_step(self) -> float:
        """Chebyshev's stability region is a thin strip, which complex eigenvalues soon leave."""
        z = self.eigenvalues[np.abs(self.eigenvalues) > 1e-3 * self.radius]
        z = np.minimum(z.real, 0) + 1.1j * z.imag
        longest = 0.0
        for stages in np.unique(np.geomspace(2, 400, 24).astype(int)).tolist():
            # s stages are stable up to h|λ| = (s² − 1)/1.54, and the radius has a margin of 1.2.
            step = (stages**2 - 1) / (1.54 * 1.2 * self.radius)
            if not (np.abs(chebyshev_growth(stages, step * z)) <= 1).all():
                break
            longest = step
        return longest
