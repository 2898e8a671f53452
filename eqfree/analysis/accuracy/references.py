"""Reference solutions on other grids, for when the full lattice is too large."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqfree.analysis.accuracy.full_lattice import lattice_points
from eqfree.coupling.kinds import Coupling, EdgeCoupling
from eqfree.coupling.weights import spectral_weights
from eqfree.geometry.data import is_spatial
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.variants import resized
from eqfree.results import Run
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import Array


def needs_any_grid(initial: Any) -> None:
    """Refuse an initial state that is given by its values on one grid."""
    parts = initial.values() if isinstance(initial, Mapping) else [initial]
    parts = [part for part in parts if not is_spatial(part)]
    if any(isinstance(part, Run | list | tuple) or np.ndim(part) for part in parts):
        raise TypeError("initial must serve several grids. Give a function or an expression.")


def spectral_variant(
    scheme: PatchScheme, like: PatchGrid, more: float, coupling: Coupling | None = None
) -> PatchScheme:
    """The scheme with spectral coupling, on more patches than `like`, as far as they fit."""
    grid = scheme.grid
    finer = with_more_patches(grid, like, more, grid.periodic)
    if coupling is None:
        wide = (grid.points >= 3 * np.array(parts_of(scheme).runner.halo)).all()
        coupling = EdgeCoupling("spectral") if wide else scheme.coupling.with_order("spectral")
    return variant(scheme, finer, coupling)


def with_more_patches(grid: PatchGrid, like: PatchGrid, more: float, axes: Any) -> PatchGrid:
    """Along the periodic axes that are marked, more than `like` has, as far as they fit."""
    room = (lattice_points(grid) * 2 / (np.array(grid.points) - 1)).astype(int)
    patches = np.minimum(np.ceil(more * np.array(like.patches) / 2).astype(int) * 2, room)
    counts = np.where(np.logical_and(axes, grid.periodic), patches, grid.patches).tolist()
    centers = None if all(grid.periodic) else grid.placement
    return resized(grid, grid.domain, counts, grid.points, centers)


def resampled(u: Array, own: PatchGrid, other: PatchGrid) -> Array:
    """Centre values on a periodic grid, at another grid's centres."""
    for axis, size in enumerate(own.patches if own != other else ()):
        if size == other.patches[axis] and not own.periodic[axis]:
            continue
        x = (other.centers[axis] - own.centers[axis][0]) / own.spacing[axis]
        u = np.moveaxis(np.moveaxis(u, 1 + axis, -1) @ spectral_weights(size, x).T, -1, 1 + axis)
    return u


def last_centres(run: Run, grid: PatchGrid) -> Array:
    """A periodic run's last centre values, at a grid's centres."""
    return resampled(run.macro[-1], run.grid, grid)


def unresolved(run: Run) -> float:
    """The amplitude of a periodic run's shortest waves, as a bound on the unresolved ones."""
    axes = range(1, 1 + run.grid.ndim)
    spectra = [np.abs(np.fft.rfft(run.macro[-1], axis=a, norm="forward")) for a in axes]
    return max(
        float(s.take([-1, -2], a, mode="wrap").max()) for a, s in zip(axes, spectra, strict=True)
    )
