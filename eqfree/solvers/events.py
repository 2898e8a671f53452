"""Ending a run where a function of the macroscale changes sign."""

import math
import numbers
from collections.abc import Callable

import numpy as np

from eqfree.solvers.integrator import Integrator
from eqfree.solvers.loop import Callback, Loop, macro_of
from eqfree.validation import Array

Condition = Callable[[float, Array], float]


class Event(Callback):
    """Looks after every step. It locates a change by taking that step again, shorter.

    The run ends just beyond the change. A function that starts at zero gets its sign when it first
    leaves zero.
    """

    every_step = True

    def __init__(self, condition: Condition) -> None:
        self.condition = condition

    def start(self, loop: Loop) -> None:
        self.value = value_of(self.condition, loop.integrator)
        loop.notes["stopped"] = loop.stopped

    def before(self, loop: Loop) -> None:
        self.t, self.rewind = loop.integrator.t, loop.integrator.mark()

    def after(self, loop: Loop) -> None:
        integrator = loop.integrator
        if integrator.t == self.t:
            return
        value = value_of(self.condition, integrator)
        if not self.value or np.sign(value) == np.sign(self.value):
            self.value = value
            return
        if integrator.t - self.t > 1.5 * integrator.dt:
            self._locate(integrator, value)
        loop.stopped = loop.notes["stopped"] = True

    def _locate(self, integrator: Integrator, last: float) -> None:
        from scipy.optimize import brentq

        end, sign = integrator.t, math.copysign(1, self.value)
        seen = {self.t: abs(self.value), end: sign * last}

        def go_to(t: float) -> None:
            self.rewind()
            while not integrator.advance(t, 1000):
                pass

        def side(t: float) -> float:
            """Positive before the change, and never zero, so that a plateau's start is found."""
            if (t := integrator.reachable(t)) not in seen:
                go_to(t)
                seen[t] = sign * value_of(self.condition, integrator)
            return seen[t] or -1e-12 * seen[self.t]

        within = max(integrator.dt / 2, 1e-9 * (end - self.t), math.ulp(end))
        brentq(side, self.t, end, xtol=within, maxiter=200, disp=False)
        if (t := min(t for t, value in seen.items() if value <= 0)) != integrator.t:
            go_to(t)


def value_of(condition: Condition, integrator: Integrator) -> float:
    """The user's function now. All ranks get the first one's value, so that they stop together."""
    t = integrator.clock.start + integrator.t
    value = condition(t, macro_of(integrator, integrator.snapshot()))
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(
            f"stop_when must return one number, whose sign changes at the event, but returns "
            f"{value!r:.80}. In place of macro.max() > 2, write macro.max() - 2."
        )
    if math.isnan(value):
        raise ValueError(f"stop_when returns NaN at t = {t:.8g}. Make it a number at every time.")
    return float(integrator.block.comm.everyone(float(np.clip(value, -1e300, 1e300)))[0])
