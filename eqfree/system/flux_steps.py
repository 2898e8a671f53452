"""Boxes that take their own steps and report their fluxes, while the scheme keeps the macroscale.

Each box is given the macroscale at the middle of its step, extrapolated with the last rate. For the
macroscale that is the Adams–Bashforth method, which is stable while dt |λ| ≤ 1 for every mode.
"""

import contextlib
import functools
from typing import Any

import numpy as np

from eqfree.errors import SimulationError
from eqfree.exchange.mesh import Mesh
from eqfree.exchange.values import Exchange
from eqfree.execution.cells import edges_of, first_response, steady_response
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import describe_patch
from eqfree.geometry.patches import Patches, has_drawn
from eqfree.parallel.block import Checkpoint
from eqfree.system.clock import Clock
from eqfree.system.fluxes import (
    beside_patches,
    checkerboard_damping,
    gathered,
    rough_sizes,
    rough_slopes,
    typical_patches,
)
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array

_MARGIN = 1.1  # on the limit, which is measured on a few boxes only
_SWINGS = 6  # steps running in which the rate must swing ever wider, to count as unstable


def has_noise(runner: Runner, mesh: Mesh, t: float, u: Array) -> bool:
    """Whether a box draws random numbers in its first step, or does not repeat it."""
    if runner.is_steady:
        return False
    profile = mesh.profile(t, u)
    index = typical_patches(profile)[-1:]
    patches = Patches(mesh.grid, index)
    respond = functools.partial(first_response, runner, mesh.grid, t, profile.of(index), patches)
    first = respond()
    return has_drawn(patches) or not np.array_equal(first, respond(), equal_nan=True)


def probed_slopes(runner: Runner, mesh: Mesh, t: float, u: Array) -> Array | None:
    """The derivatives of each patch's flux and source, or None if they cannot be measured.

    They are measured on a few patches (for a box, over one step). Every other patch takes those of
    the one whose values are nearest to its own.
    """
    profile = mesh.profile(t, u, linear=True)
    index = typical_patches(profile)
    few, patches = profile.of(index), Patches(mesh.grid, index)
    once = steady_response if runner.is_steady else first_response
    respond = functools.partial(once, runner, mesh.grid, t, patches=patches)
    with contextlib.suppress(ArithmeticError, ValueError):  # a state beyond the model's range
        slopes = rough_slopes(respond, few, 1e-2)
        apart = (profile.center[..., None] - few.center[:, None]).T / rough_sizes(profile)
        return slopes[..., np.abs(apart).sum(axis=-1).argmin(axis=0)]
    return None


def longest_step(mesh: Mesh, slopes: Array) -> float:
    """One over the macroscale's fastest rate, by power iteration."""
    v, sizes = np.random.default_rng(0).normal(size=mesh.shape), []
    for _ in range(40):
        response = np.einsum("fagcb,gcb->fab", slopes, mesh.profile(None, v, linear=True).linear)
        v = mesh.rate(response, v, np.zeros(len(v)))
        sizes.append(float(np.linalg.norm(v)))
        if not sizes[-1]:
            return np.inf
        v /= sizes[-1]
    return float(np.exp(-np.log(sizes[-8:]).mean()))


