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
    """The result of a simulation: the saved states, with the settings and the cost of the run.

    `PatchScheme.simulate` and `load` return it. Read `macro` for the values at the patch centres,
    or call `at` for the solution anywhere in the domain.

    Attributes:
        t: The saved times, of shape `(times,)`. A run that stopped early may have none.
        micro: The fields at every point, edge points included, of shape
            `(times, fields, *points, *patches)`; or None if they were not kept. With a store the
            array stays on disk: index it, or pass it to `numpy.asarray`.
        grid: The grid of patches.
        fields: The names of the fields.
        halo: The number of layers of edge points; a tuple, if it differs between the axes.
        settings: A dict of the run's settings: the simulator, coupling, tolerances and seed.
        stats: A dict of the run's cost: `method`, `steps`, `evaluations` and `seconds`. A refined
            run adds `coverage`, the mean fraction of the full lattice that was simulated.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> run = heat.simulate("sin(x)", t_end=0.2)
        >>> run.t, run.macro.shape, run.micro.shape
        (array([0. , 0.2]), (2, 1, 16), (2, 1, 5, 16))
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
        """Evaluate the macroscale solution at any points of the domain.

        The points may lie anywhere up to the boundaries, and periodic axes wrap around. The values
        are interpolated from the patch centres, to a higher order than the coupling's. Where the
        patches touch and `micro` was kept, they are the lattice's own values. A refined run uses
        all the patches that it had at that time.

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
        """Copy the run into an xarray `Dataset`.

        Returns:
            A dataset of `macro`, `mean` and, if it was kept, `micro`, with the settings in its
                `attrs`. The dimensions are `t`, `field`, `x_offset`, … within a patch, and `x`, …
                across patches. A refined run also has the variable `refined`, which holds all its
                patches along the dimension `patch`, with their times and centres as `patch_t`,
                `patch_x`, ….

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> run = heat.simulate("sin(x)", t_end=0.2)
            >>> run.to_xarray()["macro"].dims
            ('t', 'field', 'x')
        """
        from eqfree.results.dataset import to_dataset

        return to_dataset(self).copy(deep=True)

    def save(self, path: PathLike) -> None:
        """Write the run to a NetCDF file, which `load` reads back.

        Args:
            path: The file to write. If saving fails, an existing file is left intact.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> run = heat.simulate("sin(x)", t_end=0.2)
            >>> run.save("heat.nc")
            >>> np.array_equal(ef.load("heat.nc").macro, run.macro)
            True
        """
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
        """Draw one field with Matplotlib.

        Args:
            t: A saved time. The default is all of them in 1D, otherwise the last.
            field: The field's name. The default is the first.
            kind: `"patches"` draws every point, and is the default in 1D and 2D. `"macro"` draws
                the centre values. `"slices"` draws planes of centre values in perspective, and is
                the default in 3D. The default becomes `"macro"` in 2D and 3D if `ax` has no 3D
                projection, and in 1D and 2D if the run has no `micro`. For a refined run the
                default is `"patches"`, which draws the solution without perspective and marks each
                patch.
            ax: The Matplotlib axes to draw on. The default is a new figure.
            at: In 3D, where to slice, such as `{"z": 0.5}`. The nearest patches are shown.
            limits: The range of values that the colours and the vertical axis span.
            colorbar: Whether to add a colour bar where colour has a meaning.
            part: Which part of a complex field to draw: `"abs"` (the default), `"real"`, `"imag"`
                or `"angle"`.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> run = heat.simulate("sin(x)", t_end=0.2)
            >>> run.plot(t=0.2).get_xlabel()
            'x'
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
        """Animate one field, with a frame for each saved time and the same scale in every frame.

        Args:
            path: A GIF file to write, if any.
            field: The field's name. The default is the first.
            kind: `"patches"`, `"macro"` or `"slices"`, as in `plot`.
            ax: The Matplotlib axes to draw on. The default is a new figure.
            at: In 3D, where to slice, such as `{"z": 0.5}`.
            limits: The range of values that the colours and the vertical axis span.
            fps: Frames per second.
            part: Which part of a complex field to draw, as in `plot`.

        Returns:
            A Matplotlib animation. It plays for as long as you keep a reference to it; a notebook
                shows it as a player.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> run = heat.simulate("sin(x)", t_end=0.2)
            >>> animation = run.animate("heat.gif", fps=2)
        """
        from eqfree.results.plotting import animate

        return animate(self, path, field, kind, ax, at, limits, fps, part)
