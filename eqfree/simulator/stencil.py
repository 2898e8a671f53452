"""Rates that are written for one point, and compiled into a loop over many patches."""

import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np

from eqfree import validation as check
from eqfree.geometry.grid import interior
from eqfree.geometry.patches import Patches
from eqfree.simulator.base import RateSimulator
from eqfree.simulator.interpreted import interpreted_loop
from eqfree.simulator.loop_kernels import STENCIL_FAILED, rate_of_block
from eqfree.simulator.stencil_kernels import compile_loop
from eqfree.validation import Array, Indices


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
    """

    function: Callable[..., Any]
    parameters: tuple[float, ...] = ()
    corners: bool = True
    cache: bool = False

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


class StencilSimulator(RateSimulator):
    """A lattice of ODEs on the fast path: coupling and rate in one compiled pass."""

    @abstractmethod
    def stencil(self, ndim: int) -> Stencil:
        """The rate at one point of a lattice in `ndim` dimensions."""

    def rate(self, t: float, u: Array, patches: Patches) -> Array:
        shape = (len(self.fields) * self.members, *patches.points, len(patches))
        u = check.shaped("u", u, shape, "(fields, *points, batch)")
        out = np.empty(u[interior(self.halo, len(patches.dx))].shape)
        loop, places = tuple(Loop.of(self, patches)), np.arange(u[..., 0].size)
        if not rate_of_block(loop, places, float(t), u.reshape(-1), out.reshape(-1)):
            raise RuntimeError(STENCIL_FAILED)
        return out


def checked_stencil(simulator: StencilSimulator, ndim: int) -> Stencil:
    stencil = simulator.stencil(ndim)
    check.instance(f"The result of {type(simulator).__name__}.stencil", stencil, Stencil)
    return stencil


class Loop(NamedTuple):
    """A compiled loop over the interior points of some patches, and the arrays that it reads."""

    address: int
    layout: Indices  # the points per axis, padded to three; then the row of each interior point
    numbers: Array  # dx; the parameters; each interior point's offset from its patch's centre
    centers: Array

    @classmethod
    def of(cls, simulator: StencilSimulator, patches: Patches) -> "Loop":
        ndim, halo = len(patches.dx), simulator.halo
        stencil = checked_stencil(simulator, ndim)
        parameters = stencil.parameters
        function = getattr(stencil.function, "py_func", stencil.function)
        fields = len(simulator.fields) * simulator.members
        some = patches.centers[:, _spread(len(patches))]
        _try_out(function, fields, halo, parameters, tuple(patches.dx), some.T.tobytes())
        reach = (fields - 1, *(np.zeros(ndim, int) + halo).tolist())
        if numba.config.DISABLE_JIT:
            address = interpreted_loop(function, reach, len(parameters)).value
        else:
            address = compile_loop(function, reach, len(parameters), stencil.cache).address
        layout, offsets = _interior_points(patches.points, reach[1:], tuple(patches.dx))
        numbers = np.concatenate([patches.dx, parameters, offsets])
        return cls(address, layout.copy(), numbers, patches.centers)


# Ranks and wrappers call `rate` for every evaluation, so what is the same each time is kept.
@functools.lru_cache(maxsize=8)
def _interior_points(
    points: tuple[int, ...], halo: tuple[int, ...], dx: tuple[float, ...]
) -> tuple[Indices, Array]:
    """A loop's layout, and each interior point's offset from its patch's centre."""
    places = np.indices(points)[interior(halo, len(dx))].reshape(len(dx), -1)
    offsets = (places.T - (np.array(points) - 1) / 2) * dx
    rows = np.ravel_multi_index(tuple(places), points)
    return np.concatenate([(*points, 1, 1)[:3], rows]), offsets.ravel()


@functools.lru_cache
def _spread(count: int) -> Indices:
    return np.linspace(0, count - 1, 16).astype(int)


@functools.lru_cache
def _try_out(
    function: Callable[..., Any],
    fields: int,
    halo: Any,
    parameters: tuple[float, ...],
    dx: tuple[float, ...],
    centers: bytes,
) -> None:
    """Call the function in Python, which can say more of a wrong index than compiled code can."""
    rng, ndim = np.random.default_rng(0), len(dx)

    class Probe:
        def __getitem__(self, index: Any) -> Any:
            if not isinstance(index, tuple) or len(index) != 1 + ndim:
                raise TypeError(
                    f"The stencil reads u[{index}], but in {ndim}D it must give the field and "
                    f"{ndim} offset(s), such as u[{', '.join('0' * (1 + ndim))}]."
                )
            if not 0 <= index[0] < fields or (np.abs(index[1:]) > halo).any():
                raise ValueError(
                    f"The stencil reads u{list(index)}, but its simulator has {fields} field(s) "
                    f"and halo={halo}. Mend the index, or set `fields` or "
                    f"halo = {max(np.max(halo), *np.abs(index[1:]))}."
                )
            return np.float64(size * rng.normal())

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
