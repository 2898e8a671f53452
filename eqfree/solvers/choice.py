"""Choosing a rate's method as the run goes.

A run starts with rk45, which resolves any initial transient. At intervals its cost per unit time
is compared with what each other method offers, given the stiffness and the step that the method
achieved when last tried. Decisions rest on counts, not timings, so a run repeats exactly.
"""

import math
import sys
import warnings
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.solvers import kernels as k
from eqfree.solvers import methods
from eqfree.solvers.methods import NO_BURST, Stiffness
from eqfree.solvers.solver import Solver
from eqfree.solvers.workspace import Workspace
from eqfree.validation import EPSILON, Array

STIFF = ("chebyshev", "projective2", "projective4")
_WORTH_A_LOOK = 1000  # evaluations still to come
_HEADROOM = 3  # a burst is designed for steps this much longer than expected
# The step that accuracy allows on a smooth solution, as a share of the run: a factor, and a power
# of rtol. Only their ratios matter, when one method's step is judged from another's.
_USUAL = {"second": (1.25, 1 / 2), "fourth": (0.45, 1 / 4), "implicit": (0.1, 1 / 5)}
_OUTDATED = 30  # a step so much shorter than another order's implies was found in a transient
_PREFERENCE = 100  # a method that the user named gives way only when its steps have collapsed


class _Candidate(NamedTuple):
    name: str
    cost: float  # evaluations per unit time
    step: float
    longest: float = math.inf
    burst: Array = NO_BURST


@dataclass
class Memory:
    """What the choice has learnt so far."""

    name: str
    reach: dict[str, float]  # the step that accuracy allows, by order; optimistic until tried
    covered: dict[str, float] = field(default_factory=dict)  # time, by method
    slow_radius: float = 0.0
    interval: int = 8
    next_review: int = 8
    next_analysis: int = 0
    rejected: int = 0
    warned: bool = False


