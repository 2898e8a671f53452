"""The full lattice beneath a grid, cut into patches that touch."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from eqfree.geometry.grid import AXES, PatchGrid, is_resolved
from eqfree.validation import Array, Indices


class FullLattice(PatchGrid):
    """A grid with the same points and dx, whose spacing has been halved until no gap is left.

    It holds nothing of its own size, unless a simulator asks for its `centers` or `coords`.

    Attributes:
        halvings: How often the spacing was halved, per axis.
        origin: Along each axis, which of its patches is the first of the given grid's.
    """

    halvings: tuple[int, ...]
    origin: tuple[int, ...]
    _first: tuple[float, ...]

    def __init__(self, grid: PatchGrid, halo: tuple[int, ...]) -> None:
        widths = [n - 2 * h for n, h in zip(grid.points, halo, strict=True)]
        halvings = _halvings(grid, widths)
        ends = [int(not wraps) for wraps in grid.periodic]
        counts = [((n - e) << k) + e for n, e, k in zip(grid.patches, ends, halvings, strict=True)]
        if math.prod(counts) >= 2**62:
            raise ValueError(
                f"The full lattice would have {math.prod(counts):.1e} patches, which is too many "
                "for refine to number. Use a larger dx, or more points."
            )
        origin = [(1 << k) // 2 * (1 - e) for k, e in zip(halvings, ends, strict=True)]
        spacing = [h / 2**k for h, k in zip(grid.spacing, halvings, strict=True)]
        vars(self).update({name: value for name, value in vars(grid).items() if name != "centers"})
        vars(self).update(
            patches=tuple(counts),
            spacing=tuple(spacing),
            ratio=tuple(r * 2**k for r, k in zip(grid.ratio, halvings, strict=True)),
            halvings=tuple(halvings),
            origin=tuple(origin),
            _first=tuple(
                float(x[0] - j * h) for x, j, h in zip(grid.centers, origin, spacing, strict=True)
            ),
        )

    @cached_property
    def centers(self) -> tuple[Array, ...]:
        return tuple(self._centers_along(a, np.arange(n)) for a, n in enumerate(self.patches))

    def _centers_along(self, axis: int, places: Indices) -> Array:
        return np.asarray(self._first[axis] + places * self.spacing[axis])

    def places_of(self, axis: int, x: Array) -> Indices:
        """Along an axis, the patches that are nearest to these coordinates, not wrapped round."""
        places = np.floor((x - self._first[axis]) / self.spacing[axis] + 0.5).astype(np.int64)
        return places if self.periodic[axis] else np.clip(places, 0, self.patches[axis] - 1)


def _halvings(grid: PatchGrid, widths: list[int]) -> list[int]:
    found = []
    for axis, width in enumerate(widths):
        if is_resolved(grid, axis):
            found.append(0)
            continue
        if not np.allclose(np.diff(grid.centers[axis]), grid.spacing[axis], rtol=1e-6, atol=0):
            raise ValueError("refine halves the spacing, which must be even. Leave centers out.")
        times = grid.spacing[axis] / (width * grid.dx[axis])
        found.append(max(0, round(math.log2(times))))
        if not math.isclose(times, 2 ** found[-1], rel_tol=1e-9):
            raise ValueError(_misfit(grid, widths, axis, times))
    return found


def _misfit(grid: PatchGrid, widths: list[int], axis: int, times: float) -> str:
    def fitting(a: int, count: int) -> float:
        """The dx nearest to the grid's, for this many patches."""
        length, walled = np.ptp(grid.domain[a]), not grid.periodic[a]
        spare = grid.points[a] - 1 - sum(grid.wall_offset[a])
        steps = (count - walled) * widths[a] * 2.0 ** np.arange(62) + walled * spare
        return float(length / steps[np.abs(np.log(length / steps / grid.dx[a])).argmin()])

    def nearest(a: int) -> int:
        """The number of patches that changes dx least. Walls need enough for the coupling."""
        own = grid.patches[a]
        least = -(-2 * own // 3) if grid.periodic[a] or own > 16 else own
        counts = np.unique(np.geomspace(least, 2 * least, 4096).round().astype(int)).tolist()
        misses = {n: round(abs(math.log(fitting(a, n) / grid.dx[a])), 9) for n in counts}
        return own if own == 1 else int(min(counts, key=lambda n: (misses[n], abs(n - own))))

    def written(counts: list[int]) -> str:
        parts: list[list[Any]] = [[fitting(a, n) for a, n in enumerate(counts)], counts]
        dx, patches = (part[0] if len(set(part)) == 1 else tuple(part) for part in parts)
        return f"dx={dx!r} with patches={patches}"

    options = dict.fromkeys(map(written, [[*grid.patches], [*map(nearest, range(grid.ndim))]]))
    return (
        "refine halves the spacing until the patches touch, so the spacing must be a power of two "
        f"times the width of a patch's interior. Along {AXES[axis]} it is {times:.10g} times that. "
        f"Use {', or '.join(options)}."
    )
