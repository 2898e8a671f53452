"""Newton's method, on a factorised Jacobian that is kept for as long as it serves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqfree.linear.jacobian import Map
from eqfree.linear.scales import in_units
from eqfree.validation import EPSILON, Array


class Factors(NamedTuple):
    """What solves with a matrix, and the matrix's largest row sum."""

    solve: Map
    norm: float


class Outcome(NamedTuple):
    """Where Newton's method ended, the largest residual there, and any step lost in rounding."""

    x: Array
    residual: float
    converged: bool
    blur: Array | None = None


def factorise(matrix: Any) -> Factors:
    """The sparse LU factors. They hold the fast modes exactly, so tiny patches cost no more."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = matrix.tocsc()
    matrix.eliminate_zeros()  # stored zeros would fill in like any other entry
    norm = float(np.bincount(matrix.indices, np.abs(matrix.data), 1).max())
    if not np.isfinite(norm):
        return Factors(lambda b: np.full_like(b, np.nan), norm)
    try:
        return Factors(splu(matrix).solve, norm)
    except RuntimeError:  # exactly singular, as when something is conserved
        shift = 1e-10 * (norm or 1.0) * sparse.eye_array(matrix.shape[0], format="csc")
        return Factors(splu(matrix - shift).solve, norm)


def shifted_solver(matrix: Any, shift: float, units: Array, ndim: int) -> Map:
    """What solves (shift − matrix) x = b, for an implicit step on a grid of `ndim` axes.

    Where the factors would fill in too much, it iterates instead.
    """
    from scipy import sparse
    from scipy.sparse.linalg import gmres

    size = len(units)
    shifted = shift * sparse.eye_array(size, format="csc") - in_units(matrix, units)
    if size <= (np.inf, 20_000, 1500)[ndim - 1]:
        solve = factorise(shifted).solve
        return lambda b: units * solve(b / units)
    rows = shifted.tocsr()
    return lambda b: units * gmres(rows, b / units, rtol=1e-3, restart=60, maxiter=50)[0]


def newton(
    residual: Map,
    jacobian: Callable[[Array], Any],
    x: Array,
    *,
    iterations: int,
    tolerance: float = 1e-11,
    scale: float = 0.0,
    offset: float = 0.0,
    damped: bool = True,
    factors: Factors | None = None,
    product: Callable[[Array, Array], Array] | None = None,
) -> Outcome:
    """Solve residual(x) = 0, with steps shortened until each makes the next one smaller.

    Args:
        residual: The function whose zero is sought.
        jacobian: Its derivative, as a sparse matrix.
        x: Where to start.
        iterations: How many steps to allow.
        tolerance: The size of the last step, relative to that of x.
        scale: The least that counts as the size of x.
        offset: The size of what has been subtracted from x, and still adds to its rounding.
        damped: False takes whole steps. Shortening stalls where the Jacobian is nearly singular.
        factors: Of a nearby Jacobian, to start with.
        product: The Jacobian at a point times a vector. If given, each step is found from such
            products by GMRES, and the factors only precondition it.
    """
    f = residual(x)
    for _ in range(iterations):
        if not np.isfinite(f).all():
            break
        left = float(np.abs(f).max())
        if left == 0:
            return Outcome(x, left, True)
        fresh = factors is None
        factors = factors or factorise(jacobian(x))
        before = factors.solve(f)
        step = -(before if product is None else _gmres(product, factors, x, before))
        scale = max(scale, float(np.abs(x).max()))
        if np.abs(step).max() <= tolerance * scale:
            return Outcome(x + step, left, True)
        at_floor = left <= 4 * EPSILON * factors.norm * (scale + offset)
        for halvings in range(12 if fresh else 1):
            length = 0.5**halvings
            trial = residual(x + length * step)
            after = factors.solve(trial)
            shrinkage = np.linalg.norm(after) / np.linalg.norm(before)
            if at_floor and not shrinkage < 0.2:  # only rounding is left
                return Outcome(x, left, True, step)
            if shrinkage < 1 - length / 4 or (fresh and not damped):
                x, f = x + length * step, trial
                break
        else:
            if fresh:
                break
        if not shrinkage < 0.5:
            factors = None
        elif product is None:
            factors = _updated(factors, length * step, after - before)
    return Outcome(x, float(np.abs(f).max()), False)


def _updated(factors: Factors, step: Array, predicted: Array) -> Factors:
    """Broyden's update, for a step that these factors would have put at `predicted`."""
    mend = (step - predicted) / (step @ predicted)

    def solve(f: Array) -> Array:
        x = factors.solve(f)
        return np.asarray(x + mend * (step @ x))

    return Factors(solve, factors.norm)


def _gmres(product: Callable[[Array, Array], Array], factors: Factors, x: Array, b: Array) -> Array:
    from scipy.sparse.linalg import LinearOperator, gmres

    def preconditioned(v: Any) -> Array:
        return factors.solve(product(x, v))

    operator: Any = LinearOperator((len(x), len(x)), preconditioned, dtype=float)
    return np.asarray(gmres(operator, b, rtol=1e-4, restart=30, maxiter=1)[0])
