"""A run's warnings about resolution and missed sources, for a steady state.

Those checks are callbacks of the time loop, so they are given a solution that is constant in time.
"""

import warnings
from typing import Any, cast

import numpy as np

from eqfree.analysis.dynamics import Dynamics
from eqfree.geometry.patches import Patches
from eqfree.linear.stability import Modes
from eqfree.scheme import PatchScheme, parts_of
from eqfree.scheme.flux_watches import MissedSources
from eqfree.scheme.physics import Physics
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.loop import Callback, Loop
from eqfree.solvers.resolution import Resolution
from eqfree.system.clock import Clock
from eqfree.validation import Array

_UNIFORM = 1e-8  # a variation that Newton's method may leave, as a share of the way that it came


class _FrozenClock(Clock):
    """However long the run, the user's time stays at zero."""

    def __call__(self, elapsed: float) -> float:
        return 0.0

    def show(self, elapsed: float) -> str:
        return "0"


class _ConstantSolution(Integrator):
    """The same fields at every time."""

    def __init__(self, problem: Dynamics, fields: Array, span: float) -> None:
        self.clock, self.block = _FrozenClock(span), problem.system.block
        self.fields, self.elapsed = fields, 0.0

    @property
    def t(self) -> float:
        return self.elapsed

    def advance(self, stop: float, tries: int) -> bool:
        self.elapsed = stop
        return True

    def snapshot(self) -> Array:
        return self.fields

    def stats(self) -> dict[str, Any]:
        return {"steps": 0}

    def restart(self) -> None:
        pass


def warn_if_unresolved(
    scheme: PatchScheme, problem: Dynamics, z: Array, modes: Modes, stacklevel: int
) -> None:
    """Give the warnings of a run that stays at z for the time that its slowest mode takes.

    That is the time for which a source that the patches miss would have built up.
    """
    parts, rates = parts_of(scheme), np.abs(modes.rates)
    if parts.coupling.gamma != 1 or not (moving := rates[rates > modes.neutral]).size:
        return
    fields, guess = (problem.fields(one).copy() for one in (z, problem.state))
    for field, was in zip(fields, guess, strict=True):
        if np.ptp(field) <= _UNIFORM * np.abs(field - was).max():
            field[...] = field.mean()  # what is left of the guess is rough, but means nothing
    resolution = Resolution(parts.interpolation, Patches(parts.grid), parts.fields, "")
    watches: list[Callback] = [resolution]
    if parts.mesh is not None:
        watches.append(
            MissedSources(parts.runner, parts.mesh, z.reshape(parts.mesh.shape), resolution)
        )
    elif parts.runner.is_rate:
        watches.append(Physics(parts.lattice, z, resolution))
    still = _ConstantSolution(problem, fields, 1 / moving.min())
    loop = Loop(still, cast(Any, None), watches)  # nothing is recorded
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        for watch in reversed(watches):
            watch.start(loop)
        loop.stopped = still.advance(still.clock.span, 1)
        for watch in watches:
            watch.after(loop)
    for one in given:
        message = str(one.message).replace("at t = 0 ", "in the steady state ")
        warnings.warn(message, one.category, stacklevel=stacklevel + 1)
