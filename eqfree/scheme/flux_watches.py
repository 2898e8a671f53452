"""What a run with flux coupling warns of, besides a macroscale that is not resolved."""

import warnings
from typing import Any

import numpy as np

from eqfree.errors import SimulationError, SimulationWarning
from eqfree.exchange.mesh import Mesh
from eqfree.execution.cells import driven
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import along_diagonal
from eqfree.geometry.patches import Patches
from eqfree.parallel.communicator import Communicator
from eqfree.scheme.gaps import missed_in_gaps
from eqfree.solvers.loop import Callback, Loop
from eqfree.solvers.resolution import Resolution
from eqfree.system.clock import Clock
from eqfree.system.flux_steps import has_noise
from eqfree.system.fluxes import rough_sizes, typical_patches
from eqfree.system.forcing import survey
from eqfree.validation import Array

_PLACES = 8  # along the diagonal, at which a box is tried for a source
_STEPS = 4  # the fewest in which a pulse at a wall is followed


def backward_flux(runner: Runner, slopes: Array | None) -> str:
    """What is wrong, if every field's flux runs up its gradient wherever that was tried."""
    if slopes is None:
        return ""
    own = np.einsum("fafab->fab", slopes)[:, 1:].max(axis=1).min(axis=1)
    if not (own > 1e-4 * np.abs(np.einsum("fafcb->facb", slopes)[:, 1:]).max(axis=(1, 2, 3))).all():
        return ""
    return (
        f"{runner.name}'s flux runs up the gradient, so differences will grow without limit. It "
        "must be the J of u_t = −∇·J, such as −D ∂u/∂x."
    )


def brief_pulse(mesh: Mesh, u: Array, clock: Clock, dt: float) -> str:
    """What is wrong, if the walls' values jump twice within a few steps."""
    again = Clock(clock.times[-1], t_start=clock.start, breaks=clock.breaks)
    if clock.span:
        survey(lambda t: mesh.extend(t, u).reshape(len(u), -1), again, Communicator())
    jumps = [t for t in again.breaks if clock.start <= t <= clock.times[-1]]
    for k in np.flatnonzero(np.diff(jumps) < _STEPS * dt):
        if (steps := (jumps[k + 1] - jumps[k]) / dt) < 0.9 or abs(steps - round(steps)) > 0.1:
            return (
                f"A wall's value jumps at t = {jumps[k]:.8g}, and again {steps:.2g} steps later. "
                "It is read once a step, so such a pulse is lost or made longer. Shorten "
                "time_step."
            )
    return ""


def unreported_source(runner: Runner, mesh: Mesh, u: Array, clock: Clock) -> str:
    """What is wrong, if a deterministic box with no `source` changes a uniform state by itself.

    A few boxes are tried, at the start, the middle and the end of the run.
    """
    if runner.has_source or runner.is_cell:
        return ""
    grid, profile = mesh.grid, mesh.profile(clock(0.0), u, linear=True)
    index = np.union1d(typical_patches(profile), along_diagonal(grid, _PLACES))
    few, patches = profile.of(index), Patches(grid, index)
    few = few.with_linear(few.linear * (np.arange(1 + grid.ndim) == 0)[:, None])
    level, dt = few.on(grid.offsets), clock.span if runner.is_rate else runner.time_step(patches)
    # Held edges keep the change small. A drift that varies makes one too, but shows as a flux.
    least = 1e-6 * rough_sizes(profile) + 1e-9 * np.abs(few.center).max(axis=1)
    for t in map(clock, np.linspace(0, max(clock.span - dt * (not runner.is_rate), 0), 3)):
        if runner.is_rate:
            state = runner.lift(level.copy(), patches)
            response = runner.response(state, patches, t)
            change = dt * runner.rate(t, state, patches)
        else:
            with driven(runner, grid, t, few, patches) as steps:
                response, state = next(steps)
                change = (runner.restrict(state, patches) - level)[runner.interior]
        made = np.abs(change.reshape(len(u), -1, len(index)).mean(axis=1)).max(axis=1)
        carried = np.abs(response[:, 1:]).max(axis=(1, 2)) * dt / min(x[-1] for x in grid.offsets)
        for field in np.flatnonzero((made > least) & (carried < 0.1 * made)):
            return (
                f"A uniform state of {runner.fields[field]!r} changes in {runner.name}, but it "
                "has no source method, so the macroscale misses that. Define source(state, "
                "patch), which returns the production per unit volume and time."
            )
    return ""


class MissedSources(Callback):
    """At the end of a run, it looks for a source that was not reported, or that lies in the gaps.

    Args:
        u: The values at the nodes, near which to look.
        timed: Whether the physics depends on the time.
    """

    def __init__(
        self, runner: Runner, mesh: Mesh, u: Array, resolution: Resolution, timed: bool = False
    ) -> None:
        self.runner, self.mesh, self.u = runner, mesh, u
        self.resolution, self.timed = resolution, timed

    def after(self, loop: Loop) -> None:
        runner, clock, message = self.runner, loop.clock, ""
        if not (loop.finished and loop.integrator.t):
            return
        if runner.has_source and runner.is_steady:
            message = missed_in_gaps(loop, self._sources, self.resolution, self.timed)
        elif not (runner.has_source or has_noise(runner, self.mesh, clock.start, self.u)):
            whole = Clock(clock(loop.integrator.t), t_start=clock.start)
            message = unreported_source(runner, self.mesh, self.u, whole)
        if message:
            warnings.warn(message, SimulationWarning, stacklevel=6)

    def _sources(self, t: float, patches: Patches) -> Array:
        """Those of a uniform state. A coefficient that jumps is no fault with this coupling."""
        seen, runner = self.resolution, self.runner
        u = np.repeat((seen.low + seen.high)[:, None] / 2, len(patches), axis=1)
        if runner.is_cell:
            slope = np.zeros((len(u), seen.grid.ndim, len(patches)))
            found = np.asarray(runner.simulator.source(t, u, slope, patches), float)
        else:
            axes = tuple(range(1, 1 + seen.grid.ndim))
            level = np.expand_dims(u, axes) + np.zeros((*seen.grid.points, 1))
            found = runner.response(runner.lift(level, patches), patches, t)[:, 0]
        whole: Any = seen.interpolation.block.whole(found, everywhere=True)
        return np.array([whole, 0 * whole])


class WithinSpan(Callback):
    """Stops the run of a measured equation at the first step that leaves the measured span."""

    every_step = True

    def start(self, loop: Loop) -> None:
        if fault := self._outside(loop):
            raise ValueError(f"In the initial state or at a wall, {fault}")

    def after(self, loop: Loop) -> None:
        if fault := self._outside(loop):
            raise SimulationError(f"At t = {loop.clock.show(loop.integrator.t)}, {fault}")

    def _outside(self, loop: Loop) -> str:
        integrator: Any = loop.integrator
        return str(integrator.system.outside(loop.clock(integrator.t), integrator.y))
