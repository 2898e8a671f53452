"""Small pieces that the solvers of (s − J) x = b share."""

from typing import Any

import numpy as np

from eqfree.linear.jacobian import Map
from eqfree.validation import Array


def sparse_solver(matrix: Any, shift: float) -> Map:
    """What solves (shift − matrix) x = b by sparse LU, or gives NaN if that is singular."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    try:
        solve: Map = splu(shift * sparse.eye_array(matrix.shape[0], format="csc") - matrix).solve
    except RuntimeError:
        return no_solution
    return solve


def no_solution(b: Array) -> Array:
    """The solver of a singular system."""
    return b * np.nan


def times(matrices: Any, vectors: Any) -> Any:
    """The product of each patch's matrix and vector, with the patches last."""
    return np.einsum("ijb,jb->ib", matrices, vectors)


def patches_last(matrices: Any) -> Any:
    """Matrices as LAPACK gives them, in the order that `times` needs."""
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))
