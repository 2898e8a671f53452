"""The patches of a refined run, and the solution at any point between them."""

import math
from collections.abc import Sequence

import numpy as np

from eqfree.coupling.weights import lagrange_weights
from eqfree.exchange.hierarchy import Hierarchy
from eqfree.exchange.tree import sampled
from eqfree.geometry.grid import centers_of, interior
from eqfree.results.snapshots import Snapshots, halos, kept_patches
from eqfree.validation import Array

_CHUNK = 2**22  # values gathered at once
_NODES = 6


def hierarchy_of(run: Snapshots) -> Hierarchy:
    return Hierarchy(run.grid, halos(run), run.settings["refinement"]["orders"])


def refined_values(run: Snapshots, index: int, places: Sequence[Array]) -> Array:
    """`(fields, places)`, from the points of the full lattice's patch that holds each place. A
    patch that was not simulated is interpolated from its parents, as it would be if it were added.
    """
    if (kept := kept_patches(run)) is None:
        raise ValueError(
            "This refined run kept only the centre values of its coarsest patches, which miss its "
            'fronts. Use run.macro, or simulate with keep="micro".'
        )
    hierarchy, (numbers, u) = hierarchy_of(run), kept[index]
    lattice, values = hierarchy.lattice, np.empty((len(u), len(places[0])), u.dtype)
    widths = [min(n, _NODES) for n in lattice.points]
    size = max(1, _CHUNK // (len(u) * math.prod(lattice.points)))
    for first in range(0, values.shape[1], size):
        part = [x[first : first + size] for x in places]
        where = [lattice.places_of(axis, x) for axis, x in enumerate(part)]
        holders = np.ravel_multi_index(where, lattice.patches, mode="wrap")
        wanted, columns = np.unique(holders, return_inverse=True)
        points, weights = [], []
        for axis, (x, centre) in enumerate(zip(part, centers_of(lattice, holders), strict=True)):
            n, width, length = lattice.points[axis], widths[axis], np.ptp(lattice.domain[axis])
            offset = x - centre - lattice.periodic[axis] * length * np.rint((x - centre) / length)
            steps = offset / lattice.dx[axis] + (n - 1) / 2
            steps = np.where(np.abs(steps - np.rint(steps)) < 1e-9, np.rint(steps), steps)
            low = np.clip(np.floor(steps).astype(int) + 1 - width // 2, 0, n - width)
            shape = (-1, *(width if a == axis else 1 for a in range(lattice.ndim)))
            points.append((low[:, None] + np.arange(width)).reshape(shape))
            weights.append(lagrange_weights(np.arange(width) + 0.0, steps - low))
        near = sampled(hierarchy, numbers, u, wanted)
        near = near[:, *points, columns.reshape(-1, *[1] * lattice.ndim)]
        for along in reversed(weights):
            near = np.einsum("fp...k,pk->fp...", near, along)
        values[:, first : first + size] = near
    return values


def largest_difference(run: Snapshots, other: Snapshots) -> Array | None:
    """Of each field at the last time, over the other run's patches. None if they were not kept."""
    ours, theirs = kept_patches(run), kept_patches(other)
    if ours is None or theirs is None:
        return None
    (numbers, u), (wanted, exact), hierarchy = ours[len(run.t) - 1], theirs[-1], hierarchy_of(run)
    differences = sampled(hierarchy, numbers, u, wanted) - exact
    inside = np.abs(differences[interior(hierarchy.halo, run.grid.ndim)])
    return np.asarray(inside.reshape(len(u), -1).max(axis=1))
