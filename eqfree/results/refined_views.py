"""Drawing a refined run: its solution, and where its patches are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import Collection, LineCollection, PolyCollection

from eqfree.geometry.grid import centers_of
from eqfree.results.refined import hierarchy_of, refined_values
from eqfree.results.snapshots import Snapshots, kept_patches
from eqfree.results.views import VIEWS, Frame, View, frame_map, lines
from eqfree.validation import Array

_PIXELS = 360  # the most along each side of a map


class Section:
    """One field at one saved time, along the axes that `planes` does not cut.

    Attributes:
        axes: Those axes.
        centers: `(axes, patches)`, of the patches that lie in the section.
        widths: Of a patch's interior.
        extremes: The field's least and largest values.
    """

    def __init__(
        self, run: Snapshots, index: int, field: int, planes: Mapping[int, int], part: Any
    ) -> None:
        kept, lattice = kept_patches(run), hierarchy_of(run).lattice
        assert kept is not None
        numbers, u = kept[index]
        self.run, self.index, self.field, self.part = run, index, field, part
        self.axes = [axis for axis in range(run.grid.ndim) if axis not in planes]
        self.cuts = {axis: run.grid.centers[axis][place] for axis, place in planes.items()}
        centers = centers_of(lattice, numbers)
        for axis, x in self.cuts.items():
            centers = centers[:, np.abs(centers[axis] - x) < lattice.dx[axis] / 2]
        self.centers, self.widths = centers[self.axes], np.array(lattice.spacing)[self.axes]
        self.extremes = part(u[field]).min(), part(u[field]).max()

    def at(self, *coords: Array) -> Array:
        given = dict(zip(self.axes, coords, strict=True)) | self.cuts
        places = np.broadcast_arrays(*(given[axis] for axis in sorted(given)))
        values = refined_values(self.run, self.index, [x.ravel() for x in places])
        return np.asarray(self.part(values[self.field]).reshape(places[0].shape))


def refined_line(ax: Any, frame: Frame) -> Collection:
    """1D: a thin line through the whole domain, and a thick one through each patch."""
    section, (a, b), offsets = frame.micro, frame.grid.domain[0], frame.grid.offsets[0]
    points = np.clip(section.centers[0][:, None] + offsets, a, b)
    x = np.union1d(np.linspace(a, b, 2000), points)
    ax.add_collection(LineCollection([np.column_stack([x, section.at(x)])], linewidths=0.6), False)
    drawn = lines(ax, frame, np.stack([points, section.at(points)], axis=-1))
    drawn.set(linewidth=3, snap=False)
    return drawn


def refined_map(ax: Any, frame: Frame) -> Collection:
    """2D, or one plane of 3D: the solution as colours, and a shade over each patch."""
    section, grid = frame.micro, frame.grid
    box, dx = np.array(grid.domain)[section.axes], np.array(grid.dx)[section.axes]
    counts = np.minimum(np.ptp(box, axis=1) / dx + 0.5, _PIXELS).astype(int)
    edges = [np.linspace(a, b, n + 1) for (a, b), n in zip(box, counts, strict=True)]
    values = section.at(*np.ix_(*((x[1:] + x[:-1]) / 2 for x in edges)))
    mesh: Collection = ax.pcolormesh(*edges, values.T, rasterized=True)
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * section.widths / 2
    # A patch that is smaller than a pixel still shows by its outline.
    style: Any = {"facecolors": "none", "edgecolors": (0.45, 0.45, 0.45, 0.8), "linewidths": 0.3}
    ax.add_collection(PolyCollection(section.centers.T[:, None] + corners, **style), False)
    frame_map(ax, grid, *section.axes)
    return mesh


REFINED_VIEWS: Mapping[int, Mapping[str, View]] = {
    ndim: {"patches": refined_line if ndim == 1 else refined_map}
    | {kind: view for kind, view in views.items() if kind != "patches"}
    for ndim, views in VIEWS.items()
}
