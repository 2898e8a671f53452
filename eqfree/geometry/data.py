"""Functions of position from data: an xarray `DataArray`, checked and interpolated."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eqfree import validation as check
from eqfree.geometry.coverage import GAP, ROUNDING, between_walls, one_period
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.geometry.splines import extrapolated, limited_spline
from eqfree.validation import Array

_MARGIN = 4  # points beyond an end of the domain that can affect the interpolant inside


def is_data(value: Any) -> bool:
    """Whether this is a `DataArray`. None can exist until xarray is loaded."""
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def is_spatial(value: Any) -> bool:
    """Whether this is a `DataArray` that varies along no dimensions but x, y and z."""
    return is_data(value) and all(str(dim).lower() in [*AXES] for dim in value.squeeze().dims)


def interpolant(name: str, data: Any, grid: PatchGrid) -> Callable[..., NDArray[Any]]:
    """The function of the grid's coordinates that interpolates a `DataArray`. It can be pickled.

    Raises:
        ValueError: The data do not cover the domain, or lack a value that it needs.
    """
    if source := data.encoding.get("source"):
        name = f"{name} (from {PurePath(str(source)).name})"
    if data.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, but holds {data.dtype}. Convert its values.")
    data = data.squeeze()
    dims = _dimensions(name, data, grid.ndim)
    axes = sorted(dims)
    values = data.transpose(*(dims[a] for a in axes)).to_numpy()
    coords, needed = [], []
    for k, a in enumerate(axes):
        x, order = _coordinate(name, data, dims[a])
        values = values.take(order, axis=k)
        coords.append(x)
        select = one_period if grid.periodic[a] else between_walls
        needed.append(select(name, AXES[a], x, *grid.domain[a]))
    _refuse_missing(name, values, axes, coords, needed)
    for k, a in enumerate(axes):
        if not grid.periodic[a]:
            needed[k] = _widened(values, needed, k, coords[k])
    values, coords = values[(*needed, ...)], [x[at] for x, at in zip(coords, needed, strict=True)]

    check.fits_in_memory(f"Interpolating {name}", 8 * 2 ** len(axes) * values.size, "Thin it out.")
    parts = [values.real, values.imag] if values.dtype.kind == "c" else [values]
    fits = [_fitted(part.astype(float), axes, coords, grid) for part in parts]
    periods = [np.ptp(grid.domain[a]) if grid.periodic[a] else 0.0 for a in axes]
    along = zip(axes, fits[0][0], (x[0] for x in coords), periods, strict=True)
    return _Interpolant(
        name, grid.ndim, tuple(_Axis(*one) for one in along), np.stack([f for _, f in fits], -1)
    )


@dataclass(frozen=True, eq=False)
class _Axis:
    """An axis along which the data vary. Its period is 0 if it is bounded."""

    number: int
    knots: Array
    start: float
    period: float

    def within(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        if self.period:
            x = self.start + (x - self.start) % self.period
        return np.asarray(np.clip(x, self.knots[0], self.knots[-1]))


@dataclass(frozen=True, eq=False, repr=False)
class _Interpolant:
    """A cubic B-spline. The last axis of its coefficients holds the real and any imaginary part."""

    name: str
    ndim: int
    axes: tuple[_Axis, ...]
    coefficients: Array

    def __repr__(self) -> str:
        return f"<interpolant of {self.name}>"

    def __call__(self, *coords: ArrayLike) -> NDArray[Any]:
        from scipy.interpolate import NdBSpline

        if len(coords) != self.ndim:
            raise TypeError(f"{self.name} takes {self.ndim} coordinate(s), but got {len(coords)}.")
        parts: NDArray[Any] = self.coefficients
        if self.axes:
            places = np.broadcast_arrays(*(axis.within(coords[axis.number]) for axis in self.axes))
            spline = NdBSpline(tuple(axis.knots for axis in self.axes), parts, 3)
            found = spline(np.stack([x.ravel() for x in places], -1))
            parts = found.reshape(*places[0].shape, parts.shape[-1])
        values = parts[..., 0] if parts.shape[-1] == 1 else parts[..., 0] + 1j * parts[..., 1]
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, coords))).copy()


def _dimensions(name: str, data: Any, ndim: int) -> dict[int, Any]:
    """The dimension that lies along each axis that has one."""
    known, found = [*AXES[:ndim]], dict[int, Any]()
    for dim in data.dims:
        if (axis := str(dim).lower()) not in known:
            raise ValueError(
                f"{name} has the dimension {dim!r}, but the grid has only {', '.join(known)}. "
                "Rename it to one of these, or select one place along it."
            )
        if known.index(axis) in found:
            raise ValueError(f"{name} has two dimensions for {axis}: {data.dims}. Rename one.")
        found[known.index(axis)] = dim
    return found


def _coordinate(name: str, data: Any, dim: Any) -> tuple[Array, NDArray[np.intp]]:
    """The positions along a dimension in increasing order, and the indices that sort them."""
    if dim not in data.coords:
        raise ValueError(
            f"{name} has no coordinates along {dim!r}. Give the position of each value, as with "
            f".assign_coords({dim}=...)."
        )
    given = data[dim].to_numpy()
    if given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        bad = given[np.argmin(np.isfinite(given))] if given.dtype.kind == "f" else given[0]
        raise ValueError(
            f"{name} has the coordinate {dim} = {str(bad)!r:.80}. Give finite real numbers."
        )
    if not len(given):
        raise ValueError(f"{name} is empty along {dim!r}. Give data that cover the domain.")
    order = np.argsort(given)
    x = given[order].astype(float)
    if (same := np.diff(x) <= 1e-12 * np.ptp(x)).any():
        raise ValueError(
            f"{name} repeats the coordinate {dim} = {x[np.argmax(same)]:g}. Give each place once."
        )
    return x, order


def _refuse_missing(
    name: str, values: NDArray[Any], axes: list[int], coords: list[Array], needed: list[slice]
) -> None:
    bad = np.argwhere(~np.isfinite(values[tuple(needed)]))
    if len(bad):
        along = zip(axes, coords, needed, bad[0], strict=True)
        place = ", ".join(f"{AXES[a]} = {x[at][i]:g}" for a, x, at, i in along) or "every point"
        raise ValueError(
            f"{name} has {len(bad)} missing or infinite value(s) that the domain needs, the first "
            f"at {place}. Fill them in, or choose a domain without them."
        )


def _widened(values: NDArray[Any], needed: list[slice], k: int, x: Array) -> slice:
    """The needed points along dimension `k`, and those beyond the walls as far as they are good."""

    def good(new: int, step: int) -> bool:
        if not 0 <= new < len(x):
            return False
        last, before = x[new - step], x[new - 2 * step]
        layer = values[tuple([*needed[:k], slice(new, new + 1), *needed[k + 1 :]])]
        return bool(abs(x[new] - last) <= GAP * abs(last - before) and np.isfinite(layer).all())

    start, stop = needed[k].start, needed[k].stop
    for _ in range(_MARGIN):
        start, stop = start - good(start - 1, -1), stop + good(stop, 1)
    return slice(start, stop)


def _fitted(
    f: Array, axes: list[int], coords: list[Array], grid: PatchGrid
) -> tuple[list[Array], Array]:
    """The knots along each axis, and the coefficients, for real values."""
    sign, knots = int(f.min() >= 0) - int(f.max() <= 0), []
    for axis, x in zip(axes, coords, strict=True):
        (a, b), f = grid.domain[axis], np.moveaxis(f, 0, -1)
        if grid.periodic[axis]:
            turns, index = np.divmod(np.arange(-_MARGIN, len(x) + _MARGIN), len(x))
            x, f = x[index] + turns * (b - a), f[..., index]
        else:
            if x[0] - a > ROUNDING * (x[1] - x[0]):
                x, f = np.append(a, x), np.append(extrapolated(x, f, a, sign), f, -1)
            if b - x[-1] > ROUNDING * (x[-1] - x[-2]):
                last = extrapolated(x[::-1], f[..., ::-1], b, sign)
                x, f = np.append(x, b), np.append(f, last, -1)
        along, f = limited_spline(x, f, sign)
        knots.append(along)
    return knots, f
