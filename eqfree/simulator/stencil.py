"""Rates that are written for one point, and compiled into a loop over many patches."""

import dis
import functools
import inspect
import math
import operator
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
from eqfree.simulator.stencil_checks import try_out
from eqfree.simulator.stencil_kernels import Form, compile_loop
from eqfree.validation import Array, Indices

BOUND = "_bound_coefficients"


@dataclass(frozen=True)
class Stencil:
    """A function of one lattice point and its neighbours, which numba compiles into a loop.

    For a `StencilSimulator` it gives the time derivative at the point. For a `StencilStepper` it
    gives the values after one time step.

    Args:
        function: `function(t, u, x, dx, parameters)`, which numba must be able to compile. It
            returns one number, or a tuple with one per field. `u[field, i, j]` is the value `i`
            points away along x and `j` along y, with one offset for each space dimension. The
            position `x`, the spacing `dx` and `parameters` are tuples of floats.
        parameters: Numbers to pass to the function. Changing them does not cause recompilation.
        corners: Pass False if the function never reads a diagonal neighbour. The corners of the
            patches are then not interpolated, and hold NaN.
        cache: Whether to keep the compiled code on disk until the function's source file changes.
            This is safe only for a module-level function that uses nothing from another file.
        coefficients: Coefficients that vary in space, each a `Medium`, a function of the
            coordinates, or a `DataArray`. The function reads them from `u`, as further fields after
            the simulator's own.
        reads: Optionally, a list of every index of `u` that the function reads at other points,
            such as `[(0, -1), (1, 1)]`. Only those values are then interpolated: for example, only
            the populations that stream into a patch.

    Examples:
        >>> def decay(t, u, x, dx, parameters):
        ...     return -parameters[0] * u[0, 0]
        >>> class Decay(ef.StencilSimulator):
        ...     def stencil(self, ndim):
        ...         return ef.Stencil(decay, parameters=(2.0,))
        >>> grid = ef.PatchGrid((0, 1), patches=4, points=3, ratio=0.2)
        >>> ef.PatchScheme(Decay(), grid).rhs(0, np.ones(4))
        array([-2., -2., -2., -2.])
    """

    function: Callable[..., Any]
    parameters: tuple[float, ...] = ()
    corners: bool = True
    cache: bool = False
    coefficients: Sequence[Any] = field(default=(), kw_only=True)
    reads: Any = field(default=None, kw_only=True)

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
            reads=None if self.reads is None else _indices(self.reads),
        )


def _indices(reads: Any) -> frozenset[tuple[int, ...]]:
    if isinstance(reads, frozenset):  # a step may ask for its stencil every time
        return reads
    try:
        return frozenset(tuple(map(operator.index, one)) for one in reads)
    except TypeError:
        raise TypeError(
            f"reads must list indices of u, such as [(1, -1), (2, 1)], but is {reads!r:.80}."
        ) from None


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
    """The base class for a lattice of ODEs whose rate is written at one point and compiled.

    Write only `stencil`. Numba compiles the rate and the coupling into one loop, which is much
    faster than a `RateSimulator` written with NumPy.

    Examples:
        >>> def diffusion(t, u, x, dx, parameters):
        ...     return (u[0, -1] - 2 * u[0, 0] + u[0, 1]) / dx[0] ** 2
        >>> class Heat(ef.StencilSimulator):
        ...     def stencil(self, ndim):
        ...         return ef.Stencil(diffusion)
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> run = ef.PatchScheme(Heat(), grid).simulate(np.sin, t_end=0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    @abstractmethod
    def stencil(self, ndim: int) -> Stencil:
        """Define the time derivative at one lattice point.

        Args:
            ndim: The number of space dimensions: 1, 2 or 3.

        Returns:
            A `Stencil` whose function returns du/dt for each field.
        """

    def rate(self, t: float, u: Array, patches: Patches) -> Array:
        shape = (len(self.fields) * self.members, *patches.points, len(patches))
        dtype = np.dtype(complex if is_complex(self) else float)
        u = check.shaped("u", u, shape, "(fields, *points, batch)", dtype)
        return applied(self, t, u, patches)


def uses_stencil_rate(simulator: Any) -> bool:
    """Whether a rate comes from a stencil alone. If `rate` is overridden, it must be called."""
    return getattr(simulator.rate, "__func__", None) is StencilSimulator.rate


def applied(simulator: Any, t: float, u: Any, patches: Patches, dt: float | None = None) -> Array:
    """A stencil's results at the interior points of `u`. One that is a step is given its `dt`."""
    paired, ndim = is_complex(simulator), len(patches.dx)
    members = simulator.members if dt is None else 1
    u = split(u, members) if paired else np.ascontiguousarray(u, float)
    out = np.empty(u[interior(halo_of(simulator, ndim), ndim)].shape)
    stencil = checked_stencil(simulator, ndim)
    loop = Loop.of(simulator, stencil, patches, None if dt is None else (len(u), dt))
    # A run finds out whether the time matters by watching whether it is used.
    t = float(t) if names_argument(stencil, 0) else 0.0
    places = rows_read(simulator, u[..., 0].size)
    if not rate_of_block(tuple(loop), places, t, u.reshape(-1), out.reshape(-1)):
        raise RuntimeError(STENCIL_FAILED)
    return joined(out, members) if paired else out


