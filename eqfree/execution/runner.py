"""Calling a simulator on a batch of patches, and checking what it returns."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree import validation as check
from eqfree.geometry.grid import PatchGrid, interior
from eqfree.geometry.patches import Patches
from eqfree.simulator.base import RATES, MicroSimulator, RateSimulator, fields_of, halo_of
from eqfree.simulator.cell import CellSimulator, FittedCell
from eqfree.simulator.complex_fields import is_complex, joined, names_of_parts, split
from eqfree.simulator.edges import Edges, mapped
from eqfree.simulator.medium import Shifts
from eqfree.simulator.per_patch import PerPatchSimulator
from eqfree.simulator.stencil import StencilSimulator, checked_stencil
from eqfree.simulator.stepper import holds_fields
from eqfree.validation import Array

Batch = tuple[int, ...]  # the shape of the batch axis, which one box lacks


class Runner:
    """The one place from which a simulator's methods are called.

    Outside this class every array is real, as `complex_fields.py` describes.

    Args:
        shifts: The phase shifts of its media, which are its members.

    Attributes:
        fields: The names of the real fields.
        integrands, noise: Those of its typed equations, or None.
        halo: The layers of edge points, per axis.
        members: How many copies of each field are coupled.
        components: The number of real rows that the fields and their copies take.
        exchanges_fields: Whether the boundary conditions apply to what it exchanges, as it is.
        is_steady: Whether it is a rate or a cell, which has no state of its own to step on.
        tick: It is called before each lift, step or rate, and may raise to cut an analysis short.
    """

    def __init__(self, simulator: Any, grid: PatchGrid, shifts: Shifts | None = None) -> None:
        self.simulator, self.name = simulator, type(simulator).__name__
        self.tick: Callable[[], object] = tuple
        self.is_rate, self.is_complex = isinstance(simulator, RateSimulator), is_complex(simulator)
        self.fields, self.halo = fields_of(simulator), halo_of(simulator, grid.ndim)
        self.fields = names_of_parts(self.fields) if self.is_complex else self.fields
        compiled, self.shifts = isinstance(simulator, StencilSimulator), shifts
        stencil = checked_stencil(simulator, grid.ndim) if compiled else None
        self.integrands: Any = getattr(stencil, "integrands", None)
        self.noise: Any = getattr(stencil, "noise", None)
        members = simulator.members if self.is_rate else 1
        self.members = check.count(f"{self.name}.members", members, below=2**16)
        self.components = len(self.fields) * self.members
        self.points, self.interior = grid.points, interior(self.halo, grid.ndim)
        self.inside = tuple(n - 2 * h for n, h in zip(grid.points, self.halo, strict=True))
        inherited = (MicroSimulator.exchange, PerPatchSimulator.exchange)
        self.is_cell = isinstance(simulator, CellSimulator)
        self.is_fitted = isinstance(simulator, FittedCell)
        self.is_steady = self.is_rate or self.is_cell
        self.exchanges_fields = self.is_steady or type(simulator).exchange in inherited
        self.exchanges_fields |= holds_fields(simulator)

    def time_step(self, patches: Any) -> float:
        return check.positive(f"{self.name}.time_step", self.simulator.time_step(patches))

    def lift(self, u: Array, patches: Patches) -> Any:
        """The state may be this very array."""
        return self._state("lift", self.typed(u), patches)

    def restore(self, saved: NDArray[Any], patches: Patches) -> Any:
        if self.is_complex:
            saved = saved[0] + 1j * saved[1] if len(saved) == 2 else saved[0]
        return self._state("restore", saved, patches)

    def advance(self, state: Any, edges: Edges, t: float, dt: float, patches: Any) -> Any:
        self.tick()
        edges = mapped(edges, self.typed) if self.is_complex else edges
        return self._returned("advance", self.simulator.advance(state, edges, t, dt, patches))

    def rate(self, t: float, u: Array, patches: Patches) -> Array:
        self.tick()
        rate = self.as_real(self.simulator.rate(t, self.typed(u), patches))
        shape = (len(u), *self.inside, u.shape[-1])
        return check.shaped(f"The result of {self.name}.rate", rate, shape, RATES)

    def restrict(self, state: Any, patches: Patches) -> Array:
        """The fields, `(fields, *points, batch)`."""
        return self._values("restrict", state, patches, self.components // self.members)

    def fields_of(self, u: Array, patches: Patches) -> Array:
        """The fields, from what is exchanged, for a simulator that `exchanges_fields`."""
        return self.restrict(self.typed(u), patches) if self.is_rate else u

    def exchange(self, state: Any, patches: Patches) -> Array:
        """What it exchanges: any number of components, at every point."""
        if self.exchanges_fields and not self.is_rate:
            return self.restrict(state, patches)
        return self._values("exchange", state, patches)

    def exchange_for(self, u: Array, patches: Patches, components: int) -> Array:
        return self._values("exchange_for", self.typed(u), patches, components)

    def check_flux(self) -> None:
        """Refuse a simulator that FluxCoupling cannot use. Only that looks at these two names."""
        for feature, has in {
            "complex fields": self.is_complex,
            "noise": self.noise,
            "an integral": self.integrands,
        }.items():
            if has:
                raise ValueError(
                    f"{self.name} has {feature}, which FluxCoupling does not serve. "
                    "Use EdgeCoupling."
                )
        for method in ["flux", *["source"] * self.has_source] * (not self.is_cell):
            one = isinstance(self.simulator, PerPatchSimulator)
            usage = f"{method}(state, {'patch' if one else 'patches'})"
            try:
                signature = inspect.signature(getattr(self.simulator, method))
                signature.bind(0, 0, **self._time(method, 0))
            except (AttributeError, TypeError):
                raise TypeError(
                    f"FluxCoupling needs {self.name} to have a method {usage}, which gives its "
                    f"mean {method} over the interior and the last step. Define one, or use "
                    "another coupling."
                ) from None
        if self.is_rate and max(self.halo) > 1:
            raise ValueError(
                f"With a halo of {max(self.halo)}, {self.name}'s flux may depend on more than the "
                "gradient, which is all that FluxCoupling gives a rate. Use another coupling."
            )

    @property
    def has_source(self) -> bool:
        source = getattr(self.simulator, "source", None)
        return source is not None and getattr(source, "__func__", None) is not CellSimulator.source

    def response(self, state: Any, patches: Patches, t: float) -> Array:
        """The source, and then the flux along each axis: `(fields, 1 + axes, batch)`."""
        return self._response(
            lambda method: getattr(self.simulator, method)(state, patches, **self._time(method, t)),
            patches,
        )

    def cell_response(self, t: float, u: Array, gradient: Array, patches: Patches) -> Array:
        self.tick()
        if self.is_fitted:
            return np.asarray(self.simulator.response(u, gradient))
        return self._response(
            lambda method: getattr(self.simulator, method)(t, u.copy(), gradient.copy(), patches),
            patches,
        )

    def _response(self, call: Callable[[str], Any], patches: Patches) -> Array:
        batch = (len(patches),)
        found = np.zeros((len(self.fields), 1 + len(self.points), *batch))
        found[:, 1:] = self._flux(call("flux"), batch)
        if self.has_source:
            found[:, 0] = self._source(call("source"), batch)
        return found

    def _flux(self, result: Any, batch: Batch) -> Array:
        shape = (len(self.fields), len(self.points), *batch)
        layout = "(fields, axes, batch)" if batch else "(fields, axes)"
        return check.shaped(f"The result of {self.name}.flux", result, shape, layout)

    def _source(self, result: Any, batch: Batch) -> Array:
        shape, layout = (len(self.fields), *batch), "(fields, batch)" if batch else "(fields,)"
        return check.shaped(f"The result of {self.name}.source", result, shape, layout)

    def _time(self, method: str, t: float) -> dict[str, float]:
        return {"t": t} if method in self._timed else {}

    @functools.cached_property
    def _timed(self) -> set[str]:
        """Which of `flux` and `source` ask for the time."""
        methods = {name: getattr(self.simulator, name, None) for name in ("flux", "source")}
        return {
            n
            for n, f in methods.items()
            if callable(f) and "t" in list(inspect.signature(f).parameters)[2:]
        }

    def checkpoint(self, state: Any, patches: Patches) -> NDArray[Any]:
        return self._stored(np.asarray(self.simulator.checkpoint(state, patches)))

    def _stored(self, saved: NDArray[Any]) -> NDArray[Any]:
        """A complex simulator's checkpoint gets a first axis, for its one part or its two."""
        if not self.is_complex:
            return saved
        return np.array([saved.real, saved.imag]) if saved.dtype.kind == "c" else saved[None]

    def close(self, state: Any) -> None:
        self.simulator.close(state)

    def _state(self, method: str, u: NDArray[Any], patches: Any) -> Any:
        self.tick()
        return self._returned(method, getattr(self.simulator, method)(u, patches))

    def _returned(self, method: str, state: Any) -> Any:
        if state is None:
            raise TypeError(f"{self.name}.{method} returned None. It must return the micro state.")
        return state

    def _values(self, method: str, state: Any, patches: Any, count: int = 0) -> Array:
        result = getattr(self.simulator, method)(state, patches)
        return self._at_every_point(method, result, (len(patches),), count)

    def _at_every_point(self, method: str, result: Any, batch: Batch, count: int) -> Array:
        """A method's result, checked. If it gives the interior alone, the edges repeat it."""
        name = f"The result of {self.name}.{method}"
        values = check.real_array(name, self.as_real(result))
        shape = (count or len(np.atleast_1d(values)), *self.points, *batch)
        if values.shape == shape:
            return values
        inside = (shape[0], *self.inside, *batch)
        if values.shape != inside or method == "exchange_for":  # walls need the edge points
            layout = f"(fields, *points{', batch' * len(batch)})"
            other = f", or {inside} without the edge points" * (method != "exchange_for")
            check.shaped(name, values, shape, layout + other)
        for axis, (n, h) in enumerate(zip(self.points, self.halo, strict=True)):
            values = values.take(np.arange(-h, n - h), 1 + axis, mode="clip")
        return values

    def typed(self, u: Array) -> Any:
        """Real rows, of the fields or of all their members, as the simulator takes them."""
        return joined(u, self._members_in(len(u))) if self.is_complex else u

    def as_real(self, u: Any) -> Any:
        return split(u, self._members_in(2 * len(np.atleast_1d(u)))) if self.is_complex else u

    def _members_in(self, rows: int) -> int:
        return self.members if rows == self.components else 1
