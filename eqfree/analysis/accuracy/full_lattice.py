"""The same simulator on the whole domain, as a scheme whose patches leave no gaps."""

import numpy as np

from eqfree.coupling.kinds import Abutting
from eqfree.coupling.weights import lagrange_weights
from eqfree.geometry.grid import AXES, PatchGrid, interior
from eqfree.results import Run
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import Array

_TILE = 8  # interior points along an axis


def lattice_points(grid: PatchGrid) -> Array:
    """How many steps of dx span each axis. They need not be whole."""
    return np.asarray(np.diff(grid.domain).ravel() / grid.dx)


def full_lattice(scheme: PatchScheme) -> PatchScheme:
    """The lattice of the same dx, through the points of the scheme's first patch."""
    grid, halo = scheme.grid, parts_of(scheme).halo
    domain, patches, points = [], [], []
    for axis, steps in enumerate(lattice_points(grid)):
        (a, b), dx, wraps = grid.domain[axis], grid.dx[axis], grid.periodic[axis]
        if abs(steps - round(steps)) > 1e-9 * steps:
            raise ValueError(
                f"No lattice of dx={dx:g} fits the {AXES[axis]} axis, which is {steps:.6g} steps "
                f"long. Use dx={(b - a) / round(steps)!r}."
            )
        inside, own = round(steps) + (0 if wraps else 1 - 2 * halo), grid.points[axis] - 2 * halo
        # Tiles like the scheme's own patches keep a microscale pattern in step with it. Failing
        # that, small tiles would be mostly edge points.
        sizes = [m for m in range(2 * halo - 1, min(inside // 3, 200) + 1) if inside % m == 0]
        size = min(
            sizes, key=lambda m: (m != own or m == 1, m % own > 0, abs(m - _TILE)), default=inside
        )
        if wraps:
            first = grid.centers[axis][0] + grid.offsets[axis][halo] - dx / 2
            shift = round(((first - a) / dx + 1e-6) % size - 1e-6, 6) * dx
            a, b = a + shift, b + shift
        domain.append((a, b))
        patches.append(inside // size)
        points.append(size + 2 * halo)
    whole = PatchGrid(domain, patches, points, dx=grid.dx, periodic=grid.periodic)
    return variant(scheme, whole, Abutting(order=2))


def centre_values(run: Run, grid: PatchGrid) -> Array:
    """A full-lattice run's last state at another grid's centres, as `Run.macro` defines them."""
    whole, u = run.grid, run.micro[-1][interior(run.halo, run.grid.ndim)]
    order = [0, *(1 + a + k for a in range(grid.ndim) for k in (grid.ndim, 0))]
    sizes = [u.shape[1 + a] * whole.patches[a] for a in range(grid.ndim)]
    u = u.transpose(order).reshape(-1, *sizes)
    for axis, size in enumerate(sizes):
        first = whole.centers[axis][0] + whole.offsets[axis][run.halo]
        middle = grid.offsets[axis][[(grid.points[axis] - 1) // 2, grid.points[axis] // 2]]
        x = (grid.centers[axis] + middle[:, None] - first) / whole.dx[axis]
        # A centre on a lattice point gets that point's value; any other, a high-order interpolant.
        width = min(12, size)
        start = np.round(x).astype(int) - width // 2
        start = start if grid.periodic[axis] else np.clip(start, 0, size - width)
        nodes = start[..., None] + np.arange(width)
        near = np.moveaxis(u, 1 + axis, -1)[..., nodes % size]
        u = np.moveaxis(
            (near * lagrange_weights(nodes, x)).sum(axis=-1).mean(axis=-2), -1, 1 + axis
        )
    return np.asarray(u)
