"""Ways to draw one field at one time. Each returns the collection that shows the values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import Collection, LineCollection
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.validation import Array


@dataclass(frozen=True)
class Frame:
    """One field at one time. `planes` maps each sliced axis to a patch index along it."""

    grid: PatchGrid
    field: str
    micro: Any  # the points for a view in OF_POINTS; a `Section` of a refined run; or None
    macro: Array
    limits: tuple[float, float]
    planes: Mapping[int, int]


def patch_lines(ax: Any, frame: Frame) -> Collection:
    """1D: a line through the points of each patch."""
    return lines(ax, frame, np.stack([frame.grid.coords[0].T, frame.micro.T], axis=-1))


def macro_line(ax: Any, frame: Frame) -> Collection:
    """1D: one line through the centre values."""
    return lines(ax, frame, np.stack([frame.grid.centers[0], frame.macro], axis=-1)[None])


def patch_surfaces(ax: Any, frame: Frame) -> Collection:
    """2D: a little surface over each patch, in perspective."""
    grid = frame.grid
    quads = _quads(np.stack(np.broadcast_arrays(*grid.coords, frame.micro), axis=-1))
    # Outlines keep near-white patches visible, but would black out very small ones.
    width = min(0.25, 8 / max(np.multiply(grid.patches, grid.points)))
    surface = Poly3DCollection(quads, edgecolors=(0.1, 0.1, 0.2, 0.6), linewidths=width)
    surface.set_array(quads[..., 2].mean(axis=1))
    return _perspective(ax, surface, [*grid.domain, frame.limits], ["x", "y", frame.field])


def macro_map(ax: Any, frame: Frame) -> Collection:
    """2D, or one plane of 3D: the centre values as colours."""
    grid = frame.grid
    across, up = (axis for axis in range(grid.ndim) if axis not in frame.planes)
    values = frame.macro[tuple(frame.planes.get(axis, slice(None)) for axis in range(grid.ndim))]
    mesh: Collection = ax.pcolormesh(_cell_edges(grid, across), _cell_edges(grid, up), values.T)
    frame_map(ax, grid, across, up)
    return mesh


def frame_map(ax: Any, grid: PatchGrid, across: int, up: int) -> None:
    ax.set(xlabel=AXES[across], ylabel=AXES[up], xlim=grid.domain[across], ylim=grid.domain[up])
    lengths = np.ptp(grid.domain, axis=1)[[across, up]]
    ax.set_aspect("equal" if lengths.max() <= 4 * lengths.min() else "auto")


def macro_slices(ax: Any, frame: Frame) -> Collection:
    """3D: planes of centre values, in perspective."""
    grid = frame.grid
    # Quartered cells end where the planes cross, so sorting by depth hides the right parts.
    ticks = [np.sort(np.r_[_cell_edges(grid, axis), grid.centers[axis]]) for axis in range(3)]
    quads, values = [], []
    for axis, index in frame.planes.items():
        lines = [grid.centers[a][[index]] if a == axis else ticks[a] for a in range(3)]
        quads.append(_quads(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).squeeze(axis)))
        values.append(frame.macro.take(index, axis).repeat(2, 0).repeat(2, 1).ravel())
    planes = Poly3DCollection(np.concatenate(quads), linewidths=0, antialiaseds=False)
    planes.set_array(np.concatenate(values))
    return _perspective(ax, planes, list(grid.domain), list(AXES))


View = Callable[[Any, Frame], Collection]

# By dimension, then by kind. The first kind is the default.
VIEWS: Mapping[int, Mapping[str, View]] = {
    1: {"patches": patch_lines, "macro": macro_line},
    2: {"patches": patch_surfaces, "macro": macro_map},
    3: {"slices": macro_slices, "macro": macro_map},
}
OF_POINTS = (patch_lines, patch_surfaces)
IN_PERSPECTIVE = (patch_surfaces, macro_slices)


def lines(ax: Any, frame: Frame, segments: Array) -> Collection:
    drawn = LineCollection(list(segments), linewidths=1.8, capstyle="round")
    ax.add_collection(drawn, autolim=False)
    low, high = frame.limits
    margin = 0.05 * (high - low)
    ax.set(xlabel="x", xlim=frame.grid.domain[0])
    ax.set(ylabel=frame.field, ylim=(low - margin, high + margin))
    return drawn


def _perspective(
    ax: Any, collection: Collection, box: list[tuple[float, float]], labels: list[str]
) -> Collection:
    ax.add_collection(collection, autolim=False)
    for axis, span, label in zip(AXES, box, labels, strict=True):
        ax.set(**{f"{axis}lim": span, f"{axis}label": label})
        getattr(ax, f"{axis}axis").set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return collection


def _quads(nodes: Array) -> Array:
    """The cells `(cells, 4, 3)` of lattices of points `(rows, columns, ..., 3)`."""
    corners = [nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]]
    return np.stack(corners, axis=-2).reshape(-1, 4, 3)


def _cell_edges(grid: PatchGrid, axis: int) -> Array:
    """Each patch colours the part of the domain that is nearest to it."""
    centers, (a, b) = grid.centers[axis], grid.domain[axis]
    return np.concatenate([[a], (centers[:-1] + centers[1:]) / 2, [b]])
