"""Rates that are written for one point, and compiled into a loop over many patches."""

import functools
import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numba
import numpy as np

from eqfree import validation as check
from eqfree.geometry.data import is_data
from eqfree.geometry.grid import interior
from eqfree.geometry.patches import Patches, notes_on, totals_of
from eqfree.simulator.base import RateSimulator, halo_of
from eqfree.simulator.coefficients import Coefficient, Coefficients
from eqfree.simulator.complex_fields import is_complex, joined, split
from eqfree.simulator.interpreted import interpreted_loop
from eqfree.simulator.loop_kernels import STENCIL_FAILED, rate_of_block
from eqfree.simulator.medium import Medium, Shifts
from eqfree.simulator.stencil_kernels import Form, compile_loop
from eqfree.validation import Array, Indices

BOUND = "_bound_coefficients"


@dataclass(frozen=True)
class Stencil:
    """The rate at one lattice point.

    Args:
        function: `function(t, u, x, dx, parameters)`, which numba must be able to compile. It
            returns the rate, or a tuple of them, one per field. `u[field, i, j]` is the value
            `i` and `j` points away. `x`, `dx` and `parameters` are tuples of floats.
        parameters: Numbers for the function. New values cause no new compilation.
        corners: False promises that it never looks along two axes at once, which saves filling
            the corners. They then hold NaN.
        cache: Keep the compiled code on disk until the function's own file changes. It is safe
            only for a module-level function that uses nothing from another file.
        coefficients: Each is a `Medium`, a function of the coordinates, or a `DataArray`. The
            function reads them from `u`, as further fields after the simulator's own.
    """

    function: Callable[..., Any]
    parameters: tuple[float, ...] = ()
    corners: bool = True
    cache: bool = False
    coefficients: Sequence[Any] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if not inspect.isfunction(getattr(self.function, "py_func", self.function)):
            raise TypeError(
                "A stencil's function must be a plain function(t, u, x, dx, parameters), but is "
                f"{self.function!r:.80}. Define it with def, outside any class."
            )
        if not isinstance(self.parameters, tuple | list | np.ndarray):
            raise TypeError(
                f"parameters must be a tuple of numbers, but is {self.parameters!r:.80}."
            )
        vars(self).update(
            parameters=tuple(check.number("A stencil's parameter", p) for p in self.parameters),
            corners=check.flag("corners", self.corners),
            cache=check.flag("cache", self.cache),
        )


@dataclass(frozen=True)
class TypedStencil(Stencil):
    """That of typed equations. Its function takes complex fields as their two real parts.

    Attributes:
        integrands: If it has integrals, what gives their integrands at the interior points. The
            integrals are further parameters.
        noise: If it has noise, what gives the amplitudes there.
    """

    integrands: Any = None
    noise: Any = None


def coefficients_of(stencil: Stencil) -> list[Coefficient]:
    found = []
    for k, one in enumerate(stencil.coefficients):
        if not (isinstance(one, Coefficient | Medium) or callable(one) or is_data(one)):
            raise TypeError(
                "Each of a stencil's coefficients must be a Medium, a function of the coordinates "
                f"or a DataArray, but one is {one!r:.80}. Give a number among the parameters."
            )
        found.append(one if isinstance(one, Coefficient) else Coefficient(f"Coefficient {k}", one))
    return found


def bound_coefficients(simulator: Any) -> Coefficients | None:
    """Those that a scheme has given its copy of the simulator."""
    bound: Coefficients | None = getattr(simulator, BOUND, None)
    return bound


def extended_fields(simulator: Any, u: Array, patches: Patches) -> Iterable[Array]:
    """For each phase shift, what the stencil's function reads."""
    return bound.extended(u, patches) if (bound := bound_coefficients(simulator)) else [u]


class StencilSimulator(RateSimulator):
    """A lattice of ODEs on the fast path: coupling and rate in one compiled pass."""

    @abstractmethod
    def stencil(self, ndim: int) -> Stencil:
        """The rate at one point of a lattice in `ndim` dimensions."""

    def rate(self, t: float, u: Array, patches: Patches) -> Array:
        shape = (len(self.fields) * self.members, *patches.points, len(patches))
        paired, ndim = is_complex(self), len(patches.dx)
        u = check.shaped(
            "u", u, shape, "(fields, *points, batch)", np.dtype(complex if paired else float)
        )
        u = split(u, self.members) if paired else u
        out = np.empty(u[interior(halo_of(self, ndim), ndim)].shape)
        loop, places = tuple(Loop.of(self, patches)), rows_read(self, u[..., 0].size)
        if not rate_of_block(loop, places, float(t), u.reshape(-1), out.reshape(-1)):
            raise RuntimeError(STENCIL_FAILED)
        return joined(out, self.members) if paired else out


def rows_read(simulator: StencilSimulator, size: int) -> Indices:
    """The row of a patch's values for each place that the loop reads: by shift, field and point."""
    if (bound := bound_coefficients(simulator)) is None:
        return np.arange(size)
    return bound.shifts.apart(np.arange(size).reshape(-1, *bound.grid.points, 1)).ravel()


def patch_table(simulator: StencilSimulator, patches: Patches) -> Array:
    """A column for each patch: its centre, and then its coefficients at each point."""
    if (bound := bound_coefficients(simulator)) is None or not bound.functions:
        return patches.centers
    if (table := notes_on(patches).get((bound, "table"))) is None:
        table = np.vstack([patches.centers, bound.of_places(patches).reshape(-1, len(patches))])
        table.flags.writeable, notes_on(patches)[bound, "table"] = False, table
    return np.asarray(table)


