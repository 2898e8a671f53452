"""Stepping a simulator that takes its own steps."""

import functools
import itertools
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.coupler import Coupler
from eqfree.coupling.walls import Walls
from eqfree.errors import SimulationError
from eqfree.results.recorder import Checkpoint
from eqfree.simulator.base import MicroSimulator, RateSimulator, checked_exchange, checked_restrict
from eqfree.simulator.patches import Edges, Patches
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
        self.walls, self.team = Walls(coupler.walls, patches), coupler.team
        if self.team.largest(self.dt) != self.dt:
            raise ValueError(f"{simulator._name}.time_step differs between patches, but must not.")
        self.every = couple_every
        self.watch = IntervalWatch(couple_every, patches.points, coupler.coupling)
        # Ranks must find gradients together, so they do it in advance, unless none wants them.
        self.wants_gradients: bool | None = None if self.team.size > 1 else False
        self.asked = False
        if not span <= self.dt * 2.0**62:
            raise ValueError(
                f"{simulator._name}'s time step, {self.dt:g}, is too short ever to reach "
                f"t = {span:g}. Check t_end, or use larger patches (a larger ratio or dx)."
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
        if self.coupler.walls:
            values = self._with_walls(values.copy())

        @functools.cache
        def gradients(axis: int, side: int) -> Array:
            if self.team.size > 1 and self.wants_gradients is False:
                raise RuntimeError(
                    "Under MPI, a simulator that takes gradients must from its first step."
                )
            self.asked = True
            return self.walls.with_gradient(self.gradients(axis, side), values, (axis, side))

        edges = Edges(values.copy(), gradients, len(self.patches.dx))  # it may be written to
        state = self.simulator.advance(self.state, edges, self.t, self.dt, self.patches)
        self.state = self.simulator._returned("advance", state)
        if self.wants_gradients is None:
            self.wants_gradients = bool(self.team.largest(float(self.asked)))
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
        name = f"The result of {simulator._name}.exchange_for"
        given = simulator.exchange_for(self.snapshot(), self.patches)
        self.walls.copy(check.shaped(name, given, values.shape, "that of exchange"), values)
        return values

    def _couple(self, u: Array) -> None:
        self._hold(self._finite(self.coupler.fill(u), u))
        if self.every > 1:
            fresh = self.coupled - self.coupler.isolated(u)
            if self.steps:
                self.watch.note(
                    self.offsets, fresh, self.coupled, self.team, self.steps == self.last
                )
            self.offsets = fresh

    def _hold(self, coupled: Array) -> None:
        self.coupled = coupled
        self.gradients = functools.cache(functools.partial(self.coupler.gradient, coupled))
        if self.wants_gradients is not False:
            for axis, side in itertools.product(range(len(self.patches.dx)), (-1, 1)):
                self.gradients(axis, side)

    def checkpoint(self) -> Checkpoint:
        state = np.asarray(self.simulator.checkpoint(self.state, self.patches))
        if state.dtype.kind not in "biuf" or state.shape[-1:] != (len(self.patches),):
            raise ValueError(
                f"{self.simulator._name}.checkpoint gives {state.dtype} of shape {state.shape}, "
                f"but must give real numbers whose last axis is the batch of {len(self.patches)}."
            )
        arrays = {"state": state}
        if self.team.largest(float("rng" in vars(self.patches))):
            arrays["streams"] = self.patches._stream_states()
        if self.every > 1 and self.steps:
            arrays |= {"coupled": self.coupled, "offsets": self.offsets}
        watch = [self.watch.streak, self.watch.worst, self.watch.warned]
        return Checkpoint(arrays, {"steps": self.steps, "taken": self.taken, "watch": watch})

    def resume(self, saved: Checkpoint) -> None:
        arrays, values = saved
        self.restore(arrays["state"], values["steps"])
        if "streams" in arrays:
            self.patches._set_stream_states(arrays["streams"])
        if "coupled" in arrays:
            self._hold(arrays["coupled"])
            self.offsets = arrays["offsets"]
        self.taken = values["taken"]
        self.watch.streak, self.watch.worst, self.watch.warned = values["watch"]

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
