"""Any deterministic system near one state, with time held at zero: to linearise, or to solve."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.closure.exact.on_grid import MacroSystem, lattice_of
from eqfree.linear.eigen import find_modes
from eqfree.linear.jacobian import Map, derivative
from eqfree.linear.scales import Layout, in_units
from eqfree.linear.stability import Modes
from eqfree.results import Run
from eqfree.scheme import PatchScheme, in_real_parts, parts_of
from eqfree.scheme.parts import Parts
from eqfree.simulator.complex_fields import joined
from eqfree.system.base import System, check_jacobian_fits
from eqfree.system.step_map import StepMap
from eqfree.validation import Array


class Dynamics:
    """A system's rate, Jacobian and modes at t = 0. Its methods take a state in any shape."""

    def __init__(
        self, system: System, start: Callable[[], Array], parts: Parts | None = None
    ) -> None:
        self._parts = parts
        self.system, self.dt, self._start = system, system.dt, start
        self._measured: tuple[Array, Array] | None = None

    @property
    def layout(self) -> Layout:
        return self.system.layout

    @property
    def has_nonlinear_walls(self) -> bool:
        return bool(self._parts and any(w.is_nonlinear for w in self._parts.interpolation.walls))

    @cached_property
    def state(self) -> Array:
        """The starting state: a row for each of a patch's values, and a column for each patch."""
        return self._start().reshape(-1, self.system.shape[-1])

    def rate(self, z: Array) -> Array:
        """dz/dt; or the change in one step, over dt."""
        return self.system.rate(0.0, z)

    def sizes(self, z: Array) -> Array:
        """Each field's size for differences. They are measured anew once the state is far away."""
        if self._measured is not None:
            at, sizes = self._measured
            if (
                self.layout.largest(z.ravel() - at)
                <= np.maximum(4 * sizes, 2 * self.layout.variation(at))
            ).all():
                return sizes
        self._measured = z.flatten(), self.system.step_sizes(0.0, z)
        return self._measured[1]

    def adopt(self, z: Array, sizes: Array) -> None:
        """Use these sizes near z, which were measured on the same physics."""
        self._measured = z.flatten(), sizes

    def offset(self, z: Array, sizes: Array) -> float:
        """The most by which a field's values exceed its size, and so magnify rounding."""
        return float((self.layout.largest(z) / sizes).max()) + self.system.noise

    def along(self, function: Map, z: Array, direction: Array) -> Array:
        """The derivative of a function of the state."""
        sizes = self.layout.spread(self.sizes(z))
        return derivative(function, z, direction.reshape(z.shape), sizes)

    def product(self, z: Array, direction: Array) -> Array:
        """The Jacobian times a vector."""
        return self.along(self.rate, z, direction)

    def jacobian(self, z: Array, sizes: Array | None = None) -> Any:
        """As a sparse matrix by columns."""
        return self.system.jacobian(0.0, z.ravel(), self.sizes(z) if sizes is None else sizes)

    def modes(self, z: Array, matrix: Any, **options: Any) -> Modes:
        """The modes of this Jacobian at z. The options are those of `find_modes`."""
        sizes = self.sizes(z)
        units = self.layout.spread(self.layout.balanced(matrix, sizes))
        found = find_modes(in_units(matrix, units), self.dt, self.offset(z, sizes), **options)
        return found._replace(vector=lambda index: units * found.vector(index))

    def fields(self, z: Array) -> Array:
        """`(fields, *points, batch)`, with edges filled."""
        return self.system.snapshot(0.0, z.ravel())

    def vector(self, z: Array) -> Array:
        """A state as the flat vector that the user's `rhs` takes."""
        return np.asarray(self._parts.vector(z.ravel())) if self._parts else z

    def run(self, z: Array, shown: bool = False) -> Run | None:
        """A state as a run of one snapshot, if the system has a grid. It is complex if the user's
        fields are, and it is to be `shown`."""
        if not (names := self.system.fields):
            return None
        grid = self.system.block.grid
        micro = self.fields(z).reshape(1, len(names), *grid.shape)
        if shown and self._parts and self._parts.shows_complex:
            names, micro, settings = self._parts.names, joined(micro[0])[None], {"dtype": "complex"}
            return Run(np.zeros(1), micro, grid, names, self.system.halo, settings, {})
        return Run(np.zeros(1), micro, grid, names, self.system.halo, {}, {})


class _ExternalSystem(System):
    """An object of which only `initial_state` and `rhs` are known.

    A few unknowns may each have their own units. Many are taken to be one field.
    """

    def __init__(self, given: Any, size: int) -> None:
        check_jacobian_fits(size)
        self.given, self.shape = given, (size, 1) if size <= 16 else (1, size)

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        out[:] = check.shaped(
            "The result of rhs", self.given.rhs(t, y.copy()), y.shape, "that of y"
        )


@contextlib.contextmanager
def dynamics(
    given: Any,
    about: Any,
    names: tuple[str, str] = ("scheme", "about"),
    like: Dynamics | None = None,
) -> Iterator[Dynamics]:
    """A system's dynamics near a state, by default zero. Errors call the two by these names.

    `like` is that of a nearby system, such as the last in a continuation.
    """
    about, parts = 0 if about is None else about, None
    if isinstance(given, PatchScheme):
        own, given = parts_of(given), in_real_parts(given)
        parts = parts_of(given)
    elif isinstance(given, type) or not all(
        callable(getattr(given, method, None)) for method in ("initial_state", "rhs")
    ):
        raise TypeError(
            f"{names[0]} must be a PatchScheme, a model's on_grid, or have initial_state and rhs "
            f"as they do, but is {given!r:.80}."
        )

    def start() -> Array:
        with naming_argument(names[1]):
            y = check.real_array("The state", given.initial_state(about)).flatten()
        if not (y.size and np.isfinite(y).all()):
            raise ValueError(f"{names[1]} must give one or more finite values, not {y!r:.80}.")
        return y

    with np.errstate(all="ignore"):
        if parts is None:
            model = isinstance(given, MacroSystem)
            yield Dynamics(
                lattice_of(given) if model else _ExternalSystem(given, start().size), start
            )
            return
        if parts.runner.is_rate and parts.mesh is None:
            yield Dynamics(parts.lattice, start, own)
            return
        with naming_argument(names[1]):
            parts.initial_fields(about)
        if parts.is_random(about):
            raise ValueError(
                f"{parts.runner.name} is random, so it has no one-step map to analyse. Analyse "
                "its mean field instead, or use consistency, convergence or ensemble."
            )
        if parts.mesh is not None:
            yield Dynamics(parts.macroscale(parts.initial_nodes(about)), start)
            return
        with parts.stepped(about) as micro:
            one_step = StepMap(micro, like.system if like else None)
            yield Dynamics(one_step, lambda: one_step.start, own)


@contextlib.contextmanager
def naming_argument(name: str) -> Iterator[None]:
    """Make an error about a state name this argument: a system's own errors say `initial`."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be a state that a run could start from. {error}") from error
