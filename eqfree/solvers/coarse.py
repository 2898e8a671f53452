"""Coarse projective integration, for a simulator that takes its own steps."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.parallel.block import Checkpoint
from eqfree.solvers import kernels as k
from eqfree.solvers.direct import Direct
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.ranges import Ranges, last_digits
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array

_RELIFTED = (
    " Its state has no checkpoint, so it was lifted afresh after each leap that failed, and any "
    'error of lifting is in the result. Compare with method="direct".'
)


class _Slope(NamedTuple):
    """The fields' change per step, and when it was measured, counted in steps."""

    value: Array
    when: float


class Leaping(Direct):
    """What the integrators that leap over a simulator's own steps share.

    Attributes:
        window: About the number of steps in which an explicit scheme diffuses across a patch.
        leap: The length of the next leap, in steps. It is `fixed` if the user gave `dt`.
    """

    def __init__(
        self, micro: SteppedSystem, rtol: float, atol: float, burst: int | None, dt: float | None
    ) -> None:
        super().__init__(micro)
        self.rtol, self.atol, self.burst = rtol, atol, burst
        # An even window, so that a period-two oscillation does not show in the slope.
        self.window = 2 * (max(micro.patches.points) ** 2 // 12 + 1)
        self.fixed = dt is not None
        self.leap = 20.0 * self.window if dt is None else dt / micro.dt
        self.leaps = self.rejected = 0

    def steps_left(self) -> float:
        return Integrator.steps_left(self)

    def stats(self) -> dict[str, Any]:
        method = "projective2" if self.leaps else "direct"
        return super().stats() | {"method": method, "leaps": self.leaps, "rejected": self.rejected}


class CoarseProjective(Leaping):
    """Burst, restrict, extrapolate, lift: a second-order predictor and corrector.

    By default a burst lasts until the fields' slope has settled, and the leap follows the
    tolerance; where a leap would not pay, it goes on stepping. The user may give `burst` steps
    instead, the second half of which measure the slope, and a leap `dt`. A noisy slope never
    settles, so a random simulator has `NoisyProjective`.
    """

    def __init__(
        self, micro: SteppedSystem, rtol: float, atol: float, burst: int | None, dt: float | None
    ) -> None:
        super().__init__(micro, rtol, atol, burst, dt)
        self.earlier: _Slope | None = None
        self._relifts = False
        self.ranges = Ranges(micro.snapshot()[micro.runner.interior], self.block.comm)
        if not (atol or self.fixed):
            self._measure_noise()

    def _measure_noise(self) -> None:
        """Find how much rounding the fields changes each of them in a step."""
        micro, u, after = self.micro, self.micro.snapshot(), []
        for start in u * last_digits(u), u, u:
            micro.restart(start, 0)
            micro.step()
            after.append(micro.snapshot())
        micro.restart(u, 0)
        micro.taken = 0
        if not self.ranges.largest(after[2] - after[1]).any():  # a random one's noise is no excuse
            self.ranges.table[k.NOISE] = self.ranges.largest(after[1] - after[0])

    def advance(self, stop: float, tries: int) -> bool:
        micro, last = self.micro, round(stop / self.micro.dt)
        for _ in range(tries):
            began = micro.steps
            if began >= last:
                break
            self.leap = min(self.leap, self.clock.longest / self.dt)
            slope = self._burst(last)
            length = micro.steps - began
            # A burst must follow the last leap, so that what is saved is a healed micro state.
            room = last - micro.steps - length
            if slope and min(self.leap, room) > length:
                self._project(slope, int(min(self.leap, room)), last)
            elif slope and not self.fixed and room > length:
                self.leap *= 1.5
        if micro.steps >= micro.last > 0 and not self.leaps:
            warnings.warn(
                "No projective step was possible, so every micro step was taken. Use smaller "
                "patches or a larger rtol. If the simulator is random, it must not repeat its "
                "noise after each lift: draw it, or its seed, from the patch's rng."
                + _RELIFTED
                * self._relifts,
                SimulationWarning,
                stacklevel=2,
            )
        return micro.steps >= last

    def _burst(self, last: int) -> _Slope | None:
        """Step until the slope has settled. None if it has not, or `last` comes first."""
        micro = self.micro
        slopes: list[Array] = []
        windows = [self.window] * 200 if self.burst is None else [self.burst // 2] * 2
        u = micro.snapshot()
        for window in windows:
            super().advance(last * micro.dt, window)
            if micro.steps >= last:
                return None
            u, before = micro.snapshot(), u
            slopes = [*slopes[-2:], (u - before) / window]
            if self.burst is None and len(slopes) == 3:
                wobble = self.leap * (slopes[2] - 2 * slopes[1] + slopes[0])
                if self._scaled(wobble, u) < 0.1:
                    break
        else:
            if self.burst is None:
                return None
        return _Slope(slopes[-1], micro.steps - window / 2)

    def _project(self, first: _Slope, leap: int, last: int) -> None:
        micro = self.micro
        u, now, undo = micro.snapshot(), micro.steps, self._way_back()
        micro.restart(u + leap * first.value, now + leap)
        second = self._burst(2**52)
        error = np.inf
        if second:
            bend = (second.value - first.value) / (second.when - first.when)
            correction = leap * (now + leap / 2 - first.when) * bend
            if self.earlier:  # Heun's local error is h³u‴/12, or h³u‴/6 for a linear problem
                before = (first.value - self.earlier.value) / (first.when - self.earlier.when)
                third = 2 * (bend - before) / (second.when - self.earlier.when)
                error = self._scaled(leap**3 / 6 * third, u)
            else:
                error = self._scaled(correction, u)
        if second and (error <= 1 or self.fixed):
            micro.restart(u + leap * first.value + correction, now + leap)
            self.earlier, self.leaps = first, self.leaps + 1
        else:
            undo()
            self.rejected += 1
        if not self.fixed and (error > 1 or leap == int(self.leap)):
            self.leap = leap * float(np.clip(0.8 * max(error, 1e-6) ** (-1 / 3), 0.2, 4))

    def _way_back(self) -> Callable[[], None]:
        """To the very state, if that can be saved. A lift would disturb it."""
        micro = self.micro
        try:
            return functools.partial(micro.restore, micro.packed().copy(), micro.steps)
        except (NotImplementedError, ValueError):
            self._relifts = True
            return functools.partial(micro.restart, micro.snapshot(), micro.steps)

    def _scaled(self, error: Array, u: Array) -> float:
        inside, ranges = self.micro.runner.interior, self.ranges
        if not self.atol:
            ranges.include(u[inside])
            ranges.table[k.ERROR] = ranges.largest(error[inside])
            return float(k.share_of_allowed(ranges.table, self.rtol, 40 * self.leap, 0.0))
        scaled = np.abs(error[inside]) / (self.atol + self.rtol * np.abs(u[inside]))
        return float(self.block.comm.largest(scaled.max()))

    def checkpoint(self) -> Checkpoint:
        arrays, values = self.micro.checkpoint()
        values |= {"leap": self.leap, "leaps": self.leaps, "rejected": self.rejected}
        values["ranges"] = self.ranges.saved()
        if self.earlier:
            arrays["earlier"], values["earlier"] = self.earlier
        return Checkpoint(arrays, values)

    def resume(self, saved: Checkpoint) -> None:
        arrays, values = saved
        self.micro.resume(saved)
        self.ranges.resume(values.get("ranges"), self.micro.snapshot()[self.micro.runner.interior])
        self.leap, self.leaps, self.rejected = values["leap"], values["leaps"], values["rejected"]
        self.earlier = _Slope(arrays["earlier"], values["earlier"]) if "earlier" in arrays else None

    def restart(self) -> None:
        self.earlier = None

    def mark(self) -> Callable[[], None]:
        back, learnt = self._way_back(), (self.leap, self.earlier)

        def rewind() -> None:
            back()
            self.leap, self.earlier = learnt

        return rewind
