"""Stepping a rate with a user's `Solver`, under the same control as the built-in methods."""

import copy
import numbers
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.parallel.block import Checkpoint
from eqfree.solvers import kernels as k
from eqfree.solvers.adaptive import Adaptive
from eqfree.solvers.solver import OdeSystem, Solver
from eqfree.system.base import System
from eqfree.system.clock import Clock
from eqfree.validation import Array

Memory = dict[str, Any]


class UserSteps(Adaptive):
    """The solver works on copies, so a step that is rejected leaves no trace."""

    def __init__(self, system: System, y: Array, clock: Clock, solver: Solver, *more: Any) -> None:
        super().__init__(system, y, clock, solver, *more)
        self.solver, self.name, self.ode = solver, type(solver).__name__, OdeSystem(system, clock)
        self.checked = self.space.ranges.variation
        self._init()

    def restart(self) -> None:
        super().restart()
        self._init()

    def _init(self) -> None:
        t = self.clock.start + self.t
        self.memory = self._checked(self.solver.init(self.ode, t, self.space.y.copy()))

    def _march(self, stop: float, tries: int) -> bool:
        space, method = self.space, self.chooser.method
        for _ in range(tries):
            if self.t >= stop:
                break
            if not (h := float(k.next_step(method, space.control, stop))):
                return False
            space.rows[k.TRIAL], space.rows[k.SLOPE], memory = self._trial(h, stop)
            terms = (k.STATE, k.TRIAL), (k.SLOPE,), (1.0,), 1.0
            error = k.scaled(space.timed(), method, space.work, space.control, h, *terms)
            if k.judge(method, space.control, h, stop, error):
                k.widen(space.ranges.table)
                space.y[:], self.memory = space.rows[k.TRIAL], memory
            elif self.fixed:
                return False
        space.control[k.EVALUATIONS] += self.ode.evaluations
        self.ode.evaluations = 0
        return True

    def _trial(self, h: float, stop: float) -> tuple[Array, Any, Memory]:
        """The new state, its error and the new memory."""
        t, y = self.clock.start + self.t, self.space.y
        new, error, memory = self._step(t, y, h, self.memory)
        if error is not None:
            return new, error, memory
        if self.fixed:  # look for an instability only where the state has grown, or is wanted
            variation = self.space.ranges.variation
            if (variation <= 2 * self.checked).all() and h < stop - self.t:
                return new, 0.0, memory
            self.checked = variation
        half, _, finer = self._step(t, y, h / 2, self.memory)
        both, _, finer = self._step(t + h / 2, half, h / 2, finer)
        if self.fixed:
            return new, 8 * (both - new) * self._amplifies(t, y, h, both - new), memory
        return both, (both - new) / (2**self.solver.order - 1), finer

    def _amplifies(self, t: float, y: Array, h: float, error: Array) -> bool:
        """Whether further steps would make an error grow. A start from rest is not so."""
        calm: list[Any] = [y, self.memory]
        disturbed: list[Any] = [y + 1e-3 * error, self.memory]
        sizes, ranges = [], self.space.ranges
        if (ranges.largest(error) <= 1e-2 * ranges.variation + 1e-13 * ranges.size).all():
            return False
        for _ in range(6):
            for state in calm, disturbed:
                state[:] = self._step(t, state[0], h, state[1])[::2]
            sizes.append(ranges.largest(disturbed[0] - calm[0]))
        scales = ranges.variation + ranges.largest(error) + 1e-300
        shares = np.max(np.array(sizes) / scales, axis=1)
        return not shares[-1] <= 1.1 * shares[1]

    def _step(self, t: float, y: Array, h: float, memory: Memory) -> tuple[Array, Any, Memory]:
        memory = {name: copy.copy(value) for name, value in memory.items()}
        result = self.solver.step(self.ode, t, y.copy(), h, memory)
        parts = result if isinstance(result, tuple) and len(result) == 2 else (result,)
        name = f"The result of {self.name}.step"
        layout = "that of y, which an error estimate must have too"
        new, *error = (check.shaped(name, part, y.shape, layout).copy() for part in parts)
        return new, error[0] if error else None, self._checked(memory)

    def _checked(self, memory: Any) -> Memory:
        if not isinstance(memory, dict):
            raise TypeError(f"{self.name}.init must return a dict, but returns {memory!r:.80}.")
        for name, value in memory.items():
            vector = isinstance(value, np.ndarray) and value.shape == self.space.y.shape
            if not (vector or isinstance(value, numbers.Real | np.bool_ | None)):
                raise TypeError(
                    f"{self.name}'s memory[{name!r}] is {value!r:.80}, but must be a number, None "
                    "or an array shaped like y. Keep what you can compute again, such as a "
                    "factorised matrix, on the solver itself."
                )
        return {name: copy.copy(value) for name, value in memory.items()}

    def checkpoint(self) -> Checkpoint:
        arrays, values = super().checkpoint()
        values["solver"] = kept = list(map(list, self.memory.items()))
        for place, pair in enumerate(kept):
            if isinstance(pair[1], np.ndarray):
                arrays[f"solver{place}"], pair[1] = pair[1].reshape(self.system.shape), None
        return Checkpoint(arrays, values)

    def resume(self, saved: Checkpoint) -> None:
        super().resume(saved)
        self.memory, self.ode.evaluations = {}, 0
        for place, (name, value) in enumerate(saved.values["solver"]):
            array = saved.arrays.get(f"solver{place}")
            self.memory[name] = value if array is None else array.ravel()