class Chooser:
    """Holds the current method, and changes it in `review`."""

    def __init__(self, space: Workspace, method: str | Solver, rtol: float, atol: float) -> None:
        self.space, self.rtol, self.atol, clock = space, rtol, atol, space.clock
        self.own = None if isinstance(method, str) else method
        self.wanted = wanted = method if isinstance(method, str) else type(method).__name__
        self.chooses, self.end = not self.own and wanted in ("auto", *STIFF), clock.span
        stops = len(clock.times) - 1 + len(clock.stops)
        stops += sum(0 < t - clock.start < self.end for t in clock.breaks)
        self.spacing = min(self.end / max(1, stops), clock.longest)
        reach = {"second": self.end / 30, "fourth": self.end / 10}
        self.memory = Memory("rk45" if self.chooses else wanted, reach)
        self.method = self._build(self.memory.name)
        self.stiffness: Stiffness | None = None
        if self.chooses and wanted.startswith("projective") and self.end > 0:
            self._analyse(math.inf)
            if not (self.stiffness and self.stiffness.damper):
                raise ValueError(
                    f"method={wanted!r} needs fast, damped modes well apart from the slow ones, "
                    "and this system has no such gap. Leave method out, or use smaller patches."
                )

    def _build(self, name: str, *more: Any) -> k.Method:
        return methods.build(self.own or methods.FORMULAS[name][0], self.rtol, self.atol, *more)

    def restart(self, tries: int) -> None:
        """A jump in the data starts a new transient."""
        if self.chooses:
            memory, self.method = self.memory, self._build("rk45")
            memory.name, memory.interval, memory.next_review = "rk45", 8, tries + 8

    def review(self, tries: int) -> None:
        """Reconsider the method, after this many trial steps in all."""
        memory, control = self.memory, self.space.control
        if not self.chooses:
            memory.next_review = tries + min(2 * tries + 8, 1024)
            return
        step, rejected = float(control[k.STEP]), int(control[k.REJECTED])
        stiff = memory.name != "rk45"
        troubled = stiff and rejected - memory.rejected > 1 + memory.interval // 8
        longest = min(max(24, tries // 16), 1024) if stiff else 1024
        memory.rejected, memory.interval = rejected, min(2 * memory.interval, longest)
        if stiff:  # when one order's step grows, the solution has calmed for the other too
            growth = step / memory.reach[_order(memory.name)] if memory.interval > 12 else 1
            memory.reach = {o: reach * max(1.1, growth) for o, reach in memory.reach.items()}
            memory.reach[_order(memory.name)] = step
            for order, reach in memory.reach.items():
                implied = step * self.usual_step(order) / self.usual_step(_order(memory.name))
                memory.reach[order] = implied if implied > _OUTDATED * reach else reach
        else:  # a method that was tried during a transient gets another turn
            hope = 1 + memory.interval / 256
            memory.reach = {o: min(reach * hope, self.end) for o, reach in memory.reach.items()}
        taken = min(step, self.method.longest, self.spacing)
        cost = methods.cost(memory.name, taken, self.method.radius, self.method.burst)
        to_come = cost * (self.end - self.space.t)
        free = self.wanted == "auto"
        if not free or stiff or to_come > _WORTH_A_LOOK:
            if troubled or tries >= memory.next_analysis:
                self._analyse(to_come / 4 if free else math.inf)
                memory.next_analysis = 4 * tries + 100
            # Where accuracy limits an explicit step, and not stability, nothing does better.
            if self.stiffness and (stiff or not free or step * self.stiffness.radius > 1):
                self._choose(self.stiffness, cost, step, troubled)
        memory.next_review = tries + memory.interval

    def usual_step(self, order: str) -> float:
        """For a smooth solution, by `"second"` or `"fourth"` order, or by `"implicit"` steps."""
        factor, power = _USUAL[order]
        return float(self.end * factor * min(self.rtol, 1e-3) ** power)

    def _beside(self, name: str) -> float:
        """A method's step, as a multiple of an implicit one."""
        order = "fourth" if name == "rk45" else _order(name)
        return self.usual_step(order) / self.usual_step("implicit")

    def implicit_step(self) -> float:
        """The longest step that backward differences may hope for, to judge by the present one.

        A step that stability limits says nothing of that, and then this is infinite.
        """
        name, method, step = self.memory.name, self.method, float(self.space.control[k.STEP])
        radius = method.radius or (self.stiffness.radius if self.stiffness else 0.0)
        stable = method.longest / 2 if name in ("chebyshev", "projective2") else 1 / radius
        return math.inf if step > stable else 4 * step / self._beside(name)

    def cost_beside(self, implicit_step: float) -> float:
        """Evaluations per unit time of the present method, where implicit steps are this long."""
        name, method = self.memory.name, self.method
        step = min(implicit_step * self._beside(name), self.spacing)
        radius = method.radius or (self.stiffness.radius if self.stiffness else 0.0)
        step = step if len(method.burst) else min(step, method.longest)  # a burst can be redesigned
        return methods.cost(name, step, radius, method.burst)

    def cheapest(self) -> float:
        """The same on a smooth solution, for the cheapest method that the stiffness may allow."""
        assert self.stiffness
        others = (
            self._candidate(name, self.stiffness, self.usual_step(_order(name))).cost
            for name in (*STIFF, *["rk4"] * self.stiffness.undamped)
        )
        return min(self.cost_beside(self.usual_step("implicit")), *others)

    def checkpoint(self) -> dict[str, Any]:
        method, known = self.method, self.stiffness
        numbers = {
            name: getattr(method, name) for name in ("radius", "noise", "rtol", "atol", "fixed")
        }
        numbers["longest"] = min(method.longest, sys.float_info.max)  # JSON has no infinity
        spectrum = known and [
            known.eigenvalues.real.tolist(),
            known.eigenvalues.imag.tolist(),
            known.span,
        ]
        return {
            "memory": asdict(self.memory),
            "method": numbers,
            "burst": method.burst.tolist(),
            "spectrum": spectrum,
        }

    def resume(self, saved: dict[str, Any]) -> None:
        self.memory = Memory(**saved["memory"])
        burst = np.array(saved["burst"], float).reshape(-1, 2)
        self.method = self._build(self.memory.name, burst)._replace(**saved["method"])
        if self.method.longest == sys.float_info.max:
            self.method = self.method._replace(longest=math.inf)
        if spectrum := saved["spectrum"]:
            self.stiffness = Stiffness(
                np.array(spectrum[0]) + 1j * np.array(spectrum[1]), spectrum[2]
            )

    def _choose(self, stiffness: Stiffness, cost: float, step: float, troubled: bool) -> None:
        name, free = self.memory.name, self.wanted == "auto"
        self._check_rounding(stiffness, step)
        # Beyond this step rk45 amplifies waves, too gently for its error estimate to notice.
        longest = 0.9 / stiffness.radius if stiffness.undamped else math.inf
        if name != "rk45" or step > longest:
            cost = methods.cost("rk45", min(self.spacing, longest), stiffness.radius, NO_BURST)
        candidates = [
            _Candidate("rk45", cost * (1 if free else _PREFERENCE), 4 / stiffness.radius, longest)
        ]
        others = [*STIFF, *["rk4"] * stiffness.undamped] if free else [self.wanted]
        candidates += [self._candidate(other, stiffness) for other in others]
        # The present method is favoured, so that nearly equal costs do not cause constant changes.
        candidates.sort(key=lambda one: one.cost * (0.8 if one.name == name else 1))
        # A projective method may have to wait for the fast modes to decay. Then the next is tried.
        for best in candidates:
            outgrown = best.step > self.method.longest and best.longest > 1.5 * self.method.longest
            wasteful = len(self.method.burst) > len(best.burst) + 2
            unstable = best.name == "rk45" and longest < self.method.longest
            if not (best.name != name or troubled or outgrown or wasteful or unstable):
                return
            if self._adopt(best, stiffness, troubled or outgrown) or best.name == name:
                return

    def _analyse(self, budget: float) -> None:
        space = self.space
        span = self.end if space.system.has_gap else 1e-300
        eigenvalues = space.system.fast_eigenvalues(space.clock(space.t), space.y, budget)
        if eigenvalues is None:  # take them to be real, with no gap: the measured cost will tell
            eigenvalues, span = np.array([-space.spectral_radius(NO_BURST) + 0j]), 1e-300
        stiffness = Stiffness(eigenvalues, span)
        self.stiffness = stiffness if 0 < stiffness.radius < math.inf else None

    def _candidate(self, name: str, stiffness: Stiffness, reach: float = 0.0) -> _Candidate:
        step = min(reach or self.memory.reach[_order(name)], self.spacing)
        radius = self.memory.slow_radius
        if name == "rk4":
            longest, radius = 2.5 / stiffness.radius, 0.0
            burst: Array | None = NO_BURST
        elif name == "chebyshev":
            longest, radius = stiffness.longest_chebyshev_step, 1.2 * stiffness.radius
            burst = NO_BURST if longest else None
        else:
            longest = min(_HEADROOM * step, methods.longest_stable_step(name, radius))
            burst = stiffness.damper.burst(longest, self.rtol) if stiffness.damper else None
        if burst is None:
            return _Candidate(name, math.inf, step)
        step = min(step, longest)
        return _Candidate(name, methods.cost(name, step, radius, burst), step, longest, burst)

    def _adopt(self, candidate: _Candidate, stiffness: Stiffness, measure: bool) -> bool:
        space, memory, burst = self.space, self.memory, candidate.burst
        noise = EPSILON * stiffness.radius
        method = self._build(candidate.name, burst, noise)
        space.slope(burst, k.STATE, k.SLOPE + 1)
        if len(burst):
            # At its stability limit, rk45 itself keeps fast modes alive at about the tolerance.
            as_asked = method._replace(rtol=self.rtol, atol=self.atol)
            if not space.defect(as_asked, candidate.step) <= 4:
                return False  # the fast modes are still alive, and are part of the answer
            space.y[:] = space.rows[k.RELAXED]
        space.rows[k.SLOPE] = space.rows[k.SLOPE + 1]
        radius = 0.0
        if candidate.name == "chebyshev":
            radius = max(space.spectral_radius(burst), 1.1 * stiffness.radius)
        elif len(burst):
            if measure or not memory.slow_radius:
                memory.slow_radius = space.spectral_radius(burst)
            radius = memory.slow_radius
        longest = min(candidate.longest, methods.longest_stable_step(candidate.name, radius))
        self.method = method._replace(radius=radius, longest=longest)
        if candidate.name != memory.name:
            space.control[[k.STEP, k.LAST_ERROR]] = candidate.step / 4, 1
        memory.name, memory.interval = candidate.name, 6
        return True

    def _check_rounding(self, stiffness: Stiffness, step: float) -> None:
        """The rate's rounding error is about ε/dx², and acts over the macroscale's time."""
        error = EPSILON * stiffness.radius / 8 * min(self.end, 50 * step)
        if error > self.rtol and not self.memory.warned:
            self.memory.warned = True
            warnings.warn(
                f"The patches are so small that rounding, about ε/dx², can cause errors of "
                f"{error:.0e}, above rtol={self.rtol:g}. Use a larger ratio, dx or rtol.",
                SimulationWarning,
                stacklevel=2,
            )


def _order(name: str) -> str:
    return "fourth" if name.endswith("4") else "second"
