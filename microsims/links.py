"""The links between the sites of a patch, along which populations and particles move."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from microsims.checks import Array

Integers = NDArray[np.int64]
Velocities = tuple[tuple[int, ...], ...]


class Links(NamedTuple):
    """A patch's sites, numbered with the last axis fastest.

    Attributes:
        inside: Whether each site is an interior one.
        targets: By velocity and site, the interior site that it leads to, or else -1.
    """

    inside: NDArray[np.bool_]
    targets: Integers


@functools.cache
def axial_velocities(ndim: int) -> Velocities:
    """Rest, then +x, −x, +y, −y and so on."""
    moves = [tuple(s * (a == b) for b in range(ndim)) for a in range(ndim) for s in (1, -1)]
    return ((0,) * ndim, *moves)


def axial_weights(dx: tuple[float, ...], finest: float) -> Array:
    """The share that takes each axial velocity, such that diffusion is the same along all axes.

    `finest` is the share that moves each way along the most finely spaced axis.
    """
    moving = [finest * (min(dx) / step) ** 2 for step in dx for _ in range(2)]
    return np.array([1 - sum(moving), *moving])


def interior(ndim: int) -> tuple[slice, ...]:
    """The index of the interior points in an array of shape `(components, *points, batch)`."""
    return (slice(None), *[slice(1, -1)] * ndim)


def by_site(array: NDArray[Any]) -> NDArray[Any]:
    """`(components, *points, batch)` as `(components, sites, batch)`: a view, if contiguous."""
    return np.ascontiguousarray(array).reshape(len(array), -1, array.shape[-1])


@functools.lru_cache(maxsize=32)
def links(velocities: Velocities, points: tuple[int, ...]) -> Links:
    """The links of a patch with one layer of edge points."""
    core = interior(len(points))[1:]
    sites = np.arange(np.prod(points), dtype=np.int64).reshape(points)
    numbers = np.full_like(sites, -1)
    numbers[core] = sites[core]
    # Whatever rolls round the end is an edge point, and so already -1.
    axes = tuple(range(len(points)))
    targets = [np.roll(numbers, np.negative(c), axes).ravel() for c in velocities]
    result = Links(numbers.ravel() >= 0, np.array(targets))
    for table in result:
        table.flags.writeable = False
    return result
