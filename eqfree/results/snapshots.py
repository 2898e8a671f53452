"""The arrays of a run."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.geometry.grid import PatchGrid
from eqfree.validation import Array, Indices


@dataclass(frozen=True, eq=False, repr=False)
class Snapshots:
    """The data of a `Run`, on which its files and pictures are built."""

    t: Array
    micro: Any
    grid: PatchGrid
    fields: tuple[str, ...]
    halo: int | tuple[int, ...]
    settings: dict[str, Any]
    stats: dict[str, Any]
    _summaries: Any = None  # macro and mean, if they are not to come from micro
    _errors: Any = None  # the standard errors, or what computes them
    _refined: Any = None  # for each time, the numbers of all the patches, and their fields

    def __post_init__(self) -> None:
        expected = (len(self.t), len(self.fields), *self.grid.shape)
        if self.micro is not None and self.micro.shape != expected:
            raise ValueError(
                f"micro has shape {self.micro.shape}, but must have {expected}: "
                "(times, fields, *points, *patches)."
            )

    @property
    def macro(self) -> Array:
        """The fields at the patch centres, of shape `(times, fields, *patches)`.

        Along an axis with an even number of points, it is the mean of the two central points.
        """
        return self._both[0]

    @property
    def mean(self) -> Array:
        """The fields averaged over each patch's interior, of shape `(times, fields, *patches)`."""
        return self._both[1]

    @cached_property
    def standard_error(self) -> Array | None:
        """The standard error of `macro` in a run of an `EffectiveEquation`; otherwise None.

        It is the error that comes from the uncertainty of the measured equation, and has the shape
        of `macro`. It is computed when it is first read, which takes one more run for each of the
        equation's coefficients.
        """
        errors: Array | None = self._errors() if callable(self._errors) else self._errors
        return errors

    @cached_property
    def _both(self) -> tuple[Array, ...]:
        if self._summaries is not None:
            return tuple(map(np.asarray, self._summaries))
        rows = np.reshape(self.micro, (len(self.t) * len(self.fields), *self.grid.shape))
        shape = (len(self.t), len(self.fields), *self.grid.patches)
        return tuple(part.reshape(shape) for part in summarise(rows, self.grid.points, self.halo))


def halos(run: Snapshots) -> tuple[int, ...]:
    return (run.halo,) * run.grid.ndim if isinstance(run.halo, int) else run.halo


def dtype_of(run: Snapshots) -> type:
    return complex if run.settings.get("dtype") == "complex" else float


def oldest_format(run: Snapshots) -> int:
    """The first version of the formats that can hold a run, or 0 if every one can."""
    unequal, offset = not isinstance(run.halo, int), np.any(run.grid.wall_offset)
    by_axis = "order=(" in str(run.settings.get("coupling"))
    return 3 * bool({"refine", "dtype"} & run.settings.keys() or unequal or offset or by_axis)


def kept_patches(run: Snapshots) -> Sequence[tuple[Indices, Array]] | None:
    """For each saved time of a refined run: its patches' numbers in the full lattice, and their
    fields. None for any other run, and for one that kept only the macroscale."""
    patches: Sequence[tuple[Indices, Array]] | None = run._refined
    return patches


def time_index(run: Snapshots, t: float) -> int:
    """The index of a saved time. With whole steps, it may be up to half a step from `t`."""
    t, times, start = check.number("t", t), run.t, run.settings.get("t_start", 0.0)
    index = int(np.abs(times - t).argmin())
    # Six digits, so that a time can be typed as it is printed.
    slack = 5e-6 * min(abs(t), abs(t - start)) + 1e-14 * np.abs(times).max()
    if abs(times[index] - t) > run.stats.get("dt", 0.0) / 2 + slack:
        names = [f"{time:.{15 if start else 6}g}" for time in times]
        listed = names if len(names) <= 12 else [*names[:6], "…", *names[-3:]]
        raise ValueError(
            f"t={t:.15g} was not saved; the nearest is {names[index]}. "
            f"The saved times are {', '.join(listed)}. Use one, or add {t:.15g} to save_at."
        )
    return index


def summarise(u: Array, points: tuple[int, ...], halo: Any) -> tuple[Array, Array]:
    """The centre values and interior means of `(fields, *points, ...)`."""
    return centre_values(u, points), _average(
        u, points, (np.zeros(len(points), int) + halo).tolist()
    )


def centre_values(u: Array, points: tuple[int, ...]) -> Array:
    return _average(u, points, [(n - 1) // 2 for n in points])


def _average(u: Array, points: tuple[int, ...], margins: list[int]) -> Array:
    """The sum runs in a fixed order, so it does not depend on how many patches come together."""
    kept = list(itertools.product(*(range(m, n - m) for m, n in zip(margins, points, strict=True))))
    by_point = np.moveaxis(u, 0, len(points))
    total: Array = functools.reduce(np.add, (by_point[point] for point in kept))
    return total / len(kept)