class FluxSteps(SteppedSystem):
    """Interpolate, advance, take the divergence.

    Args:
        slopes: From `probed_slopes`, unless the boxes are random.

    Attributes:
        u: The macroscale at the nodes, on every rank.
    """

    def __init__(
        self,
        runner: Runner,
        exchange: Exchange,
        mesh: Mesh,
        u: Array,
        clock: Clock,
        slopes: Array | None,
    ) -> None:
        self.mesh, self.u, self.rate = mesh, u, np.zeros_like(u)
        self.damping, self._swing, self._swings = np.zeros(len(u)), np.zeros_like(u), 0
        if slopes is not None:
            self.damping = checkerboard_damping(slopes, mesh)
            dt, limit = runner.time_step(exchange.patches), longest_step(mesh, slopes)
            if dt > _MARGIN * limit:
                raise ValueError(
                    f"{runner.name}'s time step, {dt:.3g}, is beyond the limit of about "
                    f"{limit:.2g} at which the macroscale becomes unstable: the coupling is "
                    "explicit, even if the box is implicit, and a fast source counts too. Shorten "
                    'time_step, or use method="BDF". If the limit is far too short, check the '
                    "units of flux and source."
                )
        start = mesh.profile(clock(0.0), u).of(exchange.block.index).on(mesh.grid.offsets)
        super().__init__(runner, exchange, start, clock)

    def step(self, t: Any = None) -> None:
        runner, mesh, patches, dt = self.runner, self.mesh, self.patches, self.dt
        t, midway = self.t if t is None else t, self.clock((self.steps + 0.5) * dt)
        middle = self.u + dt / 2 * self.rate
        profile = mesh.profile(midway, middle).of(self.block.index)
        edges = edges_of(runner, mesh.grid, profile, patches)
        self.state = runner.advance(self.state, edges, t, dt, patches)
        whole: Any = self.block.whole(runner.response(self.state, patches, midway), everywhere=True)
        response = whole.reshape(*whole.shape[:2], -1)
        if not np.isfinite(response).all():
            field, _, patch = np.argwhere(~np.isfinite(response))[0]
            raise SimulationError(
                "The flux or the source stops being finite at t = "
                f"{self.clock.show(self.steps * dt)}, in "
                f"{describe_patch(mesh.grid, runner.fields[field], patch)}. Check {runner.name}, "
                "and shorten its time step."
            )
        rate = mesh.rate(response, middle, self.damping)
        self._watch(rate - self.rate)
        self.u, self.rate = self.u + dt * rate, rate
        self.steps, self.taken = self.steps + 1, self.taken + 1

    def take(self, count: int) -> None:
        """One at a time, since the compiled loop of a `StencilStepper` knows of no macroscale."""
        for _ in range(count):
            self.step()

    def _watch(self, swing: Array) -> None:
        """Detect an unstable step: the change in the rate alternates in sign, without decaying."""
        now, last = swing.reshape(len(swing), -1), self._swing.reshape(len(swing), -1)
        size, before = np.linalg.norm(now, axis=1), np.linalg.norm(last, axis=1)
        u = self.u.reshape(len(swing), -1)
        negligible = 1e-3 * np.ptp(u, axis=1) + 1e-12 * np.abs(u[:, 0])
        matters = self.dt * np.abs(now).max(axis=1) > negligible
        opposite = (now * last).sum(axis=1) < -0.9 * size * before
        turned = matters & opposite & (size > 0.98 * before)
        self._swing, self._swings = swing, self._swings + 1 if turned.any() else 0
        if self._swings >= _SWINGS:
            field = int(turned.argmax())
            node = np.unravel_index(np.abs(now[field]).argmax(), swing.shape[1:])
            patch = int(np.ravel_multi_index(node, self.mesh.grid.patches))
            raise SimulationError(
                "The macroscale has become unstable by t = "
                f"{self.clock.show(self.steps * self.dt)}, near "
                f"{describe_patch(self.mesh.grid, self.runner.fields[field], patch)}: "
                f"{self.runner.name}'s time step, {self.dt:.3g}, is beyond the macroscale's "
                "limit. Shorten time_step, or use fewer patches."
            )

    def snapshot(self, t: float | None = None) -> Array:
        return self.mesh.fields(self.t if t is None else t, self.u, self.block.index)

    def packed(self) -> Array:
        """Boxes of particles differ in length, and so may the ranks' arrays."""
        state = super().packed()
        short = int(self.block.comm.largest(float(len(state)))) - len(state)
        return np.pad(state, [(0, short), (0, 0)]) if short and state.ndim == 2 else state

    def checkpoint(self) -> Checkpoint:
        arrays, values = super().checkpoint()
        arrays["macro"] = np.array([beside_patches(u, self.block) for u in (self.u, self.rate)])
        return Checkpoint(arrays, values)

    def resume(self, saved: Checkpoint) -> None:
        super().resume(saved)
        self.u, self.rate = (gathered(y, self.block, self.mesh) for y in saved.arrays["macro"])
