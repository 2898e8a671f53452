"""Where the patches are, and where their points are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.validation import Array

AXES = "xyz"


@dataclass(frozen=True, init=False)
class PatchGrid:
    """A regular array of small lattices in a 1D, 2D or 3D box.

    Every argument but `domain` takes one value, or one per axis.

    Args:
        domain: One `(a, b)` per axis.
        patches: The number of patches.
        points: The number of points in a patch, edge points included.
        ratio: A patch's half-width, `(points - 1) * dx / 2`, over the patch spacing H.
        dx: The spacing of the points. Give this or `ratio`.

    Attributes:
        centers: The patch centres, an array per axis: a + (I + ½) H.
        spacing: H, per axis.
    """

    domain: tuple[tuple[float, float], ...]
    patches: tuple[int, ...]
    points: tuple[int, ...]
    dx: tuple[float, ...]
    periodic: tuple[bool, ...]
    ratio: tuple[float, ...] = field(compare=False, repr=False)
    spacing: tuple[float, ...] = field(compare=False, repr=False)
    centers: tuple[Array, ...] = field(compare=False, repr=False)

    def __init__(
        self,
        domain: Sequence[Sequence[float]] | Sequence[float],
        patches: int | Sequence[int],
        points: int | Sequence[int],
        *,
        ratio: float | Sequence[float] | None = None,
        dx: float | Sequence[float] | None = None,
    ) -> None:
        box = _intervals(domain)
        ndim = len(box)
        counts = check.per_axis("patches", patches, ndim, check.count)
        sizes = check.per_axis("points", points, ndim, lambda name, n: check.count(name, n, 3))
        if (ratio is None) == (dx is None):
            raise ValueError(
                f"Give exactly one of ratio and dx to size the patches, "
                f"but ratio={ratio!r} and dx={dx!r}."
            )
        check.fits_in_memory("The patch centres", sum(counts), "Use fewer patches.")
        spacing = tuple((b - a) / n for (a, b), n in zip(box, counts, strict=True))
        if dx is None:
            ratios = check.per_axis("ratio", ratio, ndim, check.positive)
            steps = tuple(2 * ratios[a] * spacing[a] / (sizes[a] - 1) for a in range(ndim))
        else:
            steps = check.per_axis("dx", dx, ndim, check.positive)
            ratios = tuple((sizes[a] - 1) * steps[a] / (2 * spacing[a]) for a in range(ndim))
        if max(ratios) > 1 + 1e-12:
            raise ValueError(
                f"The patches reach past their neighbours' centres: ratio={max(ratios):g}. "
                "Make ratio at most 1 (below 0.5 leaves gaps), or dx smaller."
            )
        centers = tuple(box[a][0] + (np.arange(counts[a]) + 0.5) * spacing[a] for a in range(ndim))
        for array in centers:
            array.flags.writeable = False
        vars(self).update(
            domain=box,
            patches=counts,
            points=sizes,
            dx=steps,
            periodic=(True,) * ndim,
            ratio=ratios,
            spacing=spacing,
            centers=centers,
        )

    @property
    def ndim(self) -> int:
        """The number of space dimensions."""
        return len(self.domain)

    @property
    def shape(self) -> tuple[int, ...]:
        """`(*points, *patches)`: the shape of one field."""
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
        """The share of the domain that lies inside a patch."""
        return math.prod(
            min(1.0, self.patches[axis] * (self.points[axis] - 1) * self.dx[axis] / (b - a))
            for axis, (a, b) in enumerate(self.domain)
        )


def _intervals(domain: Any) -> tuple[tuple[float, float], ...]:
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