def names_argument(stencil: Stencil, argument: int) -> bool:
    """Whether its function makes any use of one of its arguments."""
    return _names(getattr(stencil.function, "py_func", stencil.function).__code__, argument)


@functools.lru_cache(maxsize=64)
def _names(code: Any, argument: int) -> bool:
    kinds, name = (*dis.haslocal, *dis.hasfree), code.co_varnames[argument:][:1]
    used = (one.argval for one in dis.get_instructions(code) if one.opcode in kinds)
    return not name or any(name[0] in (n if isinstance(n, tuple) else [n]) for n in used)


def rows_read(simulator: Any, size: int) -> Indices:
    """The row of a patch's values for each place that the loop reads: by shift, field and point."""
    if (bound := bound_coefficients(simulator)) is None:
        return np.arange(size)
    return bound.shifts.apart(np.arange(size).reshape(-1, *bound.grid.points, 1)).ravel()


def patch_table(simulator: Any, patches: Patches) -> Array:
    """A column for each patch: its centre, and then its coefficients at each point."""
    if (bound := bound_coefficients(simulator)) is None or not bound.functions:
        return patches.centers
    if (table := notes_on(patches).get((bound, "table"))) is None:
        table = np.vstack([patches.centers, bound.of_places(patches).reshape(-1, len(patches))])
        table.flags.writeable, notes_on(patches)[bound, "table"] = False, table
    return np.asarray(table)


def checked_stencil(simulator: Any, ndim: int) -> Stencil:
    method = "stencil" if isinstance(simulator, StencilSimulator) else "step_stencil"
    stencil: Stencil = getattr(simulator, method)(ndim)
    check.instance(f"The result of {type(simulator).__name__}.{method}", stencil, Stencil)
    return stencil


class Loop(NamedTuple):
    """A compiled loop over the interior points of some patches, and the arrays that it reads."""

    address: int
    layout: Indices  # the points per axis, padded to three; then the place of each interior point
    numbers: Array  # dx; the parameters; each interior point's offset from its centre; the media
    centers: Array  # the `patch_table`

    @classmethod
    def of(
        cls, simulator: Any, stencil: Stencil, patches: Patches, step: tuple[int, float] | None
    ) -> "Loop":
        """A `step` has a state of so many real rows, and this length."""
        ndim, name = len(patches.dx), type(simulator).__name__
        halo, bound = halo_of(simulator, ndim), bound_coefficients(simulator)
        parameters = (*stencil.parameters, step[1]) if step else stencil.parameters
        if stencil.coefficients and bound is None:
            raise TypeError(f"{name}'s coefficients need a grid. Put it in a PatchScheme.")
        function = getattr(stencil.function, "py_func", stencil.function)
        members = 1 if bound or step else simulator.members
        rows = step[0] if step else len(simulator.fields) * members * (1 + is_complex(simulator))
        form = Form(
            (rows - 1, *halo),
            len(parameters),
            len(stencil.coefficients),
            sum(1 << k for k in bound.functions) if bound else 0,
            is_complex(simulator) and not isinstance(stencil, TypedStencil),
        )
        if form.paired and members > 1:
            raise ValueError(f"{name} is a complex stencil, which cannot have members.")
        if not isinstance(stencil, TypedStencil):
            some = patches.centers[:, _spread(len(patches))]
            try_out(function, form, parameters, tuple(patches.dx), some.T.tobytes(), stencil.reads)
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
    layout = np.concatenate([(*points, 1, 1)[:3], rows.ravel()])
    return layout, np.tile(offsets.ravel(), len(shifts))


@functools.lru_cache
def _spread(count: int) -> Indices:
    return np.linspace(0, count - 1, 16).astype(int)
