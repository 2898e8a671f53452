"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from eqfree.results import display
from eqfree.results.files import PathLike
from eqfree.results.points import values_at
from eqfree.results.snapshots import Snapshots
from eqfree.validation import Array

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from xarray import Dataset


@dataclass(frozen=True, eq=False, repr=False)
class Run(Snapshots):
    """The saved states of a simulation, and how they were made.

    Attributes:
        t: The saved times, shape `(T,)`. A run that stopped early may have none.
        micro: Every point, edges filled: `(T, fields, *points, *patches)`; None if not kept.
            With a store it stays on disk: index it, or pass it to `numpy.asarray`.
        grid: Where the patches are.
        fields: The names of the fields.
        halo: The number of layers of edge points; a tuple, if it differs between the axes.
        settings: What was asked for: the simulator, coupling, tolerances and seed.
        stats: What it cost: `method`, `steps`, `evaluations` and `seconds`. A refined run adds
            `coverage`, the mean share of the full lattice that was simulated.
    """

    def __repr__(self) -> str:
        patches, points = ("×".join(map(str, n)) for n in (self.grid.patches, self.grid.points))
        form = ".15g" if "t_start" in self.settings else "g"
        if len(self.t) > 1:
            times = f"{len(self.t)} times from t = {self.t[0]:{form}} to {self.t[-1]:{form}}"
        else:
            times = f"t = {self.t[0]:{form}}" if len(self.t) else "no saved times"
        text = f"Run of {', '.join(self.fields)} on {patches} patches of {points} points, {times}"
        text += ", where stop_when changed sign" if self.stats.get("stopped") else ""
        if "coverage" in self.stats:
            text += f", refined to {self.stats['coverage'] * 100:.3g} % of the lattice"
        if self.micro is None:
            text += ", macroscale only"
        if {"method", "steps", "evaluations", "seconds"} <= self.stats.keys():
            cost = "; {method}: {steps:,} steps, {evaluations:,} evaluations, {seconds:.2f} s"
            text += cost.format_map(self.stats)
        return text

    def _repr_html_(self) -> str:
        asked = [(name, self.settings.get(name)) for name in ("simulator", "coupling", "boundary")]
        rows = [("grid", self.grid), *(row for row in asked if row[1] not in (None, "None"))]
        for k, name in enumerate(self.fields if len(self.t) else ()):
            last = self.macro[-1, k]
            label, last = (f"|{name}|", abs(last)) if last.dtype.kind == "c" else (name, last)
            rows.append((f"{label} at the end", f"{last.min():.6g} to {last.max():.6g}"))
        return display.paragraph(repr(self), True) + display.table(rows)

    def at(self, *coords: ArrayLike, t: float | None = None) -> Array:
        """The macroscale solution at any points, up to the walls and across a periodic seam.

        It interpolates the centre values, to a higher order than the coupling's. Where the patches
        touch and `micro` was kept, it gives the lattice's own values. A refined run uses all the
        patches that it had at that time.

        Args:
            *coords: A number or an array for each axis. They are broadcast together.
            t: A saved time. The default is the last.

        Returns:
            The values, of shape `(fields, *the coordinates' shape)`.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.1)
            >>> run = ef.PatchScheme(microsims.GinzburgLandau(alpha=1), grid).simulate("sin(x)", 1)
            >>> run.at([np.pi / 6, np.pi / 2], t=0).round(3)
            array([[0.5, 1. ]])
        """
        return values_at(self, coords, t)

    def to_xarray(self) -> Dataset:
        """A labelled copy: `micro` (if it was kept), `macro` and `mean`, with settings in attrs.

        The dimensions are `t`, `field`, `x_offset`, … within a patch, and `x`, … across patches.
        A refined run also has `refined`, which holds all its patches along the dimension `patch`,
        with their times and centres as `patch_t`, `patch_x`, ….
        """
        from eqfree.results.dataset import to_dataset

        return to_dataset(self).copy(deep=True)

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `load` reads back. A failed save leaves an old file intact."""
        from eqfree.results.netcdf import write

        write(self, path)

    def plot(
        self,
        t: float | None = None,
        *,
        field: str | None = None,
        kind: str | None = None,
        ax: Axes | None = None,
        at: Mapping[str, float] | None = None,
        limits: tuple[float, float] | None = None,
        colorbar: bool = True,
        part: str | None = None,
    ) -> Axes:
        """Draw one field.

        Args:
            t: A saved time. The default is all of them in 1D, otherwise the last.
            field: The field's name. The default is the first.
            kind: `"patches"` draws every point (the default in 1D and 2D), `"macro"` the centre
                values, and `"slices"` (the default in 3D) planes of them in perspective.
                A flat `ax` makes `"macro"` the default in 2D and 3D, and a run with no `micro`
                makes it the default in 1D and 2D. In a refined run, `"patches"` is the default,
                and draws the solution flat, with a mark wherever there is a patch.
            ax: Where to draw. The default is a new figure.
            at: In 3D, where to slice, such as `{"z": 0.5}`. The nearest patches are shown.
            limits: The range of values that the colours and the vertical axis span.
            colorbar: Whether to add a colour bar where colour has a meaning.
            part: Of a complex field: `"abs"` (the default), `"real"`, `"imag"` or `"angle"`.

        Returns:
            The axes that were drawn on.
        """
        from eqfree.results.plotting import plot

        return plot(self, t, field, kind, ax, at, limits, colorbar, part)

    def animate(
        self,
        path: PathLike | None = None,
        *,
        field: str | None = None,
        kind: str | None = None,
        ax: Axes | None = None,
        at: Mapping[str, float] | None = None,
        limits: tuple[float, float] | None = None,
        fps: float = 10,
        part: str | None = None,
    ) -> FuncAnimation:
        """Play the saved times, a frame each, on fixed limits.

        Args:
            path: A GIF file to write, if any.
            field: As in `plot`.
            kind: As in `plot`.
            ax: As in `plot`.
            at: As in `plot`.
            limits: As in `plot`.
            fps: Frames per second.
            part: As in `plot`.

        Returns:
            The animation. It plays for as long as you keep a reference to it; a notebook shows
            it as a player.
        """
        from eqfree.results.plotting import animate

        return animate(self, path, field, kind, ax, at, limits, fps, part)
