"""Other grids with the same dx as a given one, on which to try the same simulator."""

from typing import Any

import numpy as np

from eqfree.geometry.grid import PatchGrid


def periodic_grid(like: PatchGrid, patches: Any, spacing: Any, points: Any = None) -> PatchGrid:
    """A periodic grid with the same dx, from the same corner."""
    domain = [(a, a + n * h) for (a, _), n, h in zip(like.domain, patches, spacing, strict=True)]
    return PatchGrid(domain, patches, points or like.points, dx=like.dx)


def wider_grid(grid: PatchGrid, extra: Any) -> PatchGrid:
    """The grid with `extra` more points in a patch, per axis. Only patches at a wall move."""
    centers = []
    for own, n, dx, wraps in zip(grid.centers, extra, grid.dx, grid.periodic, strict=True):
        moved = own.copy()
        moved[[0, -1]] += np.array([n, -n]) * dx / 2
        centers.append(None if wraps else moved)
    return resized(grid, grid.domain, grid.patches, np.add(grid.points, extra).tolist(), centers)


def resized(like: PatchGrid, domain: Any, patches: Any, points: Any, centers: Any) -> PatchGrid:
    """A grid with the same dx, periodic axes and wall offsets."""
    same: Any = {name: getattr(like, name) for name in ("dx", "periodic", "wall_offset")}
    return PatchGrid(domain, patches, points, centers=centers, **same)
