"""A stencil's coefficients on one grid: media, and functions of the position."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.geometry.data import interpolant, is_data
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.geometry.patches import Patches, notes_on
from eqfree.simulator.medium import Medium, Shifts
from eqfree.validation import Array


class Coefficient(NamedTuple):
    """One real value at each point.

    Attributes:
        given: A `Medium`, a function of the coordinates, or data.
        halves: Along each axis, 1 if it is taken midway to the next point.
        part: For a complex one, `"real"` or `"imag"`.
    """

    name: str
    given: Any
    halves: tuple[int, ...] = ()
    part: str = ""


class Coefficients:
    """Made once for a scheme.

    Attributes:
        of_media: `(shifts, *points, coefficients)`, with zeros for the others.
        functions: The others, by their numbers.
    """

    def __init__(self, given: Sequence[Coefficient], shifts: Shifts, grid: PatchGrid) -> None:
        self.given, self.shifts, self.grid = given, shifts, grid
        self.of_media = np.zeros((len(shifts), *grid.points, len(given)))
        self.functions: dict[int, Callable[..., Any]] = {}
        for k, one in enumerate(given):
            if isinstance(one.given, Medium):
                self.of_media[..., k] = _real(one, shifts.tiled(one.given)[..., 0])
            else:
                self.functions[k] = function_on(one.name, one.given, grid)

    def of_places(self, patches: Patches) -> Array:
        """`(*points, coefficients, batch)`, with zeros for media. Do not write to it."""
        if (found := notes_on(patches).get(self)) is None:
            found = np.zeros((*self.grid.points, len(self.given), len(patches)))
            for k, function in self.functions.items():
                found[..., k, :] = self._sampled(self.given[k], function, patches)
            notes_on(patches)[self] = found
        return np.asarray(found)

    def _sampled(self, one: Coefficient, function: Callable[..., Any], patches: Patches) -> Array:
        grid, coords = self.grid, []
        for axis, (x, (a, b)) in enumerate(zip(patches.coords, grid.domain, strict=True)):
            x = x + grid.dx[axis] / 2 if one.halves and one.halves[axis] else x
            coords.append(x - (x - a) // (b - a) * (b - a) if grid.periodic[axis] else x.clip(a, b))
        with np.errstate(all="ignore"):
            values = _real(
                one, check.called(one.name, function, ", ".join(AXES[: grid.ndim]), *coords)
            )
        shape = (*grid.points, len(patches))
        if values.ndim and not (values.ndim == len(shape) and _fits(values.shape, shape)):
            raise ValueError(
                f"{one.name} gives the shape {values.shape}, but must give that of its "
                "coordinates, which are arrays that broadcast together."
            )
        for place in np.argwhere(~np.isfinite(np.broadcast_to(values, shape)))[:1]:
            at = ", ".join(f"{np.broadcast_to(x, shape)[tuple(place)]:.6g}" for x in coords)
            raise ValueError(f"{one.name} is not finite at ({at}). Give it a value there.")
        return values

    def extended(self, u: Array, patches: Patches) -> Iterator[Array]:
        """Each phase shift's fields, with the coefficients after them as further fields."""
        places = np.moveaxis(self.of_places(patches), -2, 0) if self.functions else 0
        for own, media in zip(self.shifts.apart(u), self.of_media, strict=True):
            more = np.moveaxis(media, -1, 0)[..., None] + places
            yield np.concatenate([own, np.broadcast_to(more, (len(more), *own.shape[1:]))])


def function_on(name: str, given: Any, grid: PatchGrid) -> Callable[..., Any]:
    """A function of the coordinates, from one or from data."""
    function: Callable[..., Any] = interpolant(name, given, grid) if is_data(given) else given
    return function


def _fits(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    return all(n in (1, m) for n, m in zip(shape, wanted, strict=True))


def _real(one: Coefficient, values: Any) -> Array:
    values = check.numeric_array(one.name, values)
    if values.dtype.kind == "c" and not one.part:
        raise TypeError(
            f"{one.name} is complex. Give its real and imaginary parts as two coefficients, "
            "as in a + 1j*b."
        )
    return np.asarray(getattr(values, one.part or "real"))
