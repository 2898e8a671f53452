"""The result of a simulation."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eqfree.grid import PatchGrid
from eqfree.results.files import PathLike
from eqfree.validation import Array

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from xarray import Dataset


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The saved states of a simulation, and how they were made.

    Attributes:
        t: The saved times, shape `(T,)`. A run that stopped early may have none.
        micro: Every point, edges filled: `(T, fields, *points, *patches)`; None if not kept.
            With a store it stays on disk: index it, or pass it to `numpy.asarray`.
        grid: Where the patches are.
        fields: The names of the fields.
        halo: The number of layers of edge points.
        settings: What was asked for: the simulator, coupling, tolerances and seed.
        stats: What it cost: `method`, `steps`, `evaluations` and `seconds`.
    """

    t: Array
    micro: Any
    grid: PatchGrid
    fields: tuple[str, ...]
    halo: int
    settings: dict[str, Any]
    stats: dict[str, Any]
    _summaries: Any = None  # macro and mean, if they are not to come from micro

    def __post_init__(self) -> None:
        expected = (len(self.t), len(self.fields), *self.grid.shape)
        if self.micro is not None and self.micro.shape != expected:
            raise ValueError(
                f"micro has shape {self.micro.shape}, but must have {expected}: "
                "(times, fields, *points, *patches)."
            )

    @property
    def macro(self) -> Array:
        """The centre values, `(T, fields, *patches)`.

        An axis with an even number of points gives the mean of its two central ones.
        """
        return self._both[0]

    @property
    def mean(self) -> Array:
        """The averages over each patch's interior points, `(T, fields, *patches)`."""
        return self._both[1]

    @cached_property
    def _both(self) -> tuple[Array, ...]:
        if self._summaries is not None:
            return tuple(map(np.asarray, self._summaries))
        rows = np.reshape(self.micro, (len(self.t) * len(self.fields), *self.grid.shape))
        shape = (len(self.t), len(self.fields), *self.grid.patches)
        return tuple(part.reshape(shape) for part in summarise(rows, self.grid.points, self.halo))

    def __repr__(self) -> str:
        patches, points = ("×".join(map(str, n)) for n in (self.grid.patches, self.grid.points))
        if len(self.t) > 1:
            times = f"{len(self.t)} times from t = {self.t[0]:g} to {self.t[-1]:g}"
        else:
            times = f"t = {self.t[0]:g}" if len(self.t) else "no saved times"
        text = f"Run of {', '.join(self.fields)} on {patches} patches of {points} points, {times}"
        if self.micro is None:
            text += ", macroscale only"
        if {"method", "steps", "evaluations", "seconds"} <= self.stats.keys():
            cost = "; {method}: {steps:,} steps, {evaluations:,} evaluations, {seconds:.2f} s"
            text += cost.format_map(self.stats)
        return text

    def to_xarray(self) -> Dataset:
        """A labelled copy: `micro` (if it was kept), `macro` and `mean`, with settings in attrs.

        The dimensions are `t`, `field`, `x_offset`, … within a patch, and `x`, … across patches.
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
    ) -> Axes:
        """Draw one field.

        Args:
            t: A saved time. The default is all of them in 1D, otherwise the last.
            field: The field's name. The default is the first.
            kind: `"patches"` draws every point (the default in 1D and 2D), `"macro"` the centre
                values, and `"slices"` (the default in 3D) planes of them in perspective.
                A flat `ax` makes `"macro"` the default in 2D and 3D, and a run with no `micro`
                makes it the default in 1D and 2D.
            ax: Where to draw. The default is a new figure.
            at: In 3D, where to slice, such as `{"z": 0.5}`. The nearest patches are shown.
            limits: The range of values that the colours and the vertical axis span.
            colorbar: Whether to add a colour bar where colour has a meaning.

        Returns:
            The axes that were drawn on.
        """
        from eqfree.results.plotting import plot

        return plot(self, t, field, kind, ax, at, limits, colorbar)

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

        Returns:
            The animation. It plays for as long as you keep a reference to it; a notebook shows
            it as a player.
        """
        from eqfree.results.plotting import animate

        return animate(self, path, field, kind, ax, at, limits, fps)


def summarise(u: Array, points: tuple[int, ...], halo: int) -> tuple[Array, Array]:
    """The centre values and interior means of `(fields, *points, ...)`.

    The sums run in a fixed order, so they do not depend on how many patches come together.
    """

    def average(margins: list[int]) -> Array:
        kept = list(
            itertools.product(*(range(m, n - m) for m, n in zip(margins, points, strict=True)))
        )
        by_point = np.moveaxis(u, 0, len(points))
        total: Array = functools.reduce(np.add, (by_point[point] for point in kept))
        return total / len(kept)

    return average([(n - 1) // 2 for n in points]), average([halo] * len(points))