def checked_stencil(simulator: StencilSimulator, ndim: int) -> Stencil:
    stencil = simulator.stencil(ndim)
    check.instance(f"The result of {type(simulator).__name__}.stencil", stencil, Stencil)
    return stencil


class Loop(NamedTuple):
    """A compiled loop over the interior points of some patches, and the arrays that it reads."""

    address: int
    layout: Indices  # the points per axis, padded to three; then the place of each interior point
    numbers: Array  # dx; the parameters; each interior point's offset from its centre; the media
    centers: Array  # the `patch_table`

    @classmethod
    def of(cls, simulator: StencilSimulator, patches: Patches) -> "Loop":
        ndim, name = len(patches.dx), type(simulator).__name__
        stencil, halo = checked_stencil(simulator, ndim), halo_of(simulator, ndim)
        bound, parameters = bound_coefficients(simulator), stencil.parameters
        if stencil.coefficients and bound is None:
            raise TypeError(f"{name}'s coefficients need a grid. Put it in a PatchScheme.")
        function = getattr(stencil.function, "py_func", stencil.function)
        rows = (
            len(simulator.fields)
            * (1 if bound else simulator.members)
            * (1 + is_complex(simulator))
        )
        form = Form(
            (rows - 1, *halo),
            len(parameters),
            len(stencil.coefficients),
            sum(1 << k for k in bound.functions) if bound else 0,
            is_complex(simulator) and not isinstance(stencil, TypedStencil),
        )
        if form.paired and simulator.members > 1 and not bound:
            raise ValueError(f"{name} is a complex stencil, which cannot have members.")
        if not isinstance(stencil, TypedStencil):
            some = patches.centers[:, _spread(len(patches))]
            _try_out(function, form, parameters, tuple(patches.dx), some.T.tobytes())
        elif stencil.integrands:
            if not (totals := totals_of(patches)):
                raise ValueError(f"{name} has an integral, so its rate needs all of the patches.")
            parameters = (*parameters, *totals)
            form = form._replace(parameters=len(parameters))
        if numba.config.DISABLE_JIT:
            address = interpreted_loop(function, form).value
        else:
            address = compile_loop(function, form, stencil.cache).address
        shifts = bound.shifts if bound else Shifts((1,) * ndim, patches.points)
        layout, offsets = _interior_points(shifts, form.reach, tuple(patches.dx))
        media = np.repeat(bound.of_media, rows, axis=0).ravel() if bound else ()
        numbers = np.concatenate([patches.dx, parameters, offsets, media])
        return cls(address, layout.copy(), numbers, patch_table(simulator, patches))


# Ranks and wrappers call `rate` for every evaluation, so what is the same each time is kept.
@functools.lru_cache(maxsize=8)
def _interior_points(
    shifts: Shifts, reach: tuple[int, ...], dx: tuple[float, ...]
) -> tuple[Indices, Array]:
    """A loop's layout, and the offset from its patch's centre of each member's interior points."""
    points, inside = shifts.points, interior(reach[1:], len(dx))
    places = np.indices(points)[inside].reshape(len(dx), -1)
    offsets = (places.T - (np.array(points) - 1) / 2) * dx
    first = shifts.members.argsort(axis=0)[inside] * (reach[0] + 1) * math.prod(points)
    rows = first.reshape(len(shifts), -1) + np.ravel_multi_index(tuple(places), points)
    return np.concatenate([(*points, 1, 1)[:3], rows.ravel()]), np.tile(
        offsets.ravel(), len(shifts)
    )


@functools.lru_cache
def _spread(count: int) -> Indices:
    return np.linspace(0, count - 1, 16).astype(int)


@functools.lru_cache
def _try_out(
    function: Callable[..., Any],
    form: Form,
    parameters: tuple[float, ...],
    dx: tuple[float, ...],
    centers: bytes,
) -> None:
    """Call the function in Python, which can say more of a wrong index than compiled code can."""
    rng, ndim = np.random.default_rng(0), len(dx)
    fields, halo = (form.reach[0] + 1) // (1 + form.paired), form.reach[1:]
    shown = halo[0] if len(set(halo)) == 1 else halo

    class Probe:
        def __getitem__(self, index: Any) -> Any:
            if not isinstance(index, tuple) or len(index) != 1 + ndim:
                raise TypeError(
                    f"The stencil reads u[{index}], but in {ndim}D it must give the field and "
                    f"{ndim} offset(s), such as u[{', '.join('0' * (1 + ndim))}]."
                )
            if not 0 <= index[0] < fields + form.coefficients or (np.abs(index[1:]) > halo).any():
                raise ValueError(
                    f"The stencil reads u{list(index)}, but its simulator has {fields} field(s) "
                    f"and halo={shown}. Mend the index, or set `fields` or "
                    f"halo = {max(np.max(halo), *np.abs(index[1:]))}."
                )
            return (np.complex128 if form.paired else np.float64)(size * rng.normal())

    given = tuple(np.array(dx)), tuple(np.array(parameters))
    for k, x in enumerate(np.frombuffer(centers).reshape(-1, ndim)):
        t, size = k * 4.0 ** (k - 10), 10.0 ** (k % 4 * 2 - 2)  # to go down most branches
        try:
            with np.errstate(all="ignore"):
                rates = function(np.float64(t), Probe(), tuple(x), *given)
        except (ArithmeticError, ValueError) as error:
            if str(error).startswith("The stencil"):
                raise
            continue  # such as math.sqrt of a negative trial value
        if np.shape(rates) not in ([(fields,), ()] if fields == 1 else [(fields,)]):
            raise ValueError(
                f"The stencil returns {np.size(rates)} rate(s), but its simulator has "
                f"{fields} field(s). Return a tuple with one rate for each."
            )
