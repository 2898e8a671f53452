"""Stepping a rate with the built-in methods."""

import warnings
from typing import Any

import numpy as np

from eqfree.errors import SimulationError, SimulationWarning
from eqfree.results.recorder import Checkpoint
from eqfree.stepping import kernels as k
from eqfree.stepping import methods
from eqfree.stepping.choice import Chooser
from eqfree.stepping.system import System
from eqfree.stepping.workspace import Workspace, check_first_rate
from eqfree.validation import Array


class Adaptive:
    """Steps that are each within `atol + rtol |y|` in every component, or are all `dt` long."""

    def __init__(
        self,
        system: System,
        y: Array,
        times: Array,
        method: str,
        rtol: float,
        atol: float,
        dt: float | None = None,
    ) -> None:
        self.space = space = Workspace(system, y)
        check_first_rate(system, space.slope(methods.NO_BURST, k.STATE, k.SLOPE))
        size, speed = space.largest(y) + atol / rtol, space.largest(space.rows[k.SLOPE])
        first = 1e-3 * min(times[-1] or 1.0, size / speed if speed else np.inf)
        space.clock[k.STEP] = dt or first
        self.chooser = Chooser(space, method, times, rtol, atol)
        if dt:  # an error as large as the solution can only be an instability
            scale = max(size, speed * dt)
            self.chooser.method = methods.build(method, 1.0, scale)._replace(longest=dt, fixed=True)

    @property
    def t(self) -> float:
        return self.space.t

    def reachable(self, t: float) -> float:
        return t

    @property
    def _tries(self) -> int:
        return int(self.space.clock[k.STEPS] + self.space.clock[k.REJECTED])

    def advance(self, stop: float, tries: int) -> bool:
        last = self._tries + tries
        while self.t < stop and self._tries < last and not self.chooser.gave_up:
            self._to_next_review(stop, last - self._tries)
        return self.t >= stop

    def _to_next_review(self, stop: float, tries: int) -> None:
        space, chooser, memory, done = self.space, self.chooser, self.chooser.memory, self._tries
        if done >= memory.next_review:
            chooser.review(done)
        began = self.t
        moving = space.march(chooser.method, stop, min(tries, memory.next_review - done))
        if self.t > began:
            memory.covered[memory.name] = memory.covered.get(memory.name, 0.0) + self.t - began
        if self.t == chooser.end > began and chooser.wanted not in ("auto", *memory.covered):
            warnings.warn(
                f"method={chooser.wanted!r} could not meet the tolerance, so rk45 took every step. "
                "Leave method out, or use smaller patches or a larger rtol.",
                SimulationWarning,
                stacklevel=2,
            )
        if not moving:
            where = f"at t = {self.t:.8g}, in {space.culprit(chooser.method)}"
            raise SimulationError(
                f"The solution blows up {where}. Use a shorter dt, or leave it out."
                if chooser.method.fixed
                else f"The solution blows up, or its rate stops being finite, {where}: the time "
                "step has shrunk to nothing. Check the rate's signs and parameters, or try "
                "another coupling."
            )

    def steps_to(self, stop: float) -> float:
        method, steps = self.chooser.method, self.space.clock[k.STEPS]
        if method.fixed:
            return (stop - self.t) / method.longest
        return float(steps * (stop - self.t) / self.t) if steps >= 10_000 else 0.0

    def snapshot(self) -> Array:
        return self.space.system.snapshot(self.t, self.space.y)

    def stats(self) -> dict[str, Any]:
        steps, rejected, evaluations = map(int, self.space.clock[k.STEPS : k.EVALUATIONS + 1])
        memory = self.chooser.memory
        stiffness = self.chooser.stiffness
        return {
            "method": max(memory.covered, key=memory.covered.__getitem__, default=memory.name),
            "time_covered": dict(memory.covered),
            "steps": steps,
            "rejected": rejected,
            "evaluations": evaluations,
            "stiffness": stiffness and stiffness.radius,
        }

    def checkpoint(self) -> Checkpoint:
        space, shape = self.space, self.space.system.shape
        arrays = {"state": space.y.reshape(shape), "slope": space.rows[k.SLOPE].reshape(shape)}
        return Checkpoint(arrays, {"clock": space.clock.tolist(), **self.chooser.checkpoint()})

    def resume(self, saved: Checkpoint) -> None:
        self.space.y[:] = saved.arrays["state"].ravel()
        self.space.rows[k.SLOPE] = saved.arrays["slope"].ravel()
        self.space.clock[:] = saved.values["clock"]
        self.chooser.resume(saved.values)

    def close(self) -> None:
        pass
