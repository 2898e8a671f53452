"""The Jacobian of a black box's step, from as few steps as its coupling allows.

Graph colouring: patches that share no neighbour are perturbed together.
"""

import functools
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.kinds import Coupling
from eqfree.coupling.stencils import axis_matrix, is_built_in
from eqfree.geometry.grid import PatchGrid
from eqfree.linear.jacobian import STEPS, Group, Map, jacobian
from eqfree.validation import Array


def probed_jacobian(rate: Map, z: Array, grid: PatchGrid, coupling: Coupling, sizes: Array) -> Any:
    """`z` has a row for each of a patch's values, and a column for each patch. Each row has a size.

    Most values never leave their own patch, or do so along one axis only, so that is first found
    out for each.
    """
    rows, batch = z.shape
    remedy = "Use fewer patches, or fewer points in each."
    check.fits_in_memory("The Jacobian", 3.0 * rows * z.size, remedy)
    base, odd = rate(z), np.indices(grid.patches).reshape(grid.ndim, -1) % 2 == 1
    # Uneven, so that no two perturbations cancel
    uneven: Any = STEPS[4] * np.random.default_rng(0).uniform(1, 2, batch)
    matrices = [axis_matrix(coupling, grid, axis, dx) for axis, dx in enumerate(grid.dx)]
    neighbours = [tuple(map(tuple, np.split(m.indices, m.indptr[1:-1]))) for m in matrices]

    def used(row: int, axis: int) -> tuple[tuple[int, ...], ...]:
        """A value that travels along an axis reaches the next patch, of the other parity."""
        for half in odd[axis], ~odd[axis]:
            moved = z.copy()
            moved[row, half] += sizes[row] * uneven[half]
            if not is_built_in(coupling) or (rate(moved) != base)[:, ~half].any():
                return neighbours[axis]
        return ((),) * grid.patches[axis]

    axes = range(grid.ndim)
    return jacobian(rate, z, lambda row: _groups(*(used(row, a) for a in axes)), 2, sizes)


@functools.lru_cache(maxsize=8)  # a diagram builds hundreds of schemes on one grid
def _groups(*neighbours: tuple[tuple[int, ...], ...]) -> list[Group]:
    """From the other patches that each patch takes values from, along each axis."""
    from scipy import sparse

    takes: Any = sparse.eye_array(1)
    for along in neighbours:
        pattern = sparse.eye_array(len(along), format="lil")
        for patch, others in enumerate(along):
            pattern[patch, list(others)] = 1
        takes = sparse.csc_array(sparse.kron(takes, pattern, format="csc"))
    clash = (takes.T @ takes).tocsr()
    colours = np.full(clash.shape[0], -1)
    for patch in range(len(colours)):
        taken = set(colours[clash.indices[clash.indptr[patch] : clash.indptr[patch + 1]]])
        colours[patch] = next(c for c in range(len(colours)) if c not in taken)
    groups = [np.flatnonzero(colours == c) for c in range(colours.max() + 1)]
    return [(group, (takes[:, group] @ (group + 1)).astype(int) - 1) for group in groups]
