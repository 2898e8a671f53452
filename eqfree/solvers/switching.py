"""Changing between explicit steps and backward differences, by what each costs.

All costs are counts of operations times the weights in `system/costs.py`, so a run repeats exactly,
with a store or without and on any ranks. The *price* is the estimated cost of finishing the run
implicitly, if its solution is smooth.

1. Implicit steps are tried if stiffness is what makes the explicit ones costly, and finishing
   explicitly would cost twice the price. A transient overstates that cost, so the run first spends
   half the price on explicit steps, unless these would be dearer even on a smooth solution.
   Fast waves are never damped unless they are within the tolerance. A Jacobian shows whether they
   are, and how fast the rest of the solution changes, so with waves it is taken before deciding.
2. They are given up once they have fallen half the price behind the explicit method. If they never
   gained, the next trial waits four times as long, so failed trials are a small part of a run.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.parallel.block import Checkpoint
from eqfree.solvers import kernels as k
from eqfree.solvers.adaptive import Adaptive
from eqfree.solvers.backward import COUNTS, Backward
from eqfree.solvers.integrator import Integrator
from eqfree.system.costs import Costs
from eqfree.validation import Array

_MEMORY = 2**28  # the most values (2 GiB) that `"auto"` lets an implicit solver hold
_TIGHTER = 0.1  # backward differences do not extrapolate, so this makes their errors as small
_LEFT_ALIVE = 4  # tolerances: how large an explicit method may leave the fastest modes


@dataclass
class _Record:
    """The state of the choice between the two methods, as a checkpoint stores it."""

    earlier: dict[str, int]  # the counts of the implicit stretches that are over
    covered: float = 0.0  # by those
    began: float = 0.0  # the present stretch
    next_review: int = 9  # in explicit trial steps
    reviewed: tuple[float, int] = (0.0, 0)  # the time and the evaluations at the last review
    since: int = 0  # the evaluations when explicit steps last began
    patience: float = 0.5  # the share of the price to spend before a trial
    price: float = 0.0
    rival: float = 0.0  # explicit evaluations per unit time, as last measured
    gain: float = 0.0  # over explicit steps, in this stretch
    best: float = 0.0  # the largest gain so far


class Switching(Integrator):
    """The method `"auto"`; or if `always` is set, backward differences from start to end."""

    def __init__(self, explicit: Adaptive, always: bool = False) -> None:
        self.explicit, self.always, self.system = explicit, always, explicit.system
        self.clock, self.block = explicit.clock, explicit.block
        self.record = _Record(dict.fromkeys(COUNTS, 0))
        self.implicit: Backward | None = None
        if always:
            if costs := self.system.costs:
                check.fits_in_memory("BDF's linear solver", costs.memory, "Leave method out.")
            self._go_over()

    @property
    def _active(self) -> Adaptive | Backward:
        return self.implicit or self.explicit

    @property
    def t(self) -> float:
        return self._active.t

    @property
    def is_implicit(self) -> bool:
        return self.implicit is not None

    @property
    def y(self) -> Array:
        return self._active.y

    def snapshot(self) -> Array:
        return self._active.snapshot()

    def restart(self) -> None:
        self._active.restart()

    def advance(self, stop: float, tries: int) -> bool:
        explicit = self.explicit
        while tries > 0 and self.t < stop:
            if not self.implicit and explicit.tries >= self.record.next_review:
                self._review()
            if self.implicit:
                self._implicit_step(self.implicit, stop)
                tries -= 1
            else:
                allowed = min(tries, self.record.next_review - explicit.tries)
                explicit.advance(stop, allowed)
                tries -= allowed
        return self.t >= stop

    def _review(self) -> None:
        """Decide whether to try implicit steps (rule 1), once the stiffness is known."""
        record, chooser, tries = self.record, self.explicit.chooser, self.explicit.tries
        (then, before), evaluations = record.reviewed, self._evaluations
        record.reviewed = self.t, evaluations
        record.next_review = tries + (4 + tries // 8 if chooser.stiffness else 8 + tries // 2)
        if not (chooser.stiffness and self.t > then):
            return
        costs, left = self.system.costs, self.clock.span - self.t
        if costs is None or costs.memory > _MEMORY:
            record.next_review = 2**62
            return
        if chooser.stiffness.growth * chooser.usual_step("implicit") > 0.5:
            return  # long implicit steps would damp an instability, and so hide it
        rival, waves = (evaluations - before) / (self.t - then), chooser.stiffness.undamped
        if waves:  # stability sets the step, once it has grown that far
            rival = min(rival, chooser.cheapest())
        price, per_time = self._price(costs, 0.0), rival * costs.evaluation
        least = self._price(costs, math.inf) if waves else price
        if per_time < max(2 * least / left, costs.typical_step / chooser.implicit_step()):
            return
        waited = (evaluations - record.since) * costs.evaluation > record.patience * least
        first = not record.earlier["evaluations"]
        if not (waited or (first and chooser.cheapest() * costs.evaluation * left > least)):
            return
        record.price, record.rival, implicit = price, rival, self._go_over()
        step = min(costs.typical_step / per_time, chooser.usual_step("implicit") / 10)
        calm = implicit.relax(step, _LEFT_ALIVE * chooser.rtol / implicit.rtol)
        if waves and not (calm and per_time * left > 2 * self._price(costs, implicit.time_scale())):
            self._go_back(implicit)

    def _price(self, costs: Costs, time_scale: float) -> float:
        """The estimated cost of finishing implicitly. A long `time_scale` allows longer steps."""
        chooser, span = self.explicit.chooser, self.clock.span
        step = min(chooser.usual_step("implicit") * max(1, time_scale / span), chooser.spacing)
        return 2 * costs.jacobian + costs.typical_step * (10 + (span - self.t) / step)

    def _implicit_step(self, implicit: Backward, stop: float) -> None:
        """Take one trial step, and decide whether to return to explicit steps (rule 2)."""
        record, costs, control = self.record, self.system.costs, implicit.control
        then, spent = self.t, _spent(implicit, costs) if costs else 0.0
        implicit.advance(stop, 1)
        if self.t > then and control.steps % 16 == 1:
            self._measure_noise(implicit)
        if self.always or costs is None:
            return
        if step := self.t - then:
            rival = min(record.rival, self.explicit.chooser.cost_beside(max(step, control.step)))
            record.gain += rival * costs.evaluation * step
        record.gain -= _spent(implicit, costs) - spent
        record.best = max(record.best, record.gain)
        if record.gain < record.best - record.price / 2 - 2 * costs.jacobian and self.t < stop:
            self._go_back(implicit)

    @property
    def _evaluations(self) -> int:
        return int(self.explicit.space.control[k.EVALUATIONS])

    def _hand_back(self) -> None:
        space = self.explicit.space
        space.y[:], space.control[k.TIME] = self.y, self.t

    def _measure_noise(self, implicit: Backward) -> None:
        if self.explicit.relative:
            self._hand_back()
            implicit.filter_noise(self.explicit.space.measure_noise())

    def _go_over(self) -> Backward:
        record, chooser, space = self.record, self.explicit.chooser, self.explicit.space
        share = max(_TIGHTER, min(1.0, 1e-13 / chooser.rtol))
        tolerances = share * chooser.rtol, share * chooser.atol, space.ranges.variation
        self.implicit = Backward(self.system, space.y, self.clock, *tolerances, space.t)
        self.implicit.ranges = space.ranges
        record.began, record.gain, record.best = space.t, 0.0, 0.0
        return self.implicit

    def _go_back(self, implicit: Backward) -> None:
        record, counts = self.record, implicit.stats()
        record.earlier = {name: record.earlier[name] + counts[name] for name in COUNTS}
        record.covered += self.t - record.began
        record.patience = 0.5 if record.gain > 0 else 4 * record.patience
        if implicit.control.steps:
            self._hand_back()
            self.explicit.restart()
        self.implicit = None
        record.reviewed, record.since = (self.t, self._evaluations), self._evaluations
        record.next_review = self.explicit.tries + 9

    def stats(self) -> dict[str, Any]:
        stats, record = self.explicit.stats(), self.record
        now = self.implicit.stats() if self.implicit else {}
        if not (now or record.earlier["evaluations"]):
            return stats
        stats |= {n: stats.get(n, 0) + record.earlier[n] + now.get(n, 0) for n in COUNTS}
        covered = stats["time_covered"]
        if now or record.covered:
            covered["BDF"] = record.covered + (self.t - record.began if now else 0.0)
        return stats | {"method": max(covered, key=covered.get)}

    def checkpoint(self) -> Checkpoint:
        arrays, values = self.explicit.checkpoint()
        if self.implicit:
            arrays, values["implicit"] = self.implicit.checkpoint()
        return Checkpoint(arrays, values | {"switching": asdict(self.record)})

    def resume(self, saved: Checkpoint) -> None:
        arrays, values = saved
        if "implicit" in values:
            implicit = self.implicit or self._go_over()
            implicit.resume(Checkpoint(arrays, values["implicit"]))
            state = implicit.y.reshape(self.system.shape)
            arrays = {"state": state, "slope": np.zeros(state.shape)}
        else:
            self.implicit = None
        self.explicit.resume(Checkpoint(arrays, values))
        if "switching" in values:
            self.record = _Record(**values["switching"])
        else:  # as in a store of release 0.1.0
            self.record.reviewed = self.t, self._evaluations
            self.record.next_review = self.explicit.tries + 9


def _spent(implicit: Backward, costs: Costs) -> float:
    c = implicit.control
    return (
        c.evaluations * costs.evaluation
        + (c.steps + c.rejected) * costs.step
        + c.jacobians * costs.jacobian
        + c.factorisations * costs.factorisation
        + c.solves * costs.solve
        + c.iterations * costs.iteration
    )
