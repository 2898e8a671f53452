"""The eigenvalues that decide a steady state's stability."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from eqfree import validation as check
from eqfree.analysis.bloch import Complex
from eqfree.analysis.dynamics import growth_rates
from eqfree.equilibria.newton import factorise
from eqfree.errors import SimulationError
from eqfree.validation import EPSILON, Array


def rightmost(matrix: Any, dt: float, dense: int = 150) -> Complex:
    """Growth rates by descending real part: all, up to `dense` of them; else those near zero."""
    if not np.isfinite(matrix.data).all():
        raise SimulationError("The Jacobian is not finite at this state. Try another guess.")
    with _one_blas_thread()():
        values = _near_zero(matrix) if matrix.shape[0] > dense else None
        rates: Complex = growth_rates(_all(matrix) if values is None else values, dt)
    return rates[np.argsort(-rates.real, kind="stable")]


@functools.cache
def _one_blas_thread() -> Callable[[], Any]:
    """On a busy machine, threads make the spectrum of a 100×100 matrix fifty times slower."""
    importlib.import_module("scipy.sparse.linalg")  # only a library that is loaded can be limited
    return functools.partial(ThreadpoolController().limit, limits=1, user_api="blas")


def _all(matrix: Any) -> Any:
    size = matrix.shape[0]
    remedy = "Too many modes grow to find only those: use fewer unknowns."
    check.fits_in_memory(f"The spectrum of {size:,} unknowns", 4.0 * size**2, remedy)
    full = matrix.toarray()
    symmetric = np.abs(full - full.T).max() <= 1e-13 * np.abs(full).max()
    return np.linalg.eigvalsh(full) if symmetric else np.linalg.eigvals(full)


def _near_zero(matrix: Any) -> Any:
    """Eigenvalues out to well beyond every unstable one that a look from the far right can find;
    or None, if that would be a large share of them."""
    from scipy import sparse
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    size, count = matrix.shape[0], 12
    start = np.random.default_rng(0).normal(size=size)

    def nearest(shift: float) -> Any:
        solve: Any = factorise(matrix - shift * sparse.eye_array(size, format="csc")).solve
        inverse: Any = LinearOperator(matrix.shape, solve, dtype=float)
        options: dict[str, Any] = {"v0": start, "return_eigenvectors": False}
        return lambda k, **more: shift + 1 / eigs(inverse, k, **options, **more)

    near_zero = nearest(1e4 * EPSILON * np.abs(matrix.data).max(initial=1) + 1e-3)
    while size > 4 * count:
        try:
            values = near_zero(count, ncv=3 * count)
            reach = np.abs(values).max()
            if values.real.max() < 0.7 * reach:
                beyond = nearest(4 * reach)(1, tol=1e-4)
                if beyond.real.max() < 0.8 * reach:
                    return values
        except ArpackError:  # as when the count splits a cluster
            pass
        count *= 2
    return None


def neutral(matrix: Any, rates: Complex) -> float:
    """The growth rate below which a mode counts as not growing: rounding, and differencing."""
    slowest = np.sort(np.abs(rates))[:4].max()
    return float(1e3 * EPSILON * np.abs(matrix.data).max(initial=0) + 1e-8 * slowest)


def null_space(matrix: Any, count: int) -> Array:
    """The `count` directions that a nearly singular matrix shrinks most, as orthonormal columns.

    They depend only on the space that they span, not on the rounding that splits its eigenvalues.
    """
    solve = factorise(matrix).solve
    basis = start = np.random.default_rng(0).normal(size=(matrix.shape[0], count))
    for _ in range(3):
        basis = np.linalg.qr(solve(basis))[0]
    turn, triangle = np.linalg.qr(basis.T @ start)
    return np.asarray(basis @ turn * np.copysign(1, triangle.diagonal()))
