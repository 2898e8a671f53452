"""Stepping a simulator that takes its own steps."""

import functools
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.coupler import Coupler
from eqfree.coupling.walls import Walls
from eqfree.errors import SimulationError
from eqfree.patches import Edges, Patches
from eqfree.simulator import MicroSimulator, RateSimulator, checked_exchange, checked_restrict
from eqfree.stepping.interval import IntervalWatch
from eqfree.validation import Array


class Direct:
    """Exchange, interpolate, advance. Steps are counted in integers.

    Between couplings, an edge keeps its offset from its patch's live source point. Holding the
    edge's value instead would anchor the patch, and silently slow the macroscale down.
    """

    def __init__(
        self,
        simulator: MicroSimulator[Any],
        coupler: Coupler,
        patches: Patches,
        u: Array,
        span: float = 0.0,
        couple_every: int = 1,
    ) -> None:
        self.simulator, self.coupler, self.patches = simulator, coupler, patches
        self.dt = check.positive(f"{simulator._name}.time_step", simulator.time_step(patches))
        self.walls = Walls(coupler.walls, patches)
        self.every, self.watch = (
            couple_every,
            IntervalWatch(couple_every, patches.points, coupler.coupling),
        )
        self.steps, self.last = 0, round(span / self.dt)
        self.taken = 0  # fewer than `steps`, once some have been leapt over
        self.offsets: Array
        self.state = simulator._returned("lift", simulator.lift(u, patches))

    @property
    def t(self) -> float:
        return self.steps * self.dt

    def reachable(self, t: float) -> float:
        return round(t / self.dt) * self.dt

    def advance(self, stop: float, tries: int) -> bool:
        last = round(stop / self.dt)
        for _ in range(min(tries, last - self.steps)):
            self.step()
        return self.steps >= last

    def step(self) -> None:
        """Take one micro step."""
        u = checked_exchange(self.simulator, self.state, self.patches)
        if self.steps % self.every == 0:
            self._couple(u)
            values = self.coupled
        else:
            values = self._finite(self.coupler.isolated(u) + self.offsets, u)
        if self.walls:
            values = self._with_walls(values.copy())

        @functools.cache
        def gradients(axis: int, side: int) -> Array:
            return self.walls.with_gradient(self.gradients(axis, side), values, (axis, side))

        edges = Edges(values.copy(), gradients, len(self.patches.dx))  # it may be written to
        state = self.simulator.advance(self.state, edges, self.t, self.dt, self.patches)
        self.state = self.simulator._returned("advance", state)
        self.steps, self.taken = self.steps + 1, self.taken + 1
        if self.steps == self.last and self.every > 1:
            self._couple(checked_exchange(self.simulator, self.state, self.patches))

    def restart(self, u: Array, steps: int) -> None:
        """Go on from these fields, at the time of this step."""
        self._replace("lift", self.simulator.lift(u.copy(), self.patches), steps)

    def restore(self, saved: Array, steps: int) -> None:
        """Go on from what the simulator's `checkpoint` gave."""
        self._replace("restore", self.simulator.restore(saved.copy(), self.patches), steps)

    def _replace(self, method: str, state: Any, steps: int) -> None:
        old, self.state, self.steps = self.state, self.simulator._returned(method, state), steps
        self.simulator.close(old)

    def _with_walls(self, values: Array) -> Array:
        simulator = self.simulator
        if simulator._exchanges_fields:
            return self.walls.impose(values, self.t)
        name, given = (
            f"The result of {simulator._name}.exchange_for",
            simulator.exchange_for(self.snapshot(), self.patches),
        )
        self.walls.copy(check.shaped(name, given, values.shape, "that of exchange"), values)
        return values

    def _couple(self, u: Array) -> None:
        self.coupled = self._finite(self.coupler.fill(u), u)
        self.gradients = functools.cache(functools.partial(self.coupler.gradient, self.coupled))
        if self.every > 1:
            fresh = self.coupled - self.coupler.isolated(u)
            if self.steps:
                size = float(np.abs(self.coupled).max())
                self.watch.note(self.offsets, fresh, size, self.steps == self.last)
            self.offsets = fresh

    def _finite(self, values: Array, exchanged: Array) -> Array:
        if np.isfinite(values).all():
            return values
        fields = checked_restrict(self.simulator, self.state, self.patches)
        names = [f"exchanged component {k}" for k in range(len(exchanged))]
        where = self.coupler.first_bad(fields, self.simulator.fields)
        where = where or self.coupler.first_bad(exchanged, names) or "the edge values"
        remedy = "couple_every" if self.every > 1 else f"{self.simulator._name}'s time step"
        raise SimulationError(
            f"The solution stops being finite at t = {self.t:.8g} (step {self.steps}), in {where}. "
            f"Reduce {remedy}, or try another coupling."
        )

    def steps_to(self, stop: float) -> float:
        return stop / self.dt - self.steps

    def snapshot(self) -> Array:
        simulator = self.simulator
        if isinstance(simulator, RateSimulator):  # walls act on each member
            u = self.walls.impose(self._finite(self.coupler.fill(self.state), self.state), self.t)
            return checked_restrict(simulator, u, self.patches)
        u = checked_restrict(simulator, self.state, self.patches)
        return self.walls.impose(self._finite(self.coupler.fill(u), u), self.t)

    def stats(self) -> dict[str, Any]:
        counts = {"steps": self.taken, "evaluations": self.taken}
        return {
            "method": "direct",
            **counts,
            "couplings": -(-self.taken // self.every),
            "dt": self.dt,
        }

    def close(self) -> None:
        self.simulator.close(self.state)
