"""Newton's method, on a factorised Jacobian that is kept for as long as it serves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqfree.validation import EPSILON, Array

Map = Callable[[Array], Array]


class Factors(NamedTuple):
    solve: Map
    norm: float


class Outcome(NamedTuple):
    x: Array
    residual: float
    converged: bool
    iterations: int


def factorise(matrix: Any) -> Factors:
    """The sparse LU factors. They hold the fast modes exactly, so tiny patches cost no more."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array(matrix)
    norm = float(np.bincount(matrix.indices, np.abs(matrix.data), 1).max())
    if not np.isfinite(norm):
        return Factors(lambda b: np.full_like(b, np.nan), norm)
    try:
        return Factors(splu(matrix).solve, norm)
    except RuntimeError:  # exactly singular, as when something is conserved
        shift = 1e-10 * (norm or 1.0) * sparse.eye_array(matrix.shape[0], format="csc")
        return Factors(splu(matrix - shift).solve, norm)


def newton(
    residual: Map,
    jacobian: Callable[[Array], Any],
    x: Array,
    *,
    iterations: int,
    damped: bool = True,
    factors: Factors | None = None,
    product: Callable[[Array, Array], Array] | None = None,
) -> Outcome:
    """Solve residual(x) = 0, with steps shortened until each makes the next one smaller.

    Args:
        damped: False takes whole steps. Shortening stalls where the Jacobian is nearly singular.
        factors: Of a nearby Jacobian, to start with.
        product: The Jacobian at a point times a vector. If given, each step is found from such
            products by GMRES, and the factors only precondition it.
    """
    f, fresh, scale = residual(x), False, float(np.abs(x).max())
    for done in range(iterations):
        if not np.isfinite(f).all():
            break
        if not f.any():
            return Outcome(x, 0.0, True, done)
        if factors is None:
            factors, fresh = factorise(jacobian(x)), True
        step = -(factors.solve(f) if product is None else _gmres(product, factors, x, f))
        size, scale = np.abs(step).max(), max(scale, float(np.abs(x).max()))
        if size <= 1e-11 * scale:
            return Outcome(x + step, float(np.abs(f).max()), True, done)
        before, at_floor = (
            np.linalg.norm(factors.solve(f)),
            np.abs(f).max() <= 4 * EPSILON * factors.norm * scale,
        )
        for length in 0.5 ** np.arange(12 if fresh else 1):
            trial = residual(x + length * step)
            shrinkage = np.linalg.norm(factors.solve(trial)) / before
            if at_floor and not shrinkage < 0.2:  # only rounding is left
                return Outcome(x, float(np.abs(f).max()), True, done)
            if shrinkage < 1 - length / 4 or (fresh and not damped):
                x, f = x + length * step, trial
                break
        else:
            if fresh:
                break
        fresh, factors = False, factors if shrinkage < (0.1 if product is None else 0.5) else None
    return Outcome(x, float(np.abs(f).max()), False, iterations)


def _gmres(product: Callable[[Array, Array], Array], factors: Factors, x: Array, f: Array) -> Array:
    from scipy.sparse.linalg import LinearOperator, gmres

    operator: Any = LinearOperator(
        (len(x),) * 2, lambda v: factors.solve(product(x, v)), dtype=float
    )
    return np.asarray(gmres(operator, factors.solve(f), rtol=1e-4, restart=30, maxiter=1)[0])
