"""GMRES, for the systems of an implicit step.

Its sums avoid BLAS, whose rounding depends on the number of threads.
"""

import math

import numpy as np

from eqfree.linear.jacobian import Map
from eqfree.validation import Array


def gmres(product: Map, b: Array, tolerance: float, most: int) -> tuple[Array, int]:
    """Solve product(x) = b for a flat x, and count the products. NaN if `most` are not enough.

    The system must be preconditioned from the left, so that a residual estimates the error. It has
    converged once the residual is within `tolerance` of both b and x.
    """
    if not 0 < (scale := float(np.abs(b).max())) < math.inf:
        return b * 0, 0
    basis, hessenberg, first = np.empty((most + 1, len(b))), np.zeros((most + 1, most)), b / scale
    size = _norm(first)
    basis[0], start = first / size, np.eye(most + 1)[0]
    for count in range(1, most + 1):
        v, known = product(basis[count - 1]), basis[:count]
        for row, u in enumerate(known):
            hessenberg[row, count - 1] = share = np.einsum("i,i", u, v)
            v -= share * u
        hessenberg[count, count - 1] = left = _norm(v)
        if not math.isfinite(left):
            break
        matrix, target = hessenberg[: count + 1, :count], start[: count + 1]
        weights = np.linalg.lstsq(matrix, target, rcond=1e-15)[0]
        if _norm(matrix @ weights - target) <= tolerance * min(1.0, _norm(weights)):
            return np.einsum("k,ki", weights * (size * scale), known), count
        if not left:
            break
        basis[count] = v / left
    return b * np.nan, count


def _norm(v: Array) -> float:
    return math.sqrt(np.einsum("i,i", v, v))
