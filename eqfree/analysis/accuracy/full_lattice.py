"""The same simulator on the whole domain, as a scheme whose patches leave no gaps."""

import numpy as np

from eqfree.coupling.kinds import Abutting
from eqfree.geometry.grid import AXES, PatchGrid, is_resolved
from eqfree.geometry.variants import resized
from eqfree.results import Run
from eqfree.results.points import values_at
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import Array

_TILE = 8  # interior points along an axis


def lattice_points(grid: PatchGrid) -> Array:
    """How many steps of dx span each axis. They need not be whole."""
    return np.asarray(np.diff(grid.domain).ravel() / grid.dx + np.sum(grid.wall_offset, axis=1))


def full_lattice(scheme: PatchScheme) -> PatchScheme:
    """The lattice of the same dx, through the points of the scheme's first patch."""
    grid, halos = scheme.grid, parts_of(scheme).runner.halo
    domain, patches, points = [], [], []
    for axis, steps in enumerate(lattice_points(grid)):
        (a, b), dx, wraps = grid.domain[axis], grid.dx[axis], grid.periodic[axis]
        halo = halos[axis]
        if abs(steps - round(steps)) > 1e-9 * steps:
            raise ValueError(
                f"No lattice of dx={dx:g} fits the {AXES[axis]} axis, which is {steps:.6g} steps "
                f"long. Use dx={(b - a) / (round(steps) - sum(grid.wall_offset[axis]))!r}."
            )
        inside, own = round(steps) + (0 if wraps else 1 - 2 * halo), grid.points[axis] - 2 * halo
        # Tiles like the scheme's own patches keep a microscale pattern in step with it. Failing
        # that, small tiles would be mostly edge points.
        sizes = [m for m in range(2 * halo - 1, min(inside // 3, 200) + 1) if inside % m == 0]
        size = min(
            sizes, key=lambda m: (m != own or m == 1, m % own > 0, abs(m - _TILE)), default=inside
        )
        size = inside if is_resolved(grid, axis) else size
        if wraps:
            first = grid.centers[axis][0] + grid.offsets[axis][halo] - dx / 2
            shift = round(((first - a) / dx + 1e-6) % size - 1e-6, 6) * dx
            a, b = a + shift, b + shift
        domain.append((a, b))
        patches.append(inside // size)
        points.append(size + 2 * halo)
    return variant(scheme, resized(grid, domain, patches, points, None), Abutting(order=2))


def lattice_at_centres(run: Run, grid: PatchGrid) -> Array:
    """A full-lattice run's last state at another grid's centres, as `Run.macro` defines them."""
    sides = [[(n - 1) // 2, n // 2] for n in grid.points]
    middles = [
        x[:, None] + d[two] for x, d, two in zip(grid.centers, grid.offsets, sides, strict=True)
    ]
    u = values_at(run, np.ix_(*map(np.ravel, middles)), None, width=12)
    pairs = u.reshape(len(u), *np.ravel([(n, 2) for n in grid.patches]))
    return np.asarray(pairs.mean(axis=tuple(range(2, pairs.ndim, 2))))
