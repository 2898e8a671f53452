"""The macroscale solution between the patches, by interpolation along each axis in turn."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.weights import lagrange_weights, spectral_weights
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.results.refined import refined_values
from eqfree.results.snapshots import Snapshots, halos, time_index
from eqfree.validation import Array, Indices

_CHUNK = 2**21  # values gathered at once


def values_at(run: Snapshots, coords: Sequence[Any], t: float | None, width: int = 0) -> Array:
    """See `Run.at`. `width` is the number of nodes to use, if not what the coupling suggests."""
    grid, coupling = run.grid, str(run.settings.get("coupling"))
    if not len(run.t):
        raise ValueError("The run has no saved times. Save earlier ones with save_at.")
    if coupling.startswith("Staggered"):
        raise ValueError(
            "On a staggered lattice the centres hold height and velocity by turns, so there is no "
            "one field between them. Take every other value of run.macro."
        )
    shape, places = _places(grid, coords)
    index = len(run.t) - 1 if t is None else time_index(run, t)
    if "refine" in run.settings:
        return refined_values(run, index, places).reshape(-1, *shape)
    widths = [width] * grid.ndim if width else _widths(coupling, grid.ndim)
    layers = [h * (run.micro is not None) for h in halos(run)]
    axes = [_Axis(grid, axis, widths[axis], layers[axis]) for axis in range(grid.ndim)]
    u = run.macro[index]
    if run.micro is not None:
        u = run.micro[index]
        for axis, along in enumerate(axes):  # the last axes are the patch axes still to do
            u = along.node_values(np.moveaxis(u, [1, grid.ndim + 1 - axis], [-2, -1]))
    values = np.empty((len(u), len(places[0])), u.dtype)
    size = max(1, _CHUNK // math.prod(along.width + 2 for along in axes))
    for first in range(0, len(places[0]), size):
        part = slice(first, first + size)
        stencils = [along.stencil(x[part]) for along, x in zip(axes, places, strict=True)]
        spread = [
            (-1, *np.where(own, nodes.shape[1], 1))
            for own, (nodes, _) in zip(np.eye(grid.ndim), stencils, strict=True)
        ]
        near = u[:, *(nodes.reshape(s) for (nodes, _), s in zip(stencils, spread, strict=True))]
        for _, weights in reversed(stencils):
            near = np.einsum("fp...k,pk->fp...", near, weights)
        values[:, part] = near
    return values.reshape(len(u), *shape)


def _widths(coupling: str, ndim: int) -> list[int]:
    """The nodes to use along each axis, from a coupling's repr; zero for a Fourier series."""
    given = re.search(r"order=(\([^)]*\)|\S+)", coupling)
    orders = re.findall(r"\d+|spectral", given[1]) if given else []
    widths = [0 if order == "spectral" else 2 * (int(order) // 2 + 1) for order in orders]
    return widths if len(widths) == ndim else (widths[:1] or [6]) * ndim


def _places(grid: PatchGrid, coords: Sequence[Any]) -> tuple[tuple[int, ...], list[Array]]:
    """The coordinates' common shape, and their flat values inside the domain."""
    names = AXES[: grid.ndim]
    if len(coords) != grid.ndim:
        raise TypeError(
            f"The run is {grid.ndim}D, but at was given {len(coords)} coordinate(s). "
            f"Call it as at({', '.join(names)}), or at({', '.join(names)}, t=…)."
        )
    arrays, places = np.broadcast_arrays(*map(check.real_array, names, coords)), []
    for name, x, (a, b), wraps in zip(names, arrays, grid.domain, grid.periodic, strict=True):
        reach = np.inf if wraps else (b - a) * (0.5 + 1e-9)
        if (outside := x[~(np.abs(x - (a + b) / 2) < reach)]).size:
            raise ValueError(f"{name}={outside[0]:.12g} is outside the domain. Use {a:g} to {b:g}.")
        places.append(a + (x.ravel() - a) % (b - a) if wraps else x.ravel())
    return arrays[0].shape, places


class _Axis:
    """Its nodes are the lattice's points if the patches touch, and else the patches' centres.

    Args:
        width: The number of nodes in a stencil; zero for trigonometric interpolation.
        halo: The layers of edge points; zero if only the centres are known.
    """

    def __init__(self, grid: PatchGrid, axis: int, width: int, halo: int) -> None:
        micro = halo > 0
        centers, points, dx = grid.centers[axis], grid.points[axis], grid.dx[axis]
        self.domain, self.wraps = grid.domain[axis], grid.periodic[axis]
        outside = np.multiply(grid.wall_offset[axis], [-dx, dx])
        self.outermost = self.domain + outside  # where the patches' last points are
        length, number = np.ptp(self.domain), np.arange(points * len(centers)).reshape(points, -1)
        gaps = np.diff(centers, append=centers[:1] + length if self.wraps else centers[-1:])
        touch = micro and gaps.max() <= (points - 1 + 1e-9) * dx
        self.walls = micro and not touch and not self.wraps
        self.nodes, self.pairs = centers, number[[(points - 1) // 2, points // 2]]
        if touch:  # each patch gives the points that are nearest to it
            offsets, before = grid.offsets[axis], np.roll(gaps, 1)[:, None] / 2
            after = np.where(gaps > 0, gaps, np.inf)[:, None] / 2
            own = (offsets >= np.where(before > 0, -before, -np.inf) - 1e-6 * dx) & (
                offsets < after - 1e-6 * dx
            )
            inner = np.broadcast_to(np.abs(offsets) < offsets[-halo] - dx / 2, own.shape).copy()
            inner[0, :halo] = inner[-1, -halo:] = not self.wraps  # other edges are interpolated
            own &= inner
            nodes, chosen = (centers[:, None] + offsets)[own], number.T[own]
            apart = np.diff(nodes, prepend=nodes[-1] - length if self.wraps else -np.inf) > 0.4 * dx
            self.nodes, self.pairs, width = nodes[apart], chosen[None, apart], width or 6
        elif self.walls:
            self.pairs = np.hstack([self.pairs, [[0, number.size - 1]] * 2])
        width = width or (0 if self.wraps else 6)
        self.spectral, self.width = not width, width or len(self.nodes)
        self.width = self.width if self.wraps else min(self.width, len(self.nodes))

    def node_values(self, u: Array) -> Array:
        """From an array whose last axes are this axis's points and patches."""
        return np.asarray(u.reshape(*u.shape[:-2], -1)[..., self.pairs].mean(axis=-2))

    def stencil(self, x: Array) -> tuple[Indices, Array]:
        """For each place, the nodes to use and their weights."""
        numbers, weights = self._interpolant(x)
        if not self.walls:
            return numbers, weights
        # Between a wall and the nearest centre, bend the polynomial to meet the wall's own value.
        end = (x > self.nodes.mean()).astype(int)
        wall, centre = self.outermost[end], self.nodes[-end]
        share = np.maximum((x - centre) / (wall - centre), 0)[:, None]
        weights = np.hstack([weights - share * self._interpolant(wall)[1], share])
        return np.column_stack([numbers, len(self.nodes) + end]), weights

    def _interpolant(self, x: Array) -> tuple[Indices, Array]:
        nodes, size, length = self.nodes, len(self.nodes), np.ptp(self.domain)
        if self.spectral:
            weights = spectral_weights(size, (x - nodes[0]) * size / length)
            return np.tile(np.arange(size), (len(x), 1)), weights
        first = np.searchsorted(nodes, x) - self.width // 2
        first = first if self.wraps else np.clip(first, 0, size - self.width)
        turns, numbers = np.divmod(first[:, None] + np.arange(self.width), size)
        return numbers, lagrange_weights(nodes[numbers] + turns * length, x)
