"""A coupling as a sparse matrix, for Jacobians."""

import functools
import math
from typing import Any

import numpy as np

from eqfree.coupling.plan import Plan


def coupling_matrix(plan: Plan) -> Any:
    """The linear map from one field's interior points to all its points, both in flat order."""
    from scipy import sparse

    grid, halo = plan.grid, plan.halo
    batch, inside = math.prod(grid.patches), [n - 2 * halo for n in grid.points]

    @functools.cache
    def along(axis: int, shift: int) -> Any:
        size, distance = grid.patches[axis], np.array([shift * grid.dx[axis]])
        if shift == 0:
            return sparse.eye_array(size)
        found = [plan.coupling._weights(grid, axis, patch, distance) for patch in range(size)]
        columns, weights = (np.concatenate([part[k].ravel() for part in found]) for k in (0, 1))
        rows = np.repeat(np.arange(size), len(columns) // size)
        return sparse.csr_array((weights, (rows, columns)), shape=(size, size))

    kept = [(tuple(np.add(p, halo)),) * 2 + ((0,) * grid.ndim,) for p in np.ndindex(*inside)]
    parts = []
    for point, source, shift in [*kept, *plan.edge_points()]:
        block = sparse.coo_array(functools.reduce(sparse.kron, map(along, range(grid.ndim), shift)))
        row = np.ravel_multi_index(point, grid.points) * batch
        column = np.ravel_multi_index([i - halo for i in source], inside) * batch
        parts.append((block.data, block.row + row, block.col + column))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    shape = (math.prod(grid.points) * batch, math.prod(inside) * batch)
    return sparse.csr_array((values, (rows, columns)), shape=shape)
