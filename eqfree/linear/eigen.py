"""The eigenvalues that decide stability.

A small matrix is solved whole. For a large one, Arnoldi's method finds the largest eigenvalues of a
short run of the linearised system, which are its slowest to decay. The run is one implicit step
where the matrix may be factorised, and explicit steps where only products with it are affordable.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from eqfree import validation as check
from eqfree.errors import SimulationError
from eqfree.linear.bursts import Damper, fast_cluster
from eqfree.linear.jacobian import Map
from eqfree.linear.newton import factorise
from eqfree.linear.stability import Modes, growth_rates, rounding_error, sorted_modes
from eqfree.validation import EPSILON, Array, Complex


def find_modes(
    matrix: Any, dt: float, offset: float, dense: int = 150, count: int = 0, local: Any = None
) -> Modes:
    """The modes of a Jacobian: all, up to `dense` of them; else those that decide stability.

    Args:
        matrix: Sparse; with a `count`, it may be an operator that only multiplies.
        dt: Zero for a rate; else the step of a one-step map.
        offset: As in `rounding_error`.
        dense: The largest size to solve whole.
        count: Find this many that grow fastest, by explicit steps, and factorise nothing.
        local: With a count, eigenvalues that outline a rate's fast ones.
    """
    size, entries = matrix.shape[0], np.abs(getattr(matrix, "data", []))
    if not np.isfinite(entries).all():
        raise SimulationError("The Jacobian is not finite at this state. Try another guess.")
    norm = np.bincount(matrix.indices, entries).max() if len(entries) else 0.0
    rounding, values = rounding_error(norm, dt, offset), None
    if count and size > dense:
        values, vectors = _by_explicit_steps(matrix, count, dt, local)
        rounding = 16 * rounding + 1e-8 * np.abs(values).max()
        return sorted_modes(growth_rates(values, dt), rounding, lambda index: vectors[:, index])
    # On a busy machine, threads make the spectrum of a 100×100 matrix fifty times slower.
    with _blas().limit(limits=None if 1000 < size <= dense else 1, user_api="blas"):
        values = _by_an_implicit_step(matrix) if size > dense else None
        rates = growth_rates(_all(matrix) if values is None else values, dt)
    found = functools.cache(lambda: eigenvectors(matrix.toarray(), rates, dt))  # seldom wanted
    return sorted_modes(rates, rounding, lambda index: found()[:, index])


def eigenvectors(matrix: Any, rates: Complex, dt: float) -> Complex:
    """A dense matrix's eigenvectors as columns, in the order of these growth rates."""
    from scipy.optimize import linear_sum_assignment

    values, vectors = np.linalg.eig(matrix)
    pairs = linear_sum_assignment(np.abs(rates[:, None] - growth_rates(values, dt)))[1]
    return np.asarray(vectors[:, pairs], complex)


@functools.cache
def _blas() -> Any:
    importlib.import_module("scipy.sparse.linalg")  # only a library that is loaded can be limited
    return ThreadpoolController()


def _all(matrix: Any) -> Any:
    size = matrix.shape[0]
    remedy = "So many modes are unstable that all eigenvalues are needed. Use fewer unknowns."
    check.fits_in_memory(f"The spectrum of {size:,} unknowns", 4.0 * size**2, remedy)
    full = matrix.toarray()
    symmetric = np.abs(full - full.T).max() <= 1e-13 * np.abs(full).max()
    return np.linalg.eigvalsh(full) if symmetric else np.linalg.eigvals(full)


def _arnoldi(run: Map, start: Array, count: int, **options: Any) -> Any:
    """The largest eigenvalues of a linear map; or None, as when the count splits a cluster."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    operator: Any = LinearOperator((len(start),) * 2, run, dtype=float)
    try:
        return eigs(operator, count, v0=start, **options)
    except ArpackError:
        return None


def _by_an_implicit_step(matrix: Any) -> Any:
    """The eigenvalues nearest to zero, by shift-and-invert; None if too many are needed.

    Their number doubles until they extend well beyond the unstable ones. A second shift, far along
    the positive real axis, checks that none has been missed.
    """
    from scipy import sparse

    size, count = matrix.shape[0], 12
    start = np.random.default_rng(0).normal(size=size)

    def nearest(shift: float) -> Callable[..., Any]:
        solve = factorise(matrix - shift * sparse.eye_array(size, format="csc")).solve

        def find(count: int, **options: Any) -> Any:
            inverses = _arnoldi(solve, start, count, return_eigenvectors=False, **options)
            return np.array([np.inf]) if inverses is None else shift + 1 / inverses

        return find

    near_zero = nearest(1e4 * EPSILON * (np.abs(matrix.data).max(initial=0) or 1.0))
    while size > 4 * count:
        values = near_zero(count, ncv=3 * count)
        reach = np.abs(values).max()
        if values.real.max() < 0.7 * reach and nearest(4 * reach)(1, tol=1e-4).real < 0.8 * reach:
            return values
        count *= 2
    return None


def _by_explicit_steps(matrix: Any, count: int, dt: float, local: Any) -> tuple[Complex, Complex]:
    """The steps are a simulator's own; or for a rate, a burst that removes the fast modes, and
    Euler steps as long as the slow modes allow."""
    if hasattr(matrix, "tocsr"):  # products are quicker by rows
        matrix = matrix.tocsr()
    fast = None if local is None else fast_cluster(local, np.inf)
    pairs = None if fast is None else Damper(fast).burst(1e13 / np.abs(fast).max(), np.inf)
    size, burst = matrix.shape[0], [] if pairs is None else pairs.tolist()

    def damped(v: Array) -> Array:
        for a, b in burst:
            v = v + matrix @ (a * v + b * (matrix @ v))
        return v

    v = start = np.random.default_rng(0).normal(size=size)
    step, repeats = dt, 1 if burst else 30
    if not dt:
        for _ in range(20):
            v = matrix @ damped(v / np.linalg.norm(v))
        # With a weak gap the burst hides how fast the slow modes are, but is itself long enough.
        step = max(0.0, 0.8 / float(np.linalg.norm(v)) - 3 * sum(a for a, _ in burst))

    def run(v: Array) -> Array:
        v = damped(v)
        for _ in range(repeats):
            v = v + step * (matrix @ v)
        return v

    options = {"ncv": min(size, max(60, 4 * count)), "tol": 1e-10, "maxiter": 300}
    # A few more than were asked for, so that none of a repeated eigenvalue's copies is missed.
    if (found := _arnoldi(run, damped(start), count + 6, **options)) is None:
        raise SimulationError(
            "The leading modes did not converge, as happens for undamped waves. "
            "Use fewer patches, so that the whole spectrum can be found."
        )
    # The polynomial has the Jacobian's own eigenvectors, so its eigenvalues come from projecting.
    left, sizes, _ = np.linalg.svd(np.hstack([found[1].real, found[1].imag]), full_matrices=False)
    basis = left[:, sizes > 1e-6 * sizes[0]]
    cleaned = damped(basis)
    values, mixes = np.linalg.eig(np.linalg.solve(basis.T @ cleaned, basis.T @ (matrix @ cleaned)))
    best = np.argsort(-growth_rates(values, dt).real)[:count]
    return values[best].astype(complex), (cleaned @ mixes[:, best]).astype(complex)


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
