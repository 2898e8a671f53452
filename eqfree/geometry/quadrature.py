"""How much of the domain each patch, and each of its points, stands for."""

import functools

import numpy as np

from eqfree.geometry.grid import PatchGrid, is_resolved
from eqfree.validation import Array

_NODES = 6  # centres through which each piece of the polynomial passes


def integration_weights(grid: PatchGrid, halo: tuple[int, ...]) -> tuple[Array, Array]:
    """Weights of a patch's interior points and of the patches. Their products integrate a field."""
    points = [_within(grid, axis, h) for axis, h in enumerate(halo)]
    patches = [_across(grid, axis) for axis in range(grid.ndim)]
    first, second = (functools.reduce(np.multiply.outer, one) for one in (points, patches))
    return first, second


def simulated_share(grid: PatchGrid, halo: tuple[int, ...]) -> Array:
    """The share of its own part of the domain that each patch's interior covers, by number."""
    shares = []
    for axis, (x, h) in enumerate(zip(grid.centers, halo, strict=True)):
        width = (grid.points[axis] - 2 * h) * grid.dx[axis]
        if grid.periodic[axis] or len(x) == 1:
            share = np.full(len(x), 1 if is_resolved(grid, axis) else width / grid.spacing[axis])
        else:
            share = width / np.diff([x[0] - width / 2, *(x[1:] + x[:-1]) / 2, x[-1] + width / 2])
        shares.append(share)
    return np.asarray(functools.reduce(np.multiply.outer, shares)).ravel()


def _within(grid: PatchGrid, axis: int, halo: int) -> Array:
    """They sum to 1. Across a whole section, the ends are extrapolated linearly to the walls."""
    weights = np.ones(grid.points[axis] - 2 * halo)
    if is_resolved(grid, axis) and len(weights) > 1:
        for end, offset in zip((weights, weights[::-1]), grid.wall_offset[axis], strict=True):
            gap = halo - 0.5 - offset
            end[:2] += [gap + gap * (gap + 1) / 2, -gap * (gap + 1) / 2]
    return np.asarray(weights / weights.sum())


def _across(grid: PatchGrid, axis: int) -> Array:
    """The integrals of the piecewise polynomial through the centres."""
    x, (a, b) = grid.centers[axis], grid.domain[axis]
    if grid.periodic[axis] or len(x) == 1:
        return np.full(len(x), (b - a) / len(x))
    count, ends, weights = min(_NODES, len(x)), np.array([a, *x, b]), np.zeros(len(x))
    powers = np.arange(count)
    near = np.clip(np.arange(len(x) + 1) - count // 2, 0, len(x) - count)[:, None] + powers
    nodes = (x[near] - ends[:-1, None]) / grid.spacing[axis]
    moments = (np.diff(ends)[:, None] / grid.spacing[axis]) ** (powers + 1) / (powers + 1)
    found = np.linalg.solve(nodes[:, None] ** powers[:, None], moments[..., None])[..., 0]
    np.add.at(weights, near, found * grid.spacing[axis])
    return weights
