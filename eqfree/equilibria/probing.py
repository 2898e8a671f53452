"""The sparse Jacobian of a black box's step, from as few steps as its coupling allows."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling import Coupling
from eqfree.grid import PatchGrid
from eqfree.validation import Array, Indices

_NUDGE = 2.0**-12  # of the state's size, as for a rate's derivatives within a patch


def probed_jacobian(
    rate: Callable[[Array], Array], z: Array, grid: PatchGrid, coupling: Coupling
) -> Any:
    """By central differences. `z` has a row for each of a patch's values, a column for each patch.

    One nudge serves all the patches of which no patch hears two. Most values never leave their
    own patch, or do so along one axis only, so that is first found out for each.
    """
    from scipy import sparse

    rows, batch = z.shape
    remedy = "Use fewer patches, or fewer points in each."
    check.fits_in_memory("The Jacobian", 3.0 * rows * z.size, remedy)
    h = _NUDGE * 2.0 ** np.round(np.log2(np.abs(z).max() or 1.0))
    base, parts = rate(z), []

    def nudged(row: int, patches: Any, by: Any) -> Array:
        moved = z.copy()
        moved[row, patches] += by
        return rate(moved)

    odd = np.indices(grid.patches).reshape(grid.ndim, -1) % 2 == 1
    uneven = h * np.random.default_rng(0).uniform(1, 2, batch)  # so that no two nudges cancel

    def spreads(row: int, axis: int) -> bool:
        """A value that travels along an axis reaches the next patch, of the other parity."""
        return any(
            (nudged(row, half, uneven[half]) != base)[:, ~half].any()
            for half in (odd[axis], ~odd[axis])
        )

    for row in range(rows):
        axes = tuple(spreads(row, axis) for axis in range(grid.ndim))
        for group, speaker in _groups(grid, coupling, axes):
            slope = (nudged(row, group, h) - nudged(row, group, -h)) / (2 * h)
            (at,) = np.nonzero((slope * (speaker >= 0)).ravel())
            parts.append((slope.ravel()[at], at, row * batch + speaker[at % batch]))
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csc_array((values, (i, j)), shape=(z.size, z.size))


@functools.lru_cache(maxsize=8)  # a diagram builds hundreds of schemes on one grid
def _groups(
    grid: PatchGrid, coupling: Coupling, axes: tuple[bool, ...]
) -> list[tuple[Indices, Indices]]:
    """Patches to nudge together, and for every patch the one of them that it hears, or −1."""
    hears = _hearing(grid, coupling, axes)
    clash = (hears.T @ hears).tocsr()
    colours = np.full(clash.shape[0], -1)
    for patch in range(len(colours)):
        taken = set(colours[clash.indices[clash.indptr[patch] : clash.indptr[patch + 1]]])
        colours[patch] = next(c for c in range(len(colours)) if c not in taken)
    groups = [np.flatnonzero(colours == c) for c in range(colours.max() + 1)]
    return [(group, (hears[:, group] @ (group + 1)).astype(int) - 1) for group in groups]


def _hearing(grid: PatchGrid, coupling: Coupling, axes: tuple[bool, ...]) -> Any:
    """A one wherever the row's patch takes values from the column's, along these axes."""
    from scipy import sparse

    hears: Any = sparse.eye_array(1)
    for axis, size in enumerate(grid.patches):
        pattern = sparse.eye_array(size, format="lil")
        for patch in range(size) if axes[axis] else ():
            pattern[patch, coupling._weights(grid, axis, patch, np.zeros(1))[0]] = 1
        hears = sparse.kron(hears, pattern, format="csc")
    return sparse.csc_array(hears)
