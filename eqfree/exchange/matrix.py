"""A coupling as a sparse matrix, for Jacobians."""

import functools
import math
from typing import Any

import numpy as np

from eqfree.coupling.stencils import axis_matrix
from eqfree.exchange.plan import Plan


def coupling_matrix(plan: Plan) -> Any:
    """The linear map from one field's interior points to all its points, both in flat order."""
    from scipy import sparse

    grid, halo = plan.grid, np.array(plan.halo)
    batch, inside = math.prod(grid.patches), tuple(grid.points - 2 * halo)

    @functools.cache
    def along(axis: int, shift: int) -> Any:
        if shift == 0:
            return sparse.eye_array(grid.patches[axis])
        return axis_matrix(plan.coupling, grid, axis, shift * grid.dx[axis])

    kept = [(tuple(np.add(p, halo)),) * 2 + ((0,) * grid.ndim,) for p in np.ndindex(*inside)]
    parts = []
    for point, source, shift in [*kept, *plan.edge_points()]:
        block = sparse.coo_array(functools.reduce(sparse.kron, map(along, range(grid.ndim), shift)))
        row = np.ravel_multi_index(point, grid.points) * batch
        column = np.ravel_multi_index(tuple(source - halo), inside) * batch
        parts.append((block.data, block.row + row, block.col + column))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    shape = (math.prod(grid.points) * batch, math.prod(inside) * batch)
    return sparse.csr_array((values, (rows, columns)), shape=shape)
