"""Stepping a rate with the built-in methods, or with a tableau."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.errors import SimulationError, SimulationWarning
from eqfree.parallel.block import Checkpoint
from eqfree.solvers import kernels as k
from eqfree.solvers.choice import Chooser
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.methods import NO_BURST
from eqfree.solvers.solver import Solver
from eqfree.solvers.workspace import Workspace, check_rate
from eqfree.system.base import System
from eqfree.system.clock import Clock
from eqfree.validation import Array


class Adaptive(Integrator):
    """Steps that are each within the tolerance, or are all `dt` long.

    Args:
        atol: Zero makes the tolerance a share of each field's variation.
        forcing: How much the data change each component's rate during the run, if they do.
    """

    def __init__(
        self,
        system: System,
        y: Array,
        clock: Clock,
        method: str | Solver,
        rtol: float,
        atol: float,
        dt: float | None = None,
        forcing: Array | None = None,
    ) -> None:
        self.system, self.clock, self.block, self.fixed = system, clock, system.block, dt
        self.space = Workspace(system, y, clock, len(getattr(method, "b", ())) + 1)
        self.floor, self.relative = atol / rtol, not (atol or dt)
        if forcing is not None and (dt or not atol):
            self.space.expect(forcing)
        self._first_step()
        self.chooser = Chooser(self.space, method, rtol, atol)
        if dt:  # an error as large as the solution's variation can only be an instability
            limits: Any = {"rtol": 2.0, "atol": 0.0, "longest": dt, "fixed": True}
            self.chooser.method = self.chooser.method._replace(**limits)
            self.space.control[k.BRIEF] = np.inf

    def _first_step(self) -> None:
        """A small share of the time in which any field would change by as much as it varies."""
        space, ranges = self.space, self.space.ranges
        if self.relative:
            space.measure_noise()
        check_rate(self.system, self.clock(self.t), rate := space.slope(NO_BURST, k.STATE, k.SLOPE))
        times = (ranges.variation + self.floor) / ranges.largest(rate)
        first = 1e-3 * times[times > 0].min(initial=self.clock.span or 1.0)
        first = max(min(first, space.control[k.STEP] or np.inf), 1e-14 * self.t)
        space.control[k.STEP] = self.fixed or first

    def restart(self) -> None:
        self._first_step()
        self.chooser.restart(self.tries)

    def move(self, system: System, carry: Callable[[Array], Array]) -> None:
        """Go on with the same rate on other patches, to which `carry` brings an array."""
        space, radius = self.space, self.chooser.method.radius
        vectors = space.rows[: k.SLOPE + 1 : k.SLOPE] if radius else space.rows[:1]
        vectors = carry(vectors.reshape(-1, *self.system.shape))
        self.system, self.block = system, system.block
        space.hold(system, vectors[0])
        if radius:
            space.settle(vectors[1], radius)
        space.slope(NO_BURST, k.STATE, k.SLOPE)

    @property
    def t(self) -> float:
        return self.space.t

    @property
    def y(self) -> Array:
        return np.asarray(self.space.y)

    @property
    def tries(self) -> int:
        return int(self.space.control[k.STEPS] + self.space.control[k.REJECTED])

    def advance(self, stop: float, tries: int) -> bool:
        last, chooser, memory = self.tries + tries, self.chooser, self.chooser.memory
        while (began := self.t) < stop and self.tries < last:
            if self.tries >= memory.next_review:
                if self.relative:
                    self.space.measure_noise()
                chooser.review(self.tries)
            moving = self._march(stop, min(last, memory.next_review) - self.tries)
            if self.t > began:
                memory.covered[memory.name] = memory.covered.get(memory.name, 0.0) + self.t - began
            if not moving:
                raise SimulationError(self._failure())
            considered = self.t == self.clock.span and memory.next_analysis > 0
            if considered and chooser.wanted not in ("auto", *memory.covered):
                warnings.warn(
                    f"method={chooser.wanted!r} could not meet the tolerance, so rk45 took every "
                    "step. Leave method out, or use smaller patches or a larger rtol.",
                    SimulationWarning,
                    stacklevel=2,
                )
        return self.t >= stop

    def _march(self, stop: float, tries: int) -> bool:
        return self.space.march(self.chooser.method, stop, tries)

    def _failure(self) -> str:
        where = f"at t = {self.clock.show(self.t)}, in {self.space.culprit(self.chooser.method)}"
        if self.fixed:
            return f"The solution blows up {where}. Use a shorter dt, or leave it out."
        return (
            f"The solution blows up, or its rate stops being finite, {where}: the time step has "
            "shrunk to nothing. Check the rate's signs and parameters, or try another coupling."
        )

    def steps_left(self) -> float:
        return max(super().steps_left(), (self.clock.span - self.t) / (self.fixed or np.inf))

    def snapshot(self) -> Array:
        return self.system.snapshot(self.clock(self.t), self.space.y)

    def stats(self) -> dict[str, Any]:
        steps, rejected, evaluations = map(int, self.space.control[k.STEPS : k.EVALUATIONS + 1])
        memory, stiffness = self.chooser.memory, self.chooser.stiffness
        return {
            "method": max(memory.covered, key=memory.covered.__getitem__, default=memory.name),
            "time_covered": dict(memory.covered),
            "steps": steps,
            "rejected": rejected,
            "evaluations": evaluations,
            "stiffness": stiffness and stiffness.radius,
        }

    def checkpoint(self) -> Checkpoint:
        space, shape = self.space, self.system.shape
        arrays = {"state": space.y.reshape(shape), "slope": space.rows[k.SLOPE].reshape(shape)}
        values = {"clock": space.control[: k.LONGEST].tolist(), "ranges": space.ranges.saved()}
        return Checkpoint(arrays, values | self.chooser.checkpoint())

    def resume(self, saved: Checkpoint) -> None:
        self.space.y[:] = saved.arrays["state"].ravel()
        self.space.rows[k.SLOPE] = saved.arrays["slope"].ravel()
        self.space.control[: k.LONGEST] = saved.values["clock"]
        self.space.ranges.resume(saved.values.get("ranges"), saved.arrays["state"])
        self.chooser.resume(saved.values)
