"""A picture of a grid: its domain, walls, patches and points. Importing this loads matplotlib."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from eqfree.geometry.axes import axes
from eqfree.validation import Array

# By dimension: beyond these counts the marks would merge, and take long to draw.
_MOST_PATCHES = {1: 256, 2: 64**2, 3: 12**3}
_MOST_POINTS = {1: 2000, 2: 20_000, 3: 4000}
_COLOR = "tab:blue"
_HEIGHT = 0.4  # of a patch in 1D, on axes from −1 to 1


def draw_grid(
    ax: Any,
    domain: Sequence[tuple[float, float]],
    periodic: Sequence[bool],
    centers: Sequence[Array],
    offsets: Sequence[Array],
) -> Any:
    """Draw on these axes, or on those of a new figure, and return them."""
    ndim, counts = len(domain), [len(c) for c in centers]
    ax = axes(ax, ndim == 3, (8, 1.8) if ndim == 1 else None)
    strides = _strides(counts, _MOST_PATCHES[ndim])
    shown = [c[::stride] for c, stride in zip(centers, strides, strict=True)]
    middles, half = _product(shown), np.array([o[-1] for o in offsets])
    title = f"{' × '.join(map(str, counts))} patch{'es' * (max(counts) > 1)} of "
    title += f"{' × '.join(str(len(o)) for o in offsets)} points"
    if max(strides) > 1:
        title += f"\n(one patch in {' × '.join(map(str, strides))} is drawn)"
    _patches(ax, middles, half)
    count = len(middles) * math.prod(map(len, offsets))
    if (half < np.ptp(domain, axis=1) / 1000).all():  # about a pixel, so they would not show
        coords = [*middles.T, np.zeros(len(middles))] if ndim == 1 else middles.T
        ax.plot(*coords, "s", color=_COLOR, markersize=1.5, markeredgewidth=0, label="_centres")
    elif count <= _MOST_POINTS[ndim]:
        points = (middles[:, None] + _product(offsets)).reshape(-1, ndim).T
        spans = zip(domain, shown, half, strict=True)
        across = count ** (1 / ndim) / min(1.0, *(_share(*a) for a in spans))
        size = float(np.clip((450, 200, 90)[ndim - 1] / across, 0.7, 4))
        coords = [*points, np.zeros(count)] if ndim == 1 else points
        ax.plot(*coords, ".", color="black", markersize=size, markeredgewidth=0, label="points")
    _boundary(ax, domain, periodic)
    _frame(ax, domain)
    ax.set_title(title)
    return ax


def _strides(counts: list[int], most: int) -> list[int]:
    """Every how many patches to draw along each axis, thinning the most crowded axis first."""
    strides = [1] * len(counts)
    while math.prod(left := [-(-n // s) for n, s in zip(counts, strides, strict=True)]) > most:
        strides[left.index(max(left))] *= 2
    return strides


def _share(interval: tuple[float, float], centers: Array, half: float) -> float:
    """How much of an axis the patches cover."""
    return 2 * half * len(centers) / (interval[1] - interval[0])


def _product(values: Sequence[Any]) -> Array:
    """Every combination of one value from each axis, by rows."""
    return np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(values))


def _face(box: Any, axis: int, side: int) -> Array:
    """The corners of one side of a box, in order round it."""
    ndim = len(box)
    ends = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])[: 2 ** (ndim - 1), : ndim - 1]
    return np.asarray(np.array(box)[np.arange(ndim), np.insert(ends, axis, side, axis=1)])


def _patches(ax: Any, middles: Array, half: Array) -> None:
    width = 0.8 if len(middles) <= (64, 1024, 125)[len(half) - 1] else 0.2
    style: dict[str, Any] = {
        "edgecolors": _COLOR,
        "linewidths": width,
        "snap": False,
        "label": "patches",
    }
    if len(half) == 3:
        faces = [_face(np.outer(half, (-1, 1)), a, side) for a in range(3) for side in (0, 1)]
        corners = (middles[:, None, None] + np.array(faces)).reshape(-1, 4, 3)
        _surfaces(ax, corners, facecolors=[(_COLOR, 0.12)], **style)
        return
    if len(half) == 1:
        middles, half = np.pad(middles, [(0, 0), (0, 1)]), np.append(half, _HEIGHT)
    corners = middles[:, None] + half * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    ax.add_collection(PolyCollection(list(corners), facecolors=[(_COLOR, 0.25)], **style))


def _surfaces(ax: Any, corners: Any, **style: Any) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    ax.add_collection3d(Poly3DCollection(corners, **style))


def _boundary(ax: Any, domain: Sequence[tuple[float, float]], periodic: Sequence[bool]) -> None:
    """Walls are solid, and periodic sides are dashed."""
    ndim, drawn = len(domain), set[Any]()
    box = [*domain, (-0.8, 0.8)] if ndim == 1 else domain
    if ndim == 1:
        ax.plot(domain[0], (0, 0), color="0.75", linewidth=0.8, zorder=0)
    for axis, side in itertools.product(np.argsort(periodic).tolist(), (0, 1)):
        corners, style = _face(box, axis, side), dict[str, Any](label="_periodic side")
        if periodic[axis]:
            style |= {"color": "0.45", "linestyle": "--", "linewidth": 1}
        else:
            style |= {"color": "black", "linewidth": 1.2 if ndim == 3 else 2.5, "label": "_wall"}
            if ndim == 3:
                _surfaces(ax, [corners], facecolors=[("black", 0.08)])
        for ends in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            if (edge := frozenset(map(tuple, ends))) not in drawn:
                drawn.add(edge)
                ax.plot(*np.transpose(ends), zorder=1.5, **style)


def _frame(ax: Any, domain: Sequence[tuple[float, float]]) -> None:
    lengths = np.ptp(domain, axis=1)
    to_scale = lengths.max() <= 10 * lengths.min()  # a thinner domain would show nothing
    for name, (a, b) in zip("xyz", domain, strict=False):
        ax.set(**{f"{name}label": name, f"{name}lim": (a - (b - a) / 30, b + (b - a) / 30)})
    if len(domain) == 1:
        ax.set(ylim=(-1, 1), yticks=[])
    elif len(domain) == 2:
        ax.set_aspect("equal" if to_scale else "auto")
    else:
        ax.set_box_aspect(lengths / lengths.max() if to_scale else (1, 1, 1), zoom=0.9)
        ax.grid(False)
