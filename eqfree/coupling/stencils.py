"""A coupling's source points and weights on one grid, checked, since a user may have written it."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.coupling.kinds import Coupling, orders_of
from eqfree.geometry.grid import AXES, PatchGrid, is_resolved
from eqfree.validation import Array, Indices


class Weights(NamedTuple):
    """Neighbouring patches along an axis that are interpolated alike."""

    patches: range
    offsets: Indices  # of the patches that each is interpolated from; its own comes first
    weights: Array  # by shift and offset


def is_built_in(coupling: Coupling) -> bool:
    """Whether its class and its settings say all that it does."""
    return type(coupling).__module__ == Coupling.__module__


def source_points(coupling: Coupling, grid: PatchGrid, axis: int, halo: int) -> Indices:
    points = grid.points[axis]
    if is_resolved(grid, axis):  # each line of points along the other axes is coupled on its own
        return np.clip(np.arange(points), halo, points - 1 - halo)
    given = coupling.sources(points, halo)
    found = np.asarray(given)
    inside = found.dtype.kind in "iu" and ((halo <= found) & (found < points - halo)).all()
    if found.shape != (points,) or not inside:
        raise ValueError(
            f"{type(coupling).__name__}.sources gives {given!r:.80}, but must give an interior "
            f"point for each of the {points} points: an int from {halo} to {points - halo - 1}."
        )
    return found.astype(np.int64)


def weights_along(coupling: Coupling, grid: PatchGrid, axis: int, shifts: Array) -> list[Weights]:
    """The weights of all the patches along an axis, at these shifts."""
    size, found = grid.patches[axis], list[Weights]()
    cuts = list(range(size + 1))
    if is_built_in(coupling) and grid.periodic[axis]:
        cuts = [0, size]
    elif is_built_in(coupling) and grid.placement[axis] == "equispaced":
        ends = 0 if size == 1 else (int(orders_of(coupling, grid.ndim)[axis]) + 1) // 2
        del cuts[ends + 1 : max(size - ends, 0)]
    for first, last in itertools.pairwise(cuts):
        offsets, weights = _checked(coupling, grid, axis, first, shifts)
        alike = found and np.array_equal(offsets, found[-1].offsets)
        if alike and np.allclose(weights, found[-1].weights, rtol=1e-12, atol=1e-15):
            first, weights = found[-1].patches.start, found.pop().weights
        found.append(Weights(range(first, last), offsets, weights))
    return found


def stencil_widths(coupling: Coupling, grid: PatchGrid) -> list[int] | None:
    """Along each axis of a periodic grid, the fewest patches that show all that a coupling does.
    None if it treats some patches otherwise than others."""
    widths = []
    for axis, size in enumerate(grid.patches):
        first, *others = weights_along(coupling, grid, axis, grid.dx[axis] * np.array([-1.0, 1.0]))
        if others:
            return None
        width = 2 * int(np.abs(first.offsets).max()) + 1
        widths.append(min(size, width + -width % coupling.period))
    return widths


def axis_matrix(coupling: Coupling, grid: PatchGrid, axis: int, shift: float) -> Any:
    """The weights at one shift, as a sparse matrix. A weight of zero still has its entry."""
    from scipy import sparse

    size, parts = grid.patches[axis], []
    for patches, offsets, weights in weights_along(coupling, grid, axis, np.array([shift])):
        rows = np.repeat(patches, len(offsets))
        columns = (rows + np.resize(offsets, len(rows))) % size
        parts.append((np.resize(weights, len(rows)), rows, columns))
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (i, j)), shape=(size, size))


def _checked(
    coupling: Coupling, grid: PatchGrid, axis: int, patch: int, shifts: Array
) -> tuple[Indices, Array]:
    name, size = f"{type(coupling).__name__}.weights", grid.patches[axis]
    given = coupling.weights(grid, axis, patch, shifts.copy())
    offsets = np.asarray(given[0] if isinstance(given, tuple | list) and len(given) == 2 else [])
    if offsets.ndim != 1 or offsets.dtype.kind not in "iu":
        raise TypeError(f"{name} must return (offsets, weights), with a list of ints as offsets.")
    shape, offsets = (len(shifts), len(offsets)), offsets.astype(np.int64)
    weights = check.shaped(f"The table from {name}", given[1], shape, "(shifts, offsets)")
    if not (np.abs(weights.sum(axis=1) - 1) <= 1e-9 * np.abs(weights).sum(axis=1)).all():
        raise ValueError(
            f"The rows from {name} sum to {weights.sum(axis=1)}, but each must sum to 1, so that a "
            "uniform field stays uniform."
        )
    wraps = grid.periodic[axis] or size == 1
    if not (wraps or -patch <= offsets.min() <= offsets.max() < size - patch):
        raise ValueError(
            f"{name} gives patch {patch} of {size} the offsets {offsets}, which reach beyond a "
            f"wall of the {AXES[axis]} axis. Shift them inwards there, or use a periodic grid."
        )
    own = int(np.argmax(offsets == 0))
    return np.roll(offsets, -own), np.roll(weights, -own, axis=1)
