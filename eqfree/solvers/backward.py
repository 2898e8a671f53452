"""Backward differences of orders 1 to 5, which as a rule need one evaluation of the rate a step.

Unlike SciPy's, this can be checkpointed and shared between ranks. Its coefficients come from the
times of the last few steps, so it can land on any time.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from eqfree.coupling.weights import lagrange_weights
from eqfree.errors import SimulationError
from eqfree.parallel.block import Checkpoint
from eqfree.solvers import kernels as k
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.ranges import Ranges
from eqfree.solvers.staleness import has_fallen, sampled_stiffness
from eqfree.solvers.workspace import check_rate
from eqfree.system.base import System
from eqfree.system.clock import Clock
from eqfree.validation import EPSILON, Array

COUNTS = ("steps", "rejected", "evaluations", "jacobians")  # those that a run reports
_HIGHEST = 5  # order: the sixth is barely stable, and higher ones are unstable
_NEWTON = 0.1  # the share of the tolerance that Newton's method may leave


@dataclass
class _Control:
    times: list[float]  # of the recent states, the newest first
    step: float = 0.0
    order: int = 1
    held: int = 0  # steps since either of those changed
    shift: float = 0.0  # at which the Jacobian was last factorised
    contraction: float = 1.0  # of Newton's iteration
    linearised: float = 0.0  # when the Jacobian was taken
    steps: int = 0
    rejected: int = 0
    evaluations: int = 0
    jacobians: int = 0
    factorisations: int = 0
    solves: int = 0
    iterations: int = 0  # within those solves
    counted: bool = False  # whether the present Jacobian has been; a resumed run takes it again


class Backward(Integrator):
    """Steps that are each within the tolerance.

    Args:
        atol: Zero makes the tolerance a share of each field's variation.
        floor: The least variation to assume of each field.
        start: The time of `y`, counted from the start of the run.
    """

    def __init__(
        self,
        system: System,
        y: Array,
        clock: Clock,
        rtol: float,
        atol: float,
        floor: Array,
        start: float = 0.0,
    ) -> None:
        self.system, self.clock, self.block = system, clock, system.block
        self.rtol, self.atol = rtol, atol
        self.ranges = Ranges(y.reshape(system.shape), system.block.comm)
        self.ranges.table[k.FLOOR] = floor
        self.states, self.control = y[None].copy(), _Control([start], linearised=start)
        self._about, self._sizes = y.copy(), self._units()
        self._implicit: Any = None
        self._solve: Any = None
        self.restart()

    @property
    def t(self) -> float:
        return self.control.times[0]

    @property
    def y(self) -> Array:
        return np.asarray(self.states[0])

    def _units(self) -> Array:
        sizes = np.maximum(self.ranges.variation, 1e-6 * self.ranges.size)
        return np.where(sizes > 0, sizes, 1.0)

    def _rate(self, t: float, y: Array) -> Array:
        self.control.evaluations += 1
        return self.system.rate(self.clock(t), y)

    def restart(self) -> None:
        slope = self._rate(self.t, self.states[0])
        check_rate(self.system, self.clock(self.t), slope)
        self._linearise()  # a resumed run could not take a Jacobian from before a break again
        self._begin(slope)

    def _begin(self, slope: Array) -> None:
        c, self.states, self.slope = self.control, self.states[:1], slope
        # The first step is of first order, so its relative error is about (step / time scale)².
        first = 0.3 * math.sqrt(self.rtol) * min(self.time_scale(), self.clock.span)
        c.times, c.order, c.held, c.step = c.times[:1], 1, 0, float(max(first, 1e-14 * self.t))

    def relax(self, h: float, allowed: float) -> bool:
        """Remove the modes that are much faster than 1/h, unless they exceed so many tolerances.

        An explicit method at its limit of stability keeps them alive. With F = (1 − hJ)⁻¹, the
        change (1 − F)² hF f cancels them, and moves the slow modes by only O(h³).
        """
        c, counts = self.control, self.system.counts
        self._take_jacobian()
        c.counted, c.shift, c.factorisations, c.solves = True, 1 / h, 1, 4
        self._solve, counts["iterations"] = self._implicit(c.shift), 0
        change = self._solve(self.slope)
        for _ in range(2):
            change = change - self._solve(change / h)
        if small := self._scaled(change, self.y + change, h) <= allowed:
            slope = self._solve(self._rate(self.t, self.y + change) / h)  # F f: the slow part
            if small := bool(np.isfinite(self.ranges.largest(slope)).all()):
                self.states = self.states + change
                self._begin(slope)
        c.iterations = counts["iterations"]
        return small

    def filter_noise(self, change: Array) -> None:
        """Set the allowance for rounding, from what rounding the state does to the rate.

        Nearly all of that is in the fastest modes, which an implicit step removes.
        """
        noise = self.ranges.largest(self._solve(change)) * self.control.shift
        self.ranges.allow_for_rounding(noise)

    def time_scale(self) -> float:
        """The least time in which a field would change by as much as it varies, at the start."""
        times = self.ranges.variation / self.ranges.largest(self.slope)
        return float(times[times > 0].min(initial=np.inf))

    def move(self, system: System, carry: Callable[[Array], Array]) -> None:
        """Go on with the same rate on other patches, to which `carry` brings an array."""
        vectors = carry(np.vstack([self.slope, self.states]).reshape(-1, *self.system.shape))
        vectors = vectors.reshape(len(vectors), -1)
        self.system, self.block = system, system.block
        self.slope, self.states = vectors[0], vectors[1:]
        self._linearise()

    def advance(self, stop: float, tries: int) -> bool:
        c = self.control
        for _ in range(tries):
            if self.t >= stop:
                break
            count = math.ceil((stop - self.t) / min(c.step, self.clock.longest) * (1 - 1e-9))
            t = stop if count <= 1 else self.t + (stop - self.t) / count
            if not t - self.t > (count > 1) * (4e-16 * self.t + 1e-30 * self.clock.span):
                where = self.system.locate(int(np.abs(self.states[0] - self.states[-1]).argmax()))
                raise SimulationError(
                    f"The solution blows up, or its rate stops being finite, at t = "
                    f"{self.clock.show(self.t)}, in {where}: the time step has shrunk to nothing. "
                    "Check the signs of its terms: a flux runs down the gradient."
                )
            self._try(t)
        return self.t >= stop

    def _try(self, t: float) -> None:
        c, h, now = self.control, t - self.t, self.states[0]
        times, past = np.array(c.times), self.states - now
        if len(times) == 1:  # the slope takes the place of an earlier state
            times, past = np.array([self.t, self.t - h]), np.array([past[0], -h * self.slope])

        def extrapolated(count: int, factors: Any = 1) -> Array:
            weights = lagrange_weights(times[:count], t) * factors
            return np.asarray(sum(w * y for w, y in zip(weights, past, strict=False)))

        def shift(order: int) -> float:
            return float((1 / (t - times[:order])).sum())

        def error(order: int, change: Array) -> float:
            guess = predicted if order == used else extrapolated(order + 1)
            size = self._scaled(change - guess, now + change, h)
            return size / (shift(order) * float(t - times[order]))

        known = extrapolated(c.order, 1 / (t - times[: c.order]))
        used, predicted = c.order, extrapolated(c.order + 1)
        change = self._newton(t, predicted, shift(c.order), known)
        if change is None and c.linearised != self.t:
            self._linearise()
            return
        errors = {c.order: math.inf if change is None else error(c.order, change)}
        if change is None or not errors[c.order] <= 1:
            c.step = h * max(0.2, 0.8 * errors[c.order] ** (-1 / (c.order + 1)))
            c.order, c.held, c.rejected = max(1, c.order - (c.held < 0)), -1, c.rejected + 1
            return
        c.held, c.steps = max(c.held, 0) + 1, c.steps + 1
        if c.held > c.order or errors[c.order] > 0.7:
            others = {max(c.order - 1, 1), min(c.order + 1, _HIGHEST, len(c.times) - 1)}
            errors |= {order: error(order, change) for order in others - {0, c.order}}
            growth = {q: 0.8 * max(e, 1e-10) ** (-1 / (q + 1)) for q, e in errors.items()}
            c.order, c.held = max(sorted(growth), key=growth.__getitem__), 0
            c.step = min(h * growth[c.order], max(c.step, h * (10 if c.order < 3 else 4)))
        c.times = [t, *c.times[: _HIGHEST + 1]]
        self.states = np.concatenate([[now + change], self.states[: _HIGHEST + 1]])
        self.ranges.include(self.states[0].reshape(self.system.shape))

    def _linearise(self) -> None:
        c, self._about, self._sizes = self.control, self.states[0], self._units()
        c.linearised, c.contraction, c.counted, self._implicit = self.t, 1.0, False, None

    def _take_jacobian(self) -> None:
        c, system, t = self.control, self.system, self.clock(self.control.linearised)
        system.counts["evaluations"] = 0
        self._implicit, self._solve = system.implicit(t, self._about, self._sizes), None
        rate = system.rate(t, self._about)
        self._stiffness = sampled_stiffness(system, t, self._about, rate, self._sizes)
        system.counts["evaluations"] += 1 + len(self._stiffness)
        if not c.counted:
            c.jacobians += 1
            c.evaluations += system.counts["evaluations"]

    def _is_stale(self, t: float, y: Array, rate: Array, shift: float) -> bool:
        now = sampled_stiffness(self.system, self.clock(t), y, rate, self._sizes)
        self.control.evaluations += len(now)
        return has_fallen(self.system, self._stiffness, now, shift)

    def _newton(self, t: float, change: Array, shift: float, known: Array) -> Array | None:
        """Solve shift × change − known = f(t, y + change). None if it does not converge."""
        c, now, last, counts = self.control, self.states[0], 0.0, self.system.counts
        if self._implicit is None:
            self._take_jacobian()
        if moved := not abs(c.shift / shift - 1) < 0.2:
            self._solve, c.shift = None, shift
        c.factorisations, c.counted = c.factorisations + (moved or not c.counted), True
        self._solve = self._solve or self._implicit(c.shift)
        c.contraction = min(1.0, 1.5 * c.contraction + 1e-3)  # so that it is measured now and then
        for _ in range(4):
            rate = self._rate(t, now + change)
            left = rate + known - shift * change
            # The step is at most left/shift, so only a large residual can hide a wrong Jacobian.
            doubt = not last and self._scaled(left / shift, now + change, t - self.t) > c.order + 1
            if doubt and self._is_stale(t, now + change, rate, shift):
                break
            counts["iterations"] = 0
            # The factors are for c.shift. This splits the error between stiff and slow modes.
            step = self._solve(left) * (2 / (1 + shift / c.shift))
            c.solves, c.iterations = c.solves + 1, c.iterations + counts["iterations"]
            change = change + step
            size = self._scaled(step, now + change, t - self.t) / (c.order + 1)
            c.contraction = size / last if last else c.contraction
            # A slow iteration has much further to go than its last step.
            slow = 2 * max(1 - c.contraction, 0.005) if last and c.contraction > 0.5 else 1
            if size * max(c.contraction, abs(c.shift / shift - 1) / 2) <= _NEWTON * slow:
                return np.asarray(change)
            if not size < (last or math.inf):
                break
            last = size
        return None

    def _scaled(self, error: Array, y: Array, h: float) -> float:
        ranges = self.ranges
        if self.atol:
            shares = np.nan_to_num(np.abs(error) / (self.atol + self.rtol * np.abs(y)), nan=np.inf)
            return float(self.block.comm.largest(shares.max()))
        ranges.measure(y.reshape(self.system.shape))
        table, brief = ranges.table, 1e-6 * self.clock.span
        table[k.ERROR] = ranges.largest(error)
        # As a last resort: the error of a field's very first change can be as large as that change.
        if h <= 1e-4 * brief:
            table[k.ERROR] *= np.where(ranges.variation > 16 * EPSILON * ranges.size, 1, 1e-3)
        return float(k.share_of_allowed(table, self.rtol, h, brief))

    def snapshot(self) -> Array:
        return self.system.snapshot(self.clock(self.t), self.states[0])

    def stats(self) -> dict[str, Any]:
        return {"method": "BDF", **{name: getattr(self.control, name) for name in COUNTS}}

    def checkpoint(self) -> Checkpoint:
        vectors = np.array([self.slope, self._about, *self.states]).reshape(-1, *self.system.shape)
        values = {"control": asdict(self.control), "ranges": self.ranges.saved()}
        return Checkpoint({"state": vectors}, values | {"sizes": self._sizes.tolist()})

    def resume(self, saved: Checkpoint) -> None:
        vectors, values = saved.arrays["state"].reshape(-1, self.system.size), saved.values
        if values["control"]["linearised"] != self.control.linearised:
            self._implicit = None
        self.slope, self._about, self.states = vectors[0], vectors[1], vectors[2:]
        self.control, self._sizes = _Control(**values["control"]), np.array(values["sizes"])
        self.ranges.resume(values["ranges"], self.states[0])
        self._solve = None
