"""Slopes that are measured at the end of bursts of a given length.

A burst from (t, y) gives a state and a slope at t + δ. To have them at t, the state is projected
back to t − δ, and a second burst runs from there: the constraint-defined manifold computing of
Gear, Kaper, Kevrekidis and Zagaris. That projection is wrong by 2δ² y″. The two slopes give y″, so
where it matters a third burst starts from a corrected state, and leaves an error of order δ³.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.errors import SimulationError
from eqfree.solvers.projection.model import Model
from eqfree.solvers.projection.slopes import Point, Slopes, Tolerance
from eqfree.validation import Array


class MeasuredBursts(Slopes):
    """The user's own bursts."""

    def __init__(self, model: Model, tolerance: Tolerance, length: float, fixed: bool) -> None:
        super().__init__(model, tolerance)
        self.length, self.shortest, self.fixed = length, 2 * length, fixed
        self.in_parts = False  # whether a burst returns too few states to give a slope

    def prepare(self, t: float, y: Array, step: float, afresh: bool) -> bool:
        return True

    def at(self, t: float, y: Array) -> Point:
        end, first = self._ended(t, self.model.lift(y))
        lag = end - t
        start = first.y - 2 * lag * first.slope
        second = self._back_to(t, lag, start)
        correction = 2 * lag * (first.slope - second.slope)
        if not self.fixed and self.tolerance.share(correction, y, second.y) < 0.01:
            self.bias = 0.0
            return second
        third = self._back_to(t, lag, start + correction)
        self.bias = self.tolerance.share(2 * lag * (second.slope - third.slope), y, third.y)
        return third

    def advance(self, t: float, y: Array, duration: float) -> Array:
        """The state a short time later, with no projection."""
        times, states = self.model.burst(t, y, duration)
        if times[-1] < t + 0.999 * duration:  # it has rounded down to a whole number of steps
            times, states = self._whole(t, y) if duration < self.length else (times, states)
        if len(times) < 2:
            self._whole(t, y)
        n = int(np.clip(times.searchsorted(t + duration), 1, len(times) - 1))
        share = (t + duration - times[n - 1]) / (times[n] - times[n - 1])
        return np.asarray(states[n - 1] + share * (states[n] - states[n - 1]))

    def _back_to(self, t: float, lag: float, y: Array) -> Point:
        end, point = self._ended(t - lag, self.model.lift(y))
        return Point(point.y + (t - end) * point.slope, point.slope)

    def _whole(self, t: float, state: Array) -> tuple[Array, Array]:
        times, states = self.model.burst(t, state, self.length)
        if not 0.5 <= (times[-1] - t) / self.length <= 2:
            raise ValueError(
                f"The burst from t = {t:.12g} ends at {times[-1]:.12g}, but its duration is "
                f"{self.length:g}. Make it end at t + duration, or raise burst_length to several "
                "of its own steps."
            )
        return times, states

    def _ended(self, t: float, state: Array) -> tuple[float, Point]:
        """The end of a burst, with the slope of a parabola through three of its late states."""
        if not np.isfinite(state).all():
            return t + self.length, Point(*np.full((2, *self.model.shape), np.nan))
        times, states = self._tail(t, state)
        a, b, c = (self.model.restrict(one) for one in states)
        early, late = np.diff(times)
        before, after = (b - a) / early, (c - b) / late
        return float(times[2]), Point(c, after + (after - before) * late / (early + late))

    def _tail(self, t: float, state: Array) -> tuple[Array, Array]:
        if not self.in_parts:
            times, states = self._whole(t, state)
            apart = (times[-1] - t) / 16
            middle = max(times.searchsorted(times[-1] - apart, "right") - 1, 0)
            first = max(times.searchsorted(times[middle] - apart, "right") - 1, 0)
            if times[first] - t >= 7.9 * apart:
                return times[[first, middle, -1]], states[[first, middle, -1]]
            self.in_parts = True
        ends = []
        for share in 3 / 4, 1 / 8, 1 / 8:
            times, states = self.model.burst(t, state, share * self.length)
            if len(times) < 2:
                raise ValueError(
                    f"The burst takes no step in an eighth of burst_length={self.length:g}, so it "
                    "has no slope. Raise burst_length to at least eight of its own steps."
                )
            t, state = times[-1], states[-1]
            if not np.isfinite(state).all():
                return t + self.length * np.arange(3), np.full((3, len(state)), np.nan)
            ends.append((t, state))
        return np.array([end[0] for end in ends]), np.array([end[1] for end in ends])


def bursts_of(rate: Callable[[float, Array], Array], rtol: float) -> Callable[..., Any]:
    """A burst that integrates a rate by SciPy's RK45."""
    from scipy.integrate import solve_ivp

    def burst(t: float, y: Array, duration: float) -> Any:
        sizes = np.abs(y) + duration * np.abs(rate(t, y))
        if not np.isfinite(sizes).all():
            raise SimulationError(
                f"The rate is not finite at t = {t:.12g}. Check its divisions, roots and "
                "logarithms, or give a shorter dt."
            )
        sizes[sizes == 0] = sizes[sizes > 0].min(initial=1.0)
        limits: Any = {"rtol": rtol, "atol": rtol * sizes, "max_step": duration / 8}
        result = solve_ivp(rate, (t, t + duration), y, **limits)
        result.nfev += 1
        return result

    return burst
