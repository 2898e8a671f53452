"""The sites and bonds of a lattice gas's patch, numbered as its kernel takes them."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

HALO = 2  # a hop out of the first edge layer depends on the neighbours in the second


class Events(NamedTuple):
    """What can happen in a patch. Sites are numbered in an array with an empty ring around it.

    Attributes:
        size: The number of sites, with the ring.
        width: The length of a row, with the ring.
        sites: The site of each of the patch's points, flattened.
        interior: The interior sites.
        table: A bond's lower site, the step to its upper site, and an edge site, `(events, 3)`.
            Interior bonds come first, then those with one edge site, then the other edge sites.
        ends: Where each of those three kinds ends.
        edge_points: The point of each edge site, in the table's order.
        absent: How many neighbours of each edge site lie outside the patch.
    """

    size: int
    width: int
    sites: NDArray[np.intp]
    interior: NDArray[np.uint32]
    table: NDArray[np.uint32]
    ends: tuple[int, int, int]
    edge_points: NDArray[np.intp]
    absent: NDArray[np.intp]


@functools.lru_cache(maxsize=16)
def events(points: tuple[int, ...]) -> Events:
    """The events in a patch with this many points per axis, edge points included."""
    present = np.pad(np.ones((*points, 1)[:2], bool), 1)
    core = np.pad(np.ones([n - 2 * HALO for n in points], bool), HALO)
    inside = np.pad(core.reshape(points[0], -1), 1).ravel()
    width, sites = present.shape[1], np.flatnonzero(present)
    steps = (width, 1)[: len(points)]

    lower, step = np.tile(sites, len(steps)), np.repeat(steps, len(sites))
    bonds = np.stack([lower, step, np.where(inside[lower], lower + step, lower)], axis=1)
    inner = bonds[inside[lower] & inside[lower + step]]
    crossing = bonds[inside[lower] != inside[lower + step]]
    others = np.setdiff1d(sites[~inside[sites]], crossing[:, 2])
    table = np.concatenate([inner, crossing, np.outer(others, [0, 0, 1])])

    edge = table[len(inner) :, 2]
    absent = np.sum([~present.ravel()[edge + sign * s] for s in steps for sign in (-1, 1)], axis=0)
    return Events(
        present.size,
        width,
        sites,
        np.flatnonzero(inside).astype(np.uint32),
        table.astype(np.uint32),
        (len(inner), len(inner) + len(crossing), len(table)),
        np.searchsorted(sites, edge),
        absent,
    )
