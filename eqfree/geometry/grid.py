"""Where the patches are, and where their points are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.geometry.placement import (
    Placement,
    bounded_centers,
    periodic_centers,
    placements,
    wall_offsets,
)
from eqfree.validation import Array, Indices

AXES = "xyz"


@dataclass(frozen=True, init=False, repr=False)
class PatchGrid:
    """The positions and sizes of the patches in a 1D, 2D or 3D rectangular domain.

    Each patch is a small lattice of points dx apart, and the centres of the patches are a distance
    H apart. Every argument except `domain` takes either one value for all axes, or one per axis.

    Args:
        domain: The interval `(a, b)` in 1D, or a list with one interval per axis.
        patches: The number of patches along an axis.
        points: The number of points along an axis of a patch, edge points included.
        ratio: A patch's half-width, `(points - 1) * dx / 2`, divided by the patch spacing H. Below
            0.5 there are gaps between the patches.
        dx: The spacing of the points within a patch. Give either this or `ratio`.
        periodic: Whether an axis is periodic. False makes it bounded, with its outermost points on
            the boundary.
        centers: Where to put the patches on bounded axes: `"equispaced"` (the default),
            `"chebyshev"`, or an array of centres per axis.
        wall_offset: How far the outermost point lies outside the boundary, in units of dx. With 0.5
            the boundary is midway between two points, as in a finite volume code. An axis may have
            a pair of values, for its lower and its upper boundary.

    Attributes:
        domain: `(a, b)`, per axis.
        patches: The number of patches, per axis.
        points: The number of points in a patch, per axis.
        ratio: The patch's half-width divided by H, per axis. It is set even if `dx` was given.
        dx: The spacing of the points, per axis. It is set even if `ratio` was given.
        periodic: Whether each axis is periodic.
        centers: The patch centres, an array per axis. On a periodic axis, patch I is centred at a +
            (I + ½) H.
        placement: Per axis, `"equispaced"`, `"chebyshev"` or the centres that were given.
        wall_offset: The offsets at the lower and upper boundary, per axis; zeros on a periodic
            axis.
        spacing: The patch spacing H, per axis. Where the centres are uneven, it is the mean
            spacing.

    Examples:
        >>> grid = ef.PatchGrid((0, 8), patches=4, points=5, ratio=0.25)
        >>> grid.centers[0], grid.spacing, grid.dx
        (array([1., 3., 5., 7.]), (2.0,), (0.25,))
        >>> ef.PatchGrid([(0, 2), (0, 1)], patches=[8, 4], points=5, dx=0.01).shape
        (5, 5, 8, 4)
    """

    domain: tuple[tuple[float, float], ...]
    patches: tuple[int, ...]
    points: tuple[int, ...]
    dx: tuple[float, ...]
    periodic: tuple[bool, ...]
    placement: tuple[Placement, ...]
    wall_offset: tuple[tuple[float, float], ...]
    ratio: tuple[float, ...] = field(compare=False)
    spacing: tuple[float, ...] = field(compare=False)
    centers: tuple[Array, ...] = field(compare=False)

    def __init__(
        self,
        domain: Sequence[Sequence[float]] | Sequence[float],
        patches: int | Sequence[int],
        points: int | Sequence[int],
        *,
        ratio: float | Sequence[float] | None = None,
        dx: float | Sequence[float] | None = None,
        periodic: bool | Sequence[bool] = True,
        centers: Any = None,
        wall_offset: Any = 0.0,
    ) -> None:
        box = intervals(domain)
        ndim = len(box)
        counts = check.per_axis("patches", patches, ndim, check.count)
        sizes = check.per_axis("points", points, ndim, lambda name, n: check.count(name, n, 3))
        if (ratio is None) == (dx is None):
            raise ValueError(
                f"Give exactly one of ratio and dx to size the patches, "
                f"but ratio={ratio!r} and dx={dx!r}."
            )
        check.fits_in_memory("The patch centres", sum(counts), "Use fewer patches.")
        check.fits_in_memory("One patch", 3.0 * math.prod(sizes), "Use fewer points.")
        wraps = check.per_axis("periodic", periodic, ndim, check.flag)
        name, sized = ("ratio", ratio) if dx is None else ("dx", dx)
        given = [{name: value} for value in check.per_axis(name, sized, ndim, check.positive)]
        placed, outside = placements(centers, wraps), wall_offsets(wall_offset, wraps)
        axes = [
            _axis(AXES[a], box[a], counts[a], sizes[a], wraps[a], placed[a], outside[a], **given[a])
            for a in range(ndim)
        ]
        vars(self).update(
            domain=box,
            patches=counts,
            points=sizes,
            periodic=wraps,
            placement=placed,
            wall_offset=outside,
        )
        vars(self).update(
            zip(("dx", "ratio", "spacing", "centers"), zip(*axes, strict=True), strict=True)
        )

    def __repr__(self) -> str:
        def each(values: tuple[Any, ...]) -> str:
            shown = [f"{value:.6g}" if isinstance(value, float) else str(value) for value in values]
            return shown[0] if len(set(shown)) == 1 else f"({', '.join(shown)})"

        box = ", ".join(f"({a:.6g}, {b:.6g})" for a, b in self.domain)
        names = ["patches", "points", "ratio", "dx", *["periodic"] * (not all(self.periodic))]
        parts = [f"{name}={each(getattr(self, name))}" for name in names]
        if set(self.placement) != {"equispaced"}:
            placed = (repr(one) if isinstance(one, str) else "[…]" for one in self.placement)
            parts.append(f"centers={each(tuple(placed))}")
        if np.any(self.wall_offset):
            parts.append(f"wall_offset={list(self.wall_offset)}")
        return f"PatchGrid([{box}], {', '.join(parts)})"

    @property
    def ndim(self) -> int:
        """The number of space dimensions."""
        return len(self.domain)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array that holds one field: `(*points, *patches)`."""
        return (*self.points, *self.patches)

    @property
    def offsets(self) -> tuple[Array, ...]:
        """How far each point is from its patch's centre, an array per axis."""
        return tuple(
            (np.arange(n) - (n - 1) / 2) * dx for n, dx in zip(self.points, self.dx, strict=True)
        )

    @property
    def coords(self) -> tuple[Array, ...]:
        """The coordinates of every point, an array per axis. They broadcast to `shape`."""
        axes = np.ix_(*self.offsets, *self.centers)
        return tuple(axes[a] + axes[self.ndim + a] for a in range(self.ndim))

    @property
    def coverage(self) -> float:
        """The fraction of the domain that lies inside a patch."""
        return math.prod(
            min(1.0, self.patches[axis] * (self.points[axis] - 1) * self.dx[axis] / (b - a))
            for axis, (a, b) in enumerate(self.domain)
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the patches and their points. Boundaries are solid lines, and periodic sides dashed.

        Args:
            ax: Matplotlib axes, which for a 3D grid need `projection="3d"`. By default, new ones.

        Returns:
            The axes.

        Examples:
            >>> ef.PatchGrid([(0, 2), (0, 1)], [8, 4], points=5, ratio=0.2).plot().get_title()
            '8 × 4 patches of 5 × 5 points'
        """
        from eqfree.geometry.drawing import draw_grid

        return draw_grid(ax, self.domain, self.periodic, self.centers, self.offsets)

    def _centers_along(self, axis: int, places: Indices) -> Array:
        return self.centers[axis][places]


def centers_of(grid: PatchGrid, numbers: Indices) -> Array:
    """The centres of some patches, `(axes, batch)`."""
    places = np.unravel_index(numbers, grid.patches)
    return np.array([grid._centers_along(axis, along) for axis, along in enumerate(places)])


def is_resolved(grid: PatchGrid, axis: int) -> bool:
    """Whether one patch spans the axis from wall to wall, so that nothing is interpolated."""
    return grid.patches[axis] == 1 and not grid.periodic[axis]


def plain_halo(halo: Sequence[int]) -> int | tuple[int, ...]:
    """One number, if it is the same along every axis."""
    return halo[0] if len(set(halo)) == 1 else tuple(halo)


def interior(halo: int | tuple[int, ...], ndim: int) -> tuple[slice, ...]:
    """The index of the interior points in an array of shape `(fields, *points, ...)`."""
    layers = halo if isinstance(halo, tuple) else [halo] * ndim
    return (slice(None), *[slice(h, -h) for h in layers])


def along_diagonal(grid: PatchGrid, count: int) -> Indices:
    """The numbers of this many patches, evenly spread from the first to the last."""
    places = [np.linspace(0, n - 1, count).round().astype(int) for n in grid.patches]
    return np.asarray(np.ravel_multi_index(places, grid.patches))


def describe_patch(grid: PatchGrid, field: str, patch: int) -> str:
    """A field and a patch, in words."""
    where = np.unravel_index(patch, grid.patches)
    center = ", ".join(f"{x:.4g}" for x in centers_of(grid, np.array([patch]))[:, 0])
    return f"field {field!r} of patch ({', '.join(map(str, where))}), centred at ({center})"


def _axis(
    name: str,
    interval: tuple[float, float],
    patches: int,
    points: int,
    periodic: bool,
    placement: Placement,
    outside: tuple[float, float],
    ratio: float = 0.0,
    dx: float = 0.0,
) -> tuple[float, float, float, Array]:
    """dx, the ratio, the spacing and the centres, from one of the first two."""
    (a, b), steps = interval, points - 1
    beyond = sum(outside)
    if periodic:
        spacing = (b - a) / patches
    elif ratio:
        width = 1 if patches == 1 else patches - 1 + 2 * ratio
        spacing = (b - a) / max(width - beyond * 2 * ratio / steps, 1e-300)
    else:
        spacing = (
            b - a + beyond * dx if patches == 1 else (b - a - (steps - beyond) * dx) / (patches - 1)
        )
    dx, half = dx or 2 * ratio * spacing / steps, ratio * spacing or steps * dx / 2
    if not 1e-150 < dx < 1e150:  # rates divide by its square
        raise ValueError(
            f"The points along {name} would be dx={dx:g} apart, which is beyond double precision. "
            "Check the domain, and ratio or dx."
        )
    if half > spacing * (1 + 1e-12):
        raise ValueError(
            f"The patches reach past their neighbours' centres along {name}. "
            "Make ratio at most 1 (below 0.5 leaves gaps), or dx smaller."
        )
    a, b = a - outside[0] * dx, b + outside[1] * dx
    if periodic:
        centers = periodic_centers(name, placement, a, spacing, patches)
    elif patches == 1 and not math.isclose(2 * half, b - a, rel_tol=1e-12):
        raise ValueError(
            f"A lone patch must span the bounded {name} axis. Use ratio=0.5 there, or "
            f"dx={(interval[1] - interval[0]) / (steps - beyond)!r}."
        )
    else:
        centers = bounded_centers(name, placement, a + half, b - half, patches, (points - 2) * dx)
    centers.flags.writeable = False
    return dx, ratio or half / spacing, spacing, centers


def intervals(domain: Any) -> tuple[tuple[float, float], ...]:
    """A user's domain, checked."""
    try:
        box = check.real_array("domain", domain)
    except ValueError:
        box = np.empty(0)
    box = box.reshape(1, 2) if box.shape == (2,) else box
    if box.ndim != 2 or box.shape[1] != 2 or not 1 <= len(box) <= 3:
        raise ValueError(
            f"domain must be one (a, b) per axis in 1D, 2D or 3D, such as [(0, 1), (0, 2)], "
            f"but is {domain!r}."
        )
    for name, (a, b) in zip(AXES, box, strict=False):
        if not (math.isfinite(a) and math.isfinite(b)):
            raise ValueError(f"domain must be finite, but {name} runs from {a} to {b}.")
        if a >= b:
            raise ValueError(
                f"domain is reversed or empty: {name} runs from {a:g} to {b:g}. "
                "Give (a, b) with a < b."
            )
    return tuple((float(a), float(b)) for a, b in box)
