"""The sites and bonds of a lattice gas's patch, numbered as its kernel takes them."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_RESERVOIR = 2  # layers, since a hop out of the first depends on the neighbours in the second
HALO = _RESERVOIR + 1  # the reservoir disturbs the next layer, so that is left out of the interior


class Events(NamedTuple):
    """What can happen in a patch. Sites are numbered in an array with an empty ring around it.

    Attributes:
        size: The number of sites, with the ring.
        width: The length of a row, with the ring.
        sites: The site of each of the patch's points, flattened.
        interior: The interior sites.
        surface: The sites outside the reservoir: the interior, and the layer around it.
        table: A bond's lower site, the step to its upper site, and a reservoir site, `(events, 3)`.
            Bonds within the interior come first, then the other bonds of the surface, then those
            between it and the reservoir, and then the rest of the reservoir's sites.
        ends: Where each of those four kinds ends.
        reservoir: The point of each reservoir site, in the table's order.
        absent: How many neighbours of each reservoir site lie outside the patch.
    """

    size: int
    width: int
    sites: NDArray[np.intp]
    interior: NDArray[np.uint32]
    surface: NDArray[np.uint32]
    table: NDArray[np.uint32]
    ends: tuple[int, ...]
    reservoir: NDArray[np.intp]
    absent: NDArray[np.intp]


@functools.lru_cache(maxsize=16)
def events(points: tuple[int, ...]) -> Events:
    """The events in a patch with this many points per axis, edge points included."""
    present, surface, inside = (_within(points, layers) for layers in (0, _RESERVOIR, HALO))
    width, sites = len(present) // (points[0] + 2), np.flatnonzero(present)
    steps = (width, 1)[: len(points)]

    lower, step = np.tile(sites, len(steps)), np.repeat(steps, len(sites))
    upper = lower + step
    bonds = np.stack([lower, step, np.where(surface[lower], upper, lower)], axis=1)
    counted = inside[lower] & inside[upper]
    uncounted = surface[lower] & surface[upper] & ~counted
    crossing = bonds[surface[lower] != surface[upper]]
    others = np.outer(np.setdiff1d(sites[~surface[sites]], crossing[:, 2]), [0, 0, 1])
    kinds = bonds[counted], bonds[uncounted], crossing, others

    reservoir = np.concatenate([crossing, others])[:, 2]
    return Events(
        len(present),
        width,
        sites,
        np.flatnonzero(inside).astype(np.uint32),
        np.flatnonzero(surface).astype(np.uint32),
        np.concatenate(kinds).astype(np.uint32),
        tuple(itertools.accumulate(map(len, kinds))),
        np.searchsorted(sites, reservoir),
        np.sum([~present[reservoir + sign * s] for s in steps for sign in (-1, 1)], axis=0),
    )


def _within(points: tuple[int, ...], layers: int) -> NDArray[np.bool_]:
    """Which sites lie inside this many of a patch's layers."""
    core = np.pad(np.ones([n - 2 * layers for n in points], bool), layers)
    return np.pad(core.reshape(points[0], -1), 1).ravel()
