"""The grid that a model runs on, and each grid point's neighbours."""

import functools
import math
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.geometry.grid import PatchGrid, intervals
from eqfree.validation import Array

_BOUNDARIES = ("periodic", "odd")


def macro_grid(domain: Any, elements: Any, boundary: Any, dim: int) -> PatchGrid:
    """A user's grid, checked. Each grid point is a patch, whose edges are its neighbours."""
    box, odd = intervals(domain), check.choice("boundary", boundary, _BOUNDARIES) == "odd"
    if len(box) != dim:
        raise ValueError(
            f"The model is {dim}D, but the domain is {len(box)}D. Give {dim} interval(s)."
        )
    count = functools.partial(check.count, least=3 if odd else 1)
    return _grid(box, check.per_axis("elements", elements, dim, count), odd)


@functools.lru_cache(maxsize=4)
def _grid(box: Any, counts: tuple[int, ...], odd: bool) -> PatchGrid:
    check.fits_in_memory("The grid", 100 * math.prod(counts), "Use fewer elements.")
    spacing = np.diff(box).ravel() / counts
    if not np.allclose(spacing, spacing[0], rtol=1e-10, atol=0):
        raise ValueError(
            f"A model has one spacing H, but here the axes have {spacing.tolist()}. "
            "Give elements in proportion to the domain's sides."
        )
    return PatchGrid(box, [n - odd for n in counts], 3, ratio=1, periodic=not odd)


def gather(grid: PatchGrid, reads: Any, margin: int = 0) -> tuple[Any, Array]:
    """Where in the flat state each grid point finds each of these values, and with which sign.

    Args:
        grid: On a bounded axis, the state is odd about the walls.
        reads: The field and the offsets of each value, a row each.
        margin: How many further grid points to serve, at both ends of each axis.
    """
    shape = [size + 2 * margin for size in grid.patches]
    check.fits_in_memory("The grid", 6 * len(reads) * math.prod(shape), "Use fewer elements.")
    places = np.indices(shape).reshape(grid.ndim, 1, -1) - margin
    index, sign = reads[:, :1], np.ones((len(reads), places.shape[-1]))
    for axis, size in enumerate(grid.patches):
        i = places[axis] + reads[:, 1 + axis, None]
        if not grid.periodic[axis]:
            i = (i + size + 2) % (2 * size + 2) - size - 1  # from the lower wall, either way
            sign *= np.sign(i) * (i >= -size)
            i = np.abs(i) - 1
        index = index * size + i % size
    return index, sign


def centres(u: Array, grid: PatchGrid) -> Array:
    """The flat state, from the three points per axis around each grid point."""
    return u.reshape(len(u), 3**grid.ndim, -1)[:, 3**grid.ndim // 2].flatten()
