"""The eigenvalues that decide a steady state's stability."""

from typing import Any

import numpy as np

from eqfree.analysis.bloch import Complex
from eqfree.analysis.dynamics import growth_rates
from eqfree.equilibria.newton import factorise
from eqfree.validation import EPSILON


def rightmost(matrix: Any, dt: float, dense: int = 150) -> Complex:
    """Growth rates by descending real part: all of a small problem's; else those nearest zero,
    out to well beyond every unstable one that a look from the far right can find."""
    from scipy.sparse.linalg import eigs

    size, count = matrix.shape[0], 12
    start = np.random.default_rng(0).normal(size=size)
    while size > max(dense, 4 * count):
        shift = 1e4 * EPSILON * np.abs(matrix.data).max(initial=1) + 1e-3
        options: dict[str, Any] = {"v0": start, "return_eigenvectors": False}
        values = eigs(matrix, count, sigma=shift, ncv=3 * count, **options)
        reach = np.abs(values).max()
        if values.real.max() < 0.7 * reach:
            beyond = eigs(matrix, 1, sigma=4 * reach, tol=1e-4, **options)
            if beyond.real.max() < 0.8 * reach:
                break
        count *= 2
    else:
        full = matrix.toarray()
        symmetric = np.abs(full - full.T).max() <= 1e-13 * np.abs(full).max()
        values = np.linalg.eigvalsh(full) if symmetric else np.linalg.eigvals(full)
    rates: Complex = growth_rates(values, dt)
    return rates[np.argsort(-rates.real, kind="stable")]


def neutral(matrix: Any, rates: Complex) -> float:
    """The growth rate below which a mode counts as not growing: rounding, and differencing."""
    slowest = np.sort(np.abs(rates))[:4].max()
    return float(1e3 * EPSILON * np.abs(matrix.data).max(initial=0) + 1e-8 * slowest)


def null_space(matrix: Any, count: int, transposed: bool = False) -> Any:
    """The `count` directions that a nearly singular matrix shrinks most, as orthonormal columns."""
    solve = factorise(matrix.T if transposed else matrix).solve
    basis = np.random.default_rng(0).normal(size=(matrix.shape[0], count))
    for _ in range(3):
        basis = np.linalg.qr(solve(basis))[0]
    return basis
