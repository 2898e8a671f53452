"""The leading modes of a large problem, from products with its Jacobian alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.analysis.slow_modes import Complex
from eqfree.errors import SimulationError
from eqfree.stepping.bursts import Damper, fast_cluster
from eqfree.validation import Array

Product = Callable[[Array], Array]


def leading_modes(
    product: Product, size: int, count: int, dt: float, local: Complex | None
) -> tuple[Complex, Complex]:
    """The eigenvalues that grow fastest, and their vectors as columns.

    Arnoldi's method finds the largest eigenvalues of a polynomial in the Jacobian that stands for a
    short run: a simulator's own steps; or for a rate, a burst that removes the fast modes (outlined
    by `local`), and Euler steps as long as the slow modes allow.
    """
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    fast = None if local is None else fast_cluster(local, np.inf)
    pairs = None if fast is None else Damper(fast).burst(1e13 / np.abs(fast).max(), np.inf)
    burst = [] if pairs is None else pairs.tolist()

    def damped(v: Array) -> Array:
        for a, b in burst:
            v = v + product(a * v + b * product(v))
        return v

    start = np.random.default_rng(0).normal(size=size)
    if dt:
        step, repeats = dt, 30
    else:
        v = start
        for _ in range(20):
            v = product(damped(v / np.linalg.norm(v)))
        # With a weak gap the burst hides how fast the slow modes are, but is itself long enough.
        step = max(0.0, 0.8 / float(np.linalg.norm(v)) - 3 * sum(a for a, _ in burst))
        repeats = 1 if burst else 30

    def run(v: Array) -> Array:
        v = damped(v)
        for _ in range(repeats):
            v = v + step * product(v)
        return v

    operator: Any = LinearOperator((size, size), run, dtype=float)
    options = {"ncv": min(size, max(60, 4 * count)), "tol": 1e-10, "maxiter": 300}
    try:
        # A few more than were asked for, so that none of a repeated eigenvalue's copies is missed.
        _, vectors = eigs(operator, count + 6, v0=damped(start), **options)  # type: ignore[call-overload]
    except ArpackNoConvergence as error:
        raise SimulationError(
            "The leading modes did not converge, as happens for undamped waves. "
            "Use fewer patches, so that the whole spectrum can be found."
        ) from error
    # The polynomial has the Jacobian's own eigenvectors, so its eigenvalues come from projecting.
    left, sizes, _ = np.linalg.svd(np.hstack([vectors.real, vectors.imag]), full_matrices=False)
    basis = left[:, sizes > 1e-6 * sizes[0]]
    cleaned = np.array([damped(column) for column in basis.T]).T
    images = np.array([product(column) for column in cleaned.T]).T
    values, mixes = np.linalg.eig(np.linalg.solve(basis.T @ cleaned, basis.T @ images))
    best = np.argsort(-(np.abs(1 + dt * values) if dt else values.real))[:count]
    return values[best].astype(complex), (cleaned @ mixes[:, best]).astype(complex)
