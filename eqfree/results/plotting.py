"""From a run and a user's choices to a picture or an animation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import Collection
from matplotlib.colors import Normalize

from eqfree import validation as check
from eqfree.geometry.axes import axes, label
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.results.files import PathLike, replacing
from eqfree.results.refined_views import REFINED_VIEWS, Section, refined_line, refined_map
from eqfree.results.snapshots import Snapshots, dtype_of, kept_patches, time_index
from eqfree.results.views import IN_PERSPECTIVE, OF_POINTS, VIEWS, Frame, View
from eqfree.validation import Array

Position = Mapping[str, float] | None
Limits = tuple[float, float] | None
_PARTS: dict[str, Any] = {
    "abs": (np.abs, "|{}|"),
    "real": (np.real, "Re {}"),
    "imag": (np.imag, "Im {}"),
    "angle": (np.angle, "arg {}"),
}


class _Canvas:
    """Axes on which some saved times of one field are drawn to one scale."""

    def __init__(
        self,
        run: Snapshots,
        shown: slice,
        field: str | None,
        kind: str | None,
        ax: Axes | None,
        at: Position,
        limits: Limits,
        part: str | None,
    ) -> None:
        if not len(run.t):
            raise ValueError("The run has no saved times to draw. Save earlier ones with save_at.")
        field = run.fields[0] if field is None else check.choice("field", field, run.fields)
        real, name = _choose_part(part, dtype_of(run) is complex)
        self.field, number = label(name.format(field)), run.fields.index(field)
        self.grid, self.t = run.grid, run.t[shown]
        views = REFINED_VIEWS if kept_patches(run) is not None else VIEWS
        self.view = _choose_view(views, run.grid.ndim, kind, ax, run.micro is not None)
        self.macro = real(run.macro[shown, number])
        self.micro: Any = real(run.micro[shown, number]) if self.view in OF_POINTS else None
        self.planes = _choose_planes(run.grid, at, self.view)
        values = self.macro if self.micro is None else self.micro
        if self.view in (refined_line, refined_map):
            indices = range(len(run.t))[shown]
            self.micro = [Section(run, index, number, self.planes, real) for index in indices]
            values = np.array([section.extremes for section in self.micro])
        self.limits = _span(values) if limits is None else _checked_limits(limits)
        low, high = self.limits
        if min(-low, high) > (high - low) / 100:  # White means zero.
            self.colors = ScalarMappable(Normalize(min(low, -high), max(high, -low)), "RdBu_r")
        else:
            self.colors = ScalarMappable(Normalize(low, high), "viridis")
        self.ax = axes(ax, self.view in IN_PERSPECTIVE)

    def draw(self, index: int) -> list[Collection]:
        micro, macro = None if self.micro is None else self.micro[index], self.macro[index]
        frame = Frame(self.grid, self.field, micro, macro, self.limits, self.planes)
        before = len(self.ax.collections)
        self.view(self.ax, frame).set(cmap=self.colors.get_cmap(), norm=self.colors.norm)
        cuts = [f"{AXES[a]} = {self.grid.centers[a][i]:.3g}" for a, i in self.planes.items()]
        self.ax.set_title(", ".join([f"t = {self.t[index]:g}", *cuts]))
        return list(self.ax.collections[before:])

    def add_colorbar(self, colors: ScalarMappable, text: str) -> None:
        room: dict[str, Any] = {"shrink": 0.7, "pad": 0.1} if self.view in IN_PERSPECTIVE else {}
        self.ax.figure.colorbar(colors, ax=self.ax, label=text, **room)


class _Animation(FuncAnimation):
    def _repr_html_(self) -> str:
        """A notebook gets a player, and no still picture beside it."""
        plt.close(vars(self)["_fig"])
        return self.to_jshtml()


def plot(
    run: Snapshots,
    t: float | None,
    field: str | None,
    kind: str | None,
    ax: Axes | None,
    at: Position,
    limits: Limits,
    colorbar: bool,
    part: str | None,
) -> Axes:
    """See `Run.plot`."""
    check.flag("colorbar", colorbar)
    if t is None or not len(run.t):
        shown = slice(None) if run.grid.ndim == 1 else slice(-1, None)
    else:
        index = time_index(run, t)
        shown = slice(index, index + 1)
    canvas = _Canvas(run, shown, field, kind, ax, at, limits, part)
    if len(canvas.t) > 1:
        clock = ScalarMappable(Normalize(*_span(canvas.t)), "viridis")
        for index, color in enumerate(clock.to_rgba(canvas.t)):
            for artist in canvas.draw(index):
                artist.set_color(tuple(color))
        canvas.ax.set_title(f"t = {canvas.t[0]:g} to {canvas.t[-1]:g}")
        if colorbar:
            canvas.add_colorbar(clock, "t")
    else:
        canvas.draw(0)
        if colorbar and run.grid.ndim > 1:
            canvas.add_colorbar(canvas.colors, canvas.field)
    return canvas.ax


def animate(
    run: Snapshots,
    path: PathLike | None,
    field: str | None,
    kind: str | None,
    ax: Axes | None,
    at: Position,
    limits: Limits,
    fps: float,
    part: str | None,
) -> FuncAnimation:
    """See `Run.animate`."""
    rate: Any = check.positive("fps", fps)  # The writer is annotated for ints, but only divides.
    if path is not None and Path(check.path("path", path)).suffix.lower() != ".gif":
        raise ValueError(
            f"path must end in .gif, but is {str(path)!r}. "
            "For other formats, call .save() on the animation that animate() returns."
        )
    canvas = _Canvas(run, slice(None), field, kind, ax, at, limits, part)
    drawn = canvas.draw(0)
    if run.grid.ndim > 1:
        canvas.add_colorbar(canvas.colors, canvas.field)

    def show(index: int) -> list[Collection]:
        while drawn:
            drawn.pop().remove()
        drawn.extend(canvas.draw(index))
        return drawn

    def start(figure: Any) -> FuncAnimation:
        return _Animation(figure, show, frames=len(run.t), interval=1000 / rate)

    figure = canvas.ax.figure.figure  # The outermost one, if ax is in a subfigure.
    if path is None:
        return start(figure)
    with replacing(path) as draft:
        animation = start(figure)
        animation.save(draft, writer=PillowWriter(fps=rate))
    return animation


def _choose_view(
    known: Any, ndim: int, kind: str | None, ax: Axes | None, has_points: bool
) -> View:
    views: dict[str, View] = {
        name: view for name, view in known[ndim].items() if has_points or view not in OF_POINTS
    }
    if kind is not None and check.choice(f"{ndim}D plot kind", kind, known[ndim]) not in views:
        raise ValueError(
            f"kind={kind!r} draws every point, but this run kept only the macroscale. "
            'Use kind="macro", or simulate with keep="micro".'
        )
    flat = isinstance(ax, Axes) and ax.name != "3d"
    if kind is None:
        kind = next(name for name, view in views.items() if not (flat and view in IN_PERSPECTIVE))
    return views[kind]


def _choose_part(part: str | None, is_complex: bool) -> tuple[Any, str]:
    if part is not None and not is_complex:
        raise ValueError(
            f"part={part!r} is for complex fields, but this run is real. Leave it out."
        )
    return _PARTS[check.choice("part", part or "abs", _PARTS)] if is_complex else (np.real, "{}")


def _choose_planes(grid: PatchGrid, at: Position, view: View) -> dict[int, int]:
    if at is None:
        axes = [] if grid.ndim < 3 else [0, 1, 2] if view in IN_PERSPECTIVE else [2]
        return {axis: grid.patches[axis] // 2 for axis in axes}
    if grid.ndim < 3:
        raise ValueError(f"at={at!r} slices a 3D run, but this one is {grid.ndim}D. Leave it out.")
    if not isinstance(at, Mapping) or not at or not set(at) <= set(AXES):
        raise ValueError(f"at must give x, y or z a position, as in {{'z': 0.5}}, but is {at!r}.")
    if view not in IN_PERSPECTIVE and len(at) > 1:
        raise ValueError(f"A colour map shows one plane, but at={at!r}. Give one axis.")
    planes = {}
    for name, position in at.items():
        axis = AXES.index(name)
        a, b = grid.domain[axis]
        if not a <= check.number(f"at[{name!r}]", position) <= b:
            raise ValueError(f"{name}={position:g} is outside the domain. Use {a:g} to {b:g}.")
        planes[axis] = int(np.abs(grid.centers[axis] - position).argmin())
    return planes


def _span(values: Array) -> tuple[float, float]:
    """The range of the finite values, widened if they are all the same to within rounding."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    margin = (0.05 * abs(high) or 1.0) if high - low <= 1e-12 * abs(high) else 0.0
    return low - margin, high + margin


def _checked_limits(limits: tuple[float, float]) -> tuple[float, float]:
    low, high = check.shaped("limits", limits, (2,), "(low, high)")
    if not -np.inf < low < high < np.inf:
        raise ValueError(f"limits must be finite with low < high, but are {limits!r}.")
    return float(low), float(high)
