"""Giving a prepared simulator its media and other coefficients, on one grid."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.kinds import Coupling
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.simulator.base import RATES, RateSimulator, halo_of
from eqfree.simulator.coefficients import Coefficients
from eqfree.simulator.medium import Medium, Shifts
from eqfree.simulator.per_patch import PerPatchSimulator
from eqfree.simulator.stencil import BOUND, StencilSimulator, checked_stencil, coefficients_of
from eqfree.simulator.stepper import StencilStepper


def with_media(
    simulator: Any, grid: PatchGrid, coupling: Coupling, walled: Sequence[bool]
) -> tuple[Any, Shifts | None]:
    """A copy that has them, and its phase shifts; or the simulator itself, if it has none.

    Args:
        walled: As in `Shifts.needed`.
    """
    name, given = type(simulator).__name__, []
    if compiled := isinstance(simulator, StencilSimulator | StencilStepper):
        given = coefficients_of(checked_stencil(simulator, grid.ndim))
        media = {str(k): one.given for k, one in enumerate(given) if isinstance(one.given, Medium)}
    else:
        owners = (*reversed(type(simulator).__mro__), simulator)
        held = {key: value for one in owners for key, value in getattr(one, "__dict__", {}).items()}
        media = {key: value for key, value in held.items() if isinstance(value, Medium)}
    if not (media or given):
        return simulator, None
    is_rate, halo = isinstance(simulator, RateSimulator), halo_of(simulator, grid.ndim)
    if is_rate and simulator.members != 1:
        raise ValueError(f"{name} has coefficients, whose phase shifts set members. Leave it out.")
    walled = [is_rate and wall for wall in walled]
    shifts = Shifts.needed(list(media.values()), grid, coupling, halo, walled)
    if len(shifts) > 1 and not is_rate:
        axis = int(np.argmax(shifts.counts))
        raise ValueError(
            f"{name}'s medium repeats every {shifts.counts[axis]} points along {AXES[axis]}, which "
            "its patches do not fit, and only a rate can be run on phase shifts. Use EdgeCoupling, "
            f"with points={2 * halo[axis]} plus a multiple of {shifts.counts[axis]}."
        )
    if compiled:
        bound = Coefficients(given, shifts, grid)
        means = _means(simulator, [simulator] * len(shifts), bound.extended) if is_rate else {}
        return _changed(simulator, {BOUND: bound, "members": len(shifts), **means}), shifts
    boxes = isinstance(simulator, PerPatchSimulator)
    tiled = {key: shifts.tiled(one)[..., 0 if boxes else slice(None)] for key, one in media.items()}
    each = [
        _changed(simulator, {key: values[k] for key, values in tiled.items()})
        for k in range(len(shifts))
    ]
    if len(each) == 1:
        return each[0], shifts
    rate = _Rates(each, shifts, halo)
    means = _means(simulator, each, rate.apart)
    return _changed(each[0], {"members": len(shifts), "rate": rate, **means}), shifts


def _changed(simulator: Any, attributes: dict[str, Any]) -> Any:
    other = copy.copy(simulator)
    vars(other).update(attributes)
    return other


class _Rates:
    """The rate of each phase shift in turn."""

    def __init__(self, each: list[Any], shifts: Shifts, halo: tuple[int, ...]) -> None:
        self.each, self.shifts, self.halo = each, shifts, halo

    def apart(self, u: Any, patches: Patches) -> Any:
        return self.shifts.apart(u)

    def __call__(self, t: float, u: Any, patches: Patches) -> Any:
        name, states = f"The result of {type(self.each[0]).__name__}.rate", self.shifts.apart(u)
        inside = (n - 2 * h for n, h in zip(patches.points, self.halo, strict=True))
        rates = np.empty((*states.shape[:2], *inside, len(patches)), u.dtype)
        for simulator, own, rate in zip(self.each, states, rates, strict=True):
            found = simulator.rate(t, np.ascontiguousarray(own), patches)
            rate[...] = check.shaped(name, found, rate.shape, RATES, u.dtype)
        return self.shifts.together(rates)


class _Mean:
    """A flux or a source, averaged over the phase shifts."""

    def __init__(self, methods: list[Any], states: Callable[..., Any]) -> None:
        self.methods, self.states, self.__wrapped__ = methods, states, methods[0]

    def __call__(self, state: Any, patches: Patches, **time: Any) -> Any:
        pairs = zip(self.methods, self.states(state, patches), strict=True)
        return sum(np.asarray(f(u, patches, **time)) for f, u in pairs) / len(self.methods)


def _means(simulator: Any, each: list[Any], states: Callable[..., Any]) -> dict[str, _Mean]:
    names = [name for name in ("flux", "source") if callable(getattr(simulator, name, None))]
    return {name: _Mean([getattr(one, name) for one in each], states) for name in names}
