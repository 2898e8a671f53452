"""A run's times. Solvers count from zero, so a large `t_start` costs them no accuracy."""

import bisect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.validation import EPSILON, Array


class Clock:
    """Turns the time since the start into the time that the user's functions are given.

    That stays just inside the interval between two breaks, so that a step which ends at a break
    sees the data from before it, and the next step sees those from after it.

    Attributes:
        times: When to save, on the user's clock.
        span: The length of the run.
        longest: The longest step.
        limit: The next break or the end, counted from the start.
        settings: What was asked for, where that is not the default.
    """

    def __init__(
        self,
        t_end: Any = 0.0,
        save_at: Any = None,
        t_start: Any = 0.0,
        max_step: Any = None,
        breaks: Any = (),
    ) -> None:
        self.start, end = check.number("t_start", t_start), check.number("t_end", t_end)
        if end < self.start:
            raise ValueError(
                f"The run is to start at t = {self.start:.12g}, so t_end cannot be {t_end!r}. "
                "It is a time on the same clock as t_start, not a duration."
            )
        self.times = np.unique([self.start, end]) if save_at is None else _times("save_at", save_at)
        if not len(self.times) or (np.diff(self.times) <= 0).any():
            raise ValueError(
                "save_at must be a list of finite times, which must increase with no repeats, but "
                f"is {save_at!r:.80}. Pass it through numpy.unique."
            )
        if self.times[0] < self.start or self.times[-1] > end + 1e-12 * abs(end):
            raise ValueError(
                f"save_at runs from {self.times[0]:.12g} to {self.times[-1]:.12g}, "
                f"but must lie between {self.start:.12g} and t_end={end:.12g}."
            )
        self.span = float(self.times[-1] - self.start)
        self.longest = math.inf if max_step is None else check.positive("max_step", max_step)
        self.breaks: list[float] = np.unique(_times("breaks", breaks)).tolist()
        given = dict(t_start=self.start, max_step=max_step and self.longest, breaks=self.breaks)
        self.settings = {name: value for name, value in given.items() if value}
        self.enter(0.0)

    def __call__(self, elapsed: float) -> float:
        return self.between_breaks(self.start + elapsed)

    def between_breaks(self, t: float) -> float:
        return min(max(t, self.earliest), self.latest)

    def enter(self, elapsed: float, reachable: Callable[[float], float] = float) -> None:
        """Go on to the interval that lies ahead, for a solver that can stop only at some times."""
        start, breaks, margin = self.start, self.breaks, self._margin
        passed = bisect.bisect(breaks, elapsed, key=lambda t: reachable(t - start) - margin(t))
        self.earliest, self.latest, self.limit = -math.inf, math.inf, self.span
        if passed:
            self.earliest = breaks[passed - 1] + margin(breaks[passed - 1])
        if passed < len(breaks):
            self.latest = breaks[passed] - margin(breaks[passed])
            if breaks[passed] + margin(breaks[passed]) < self.times[-1]:
                self.limit = breaks[passed] - start

    def _margin(self, t: float) -> float:
        """How far rounding may put the user's own test of t from a break."""
        return 16 * EPSILON * max(abs(self.start), abs(t)) + 1e-300


def _times(name: str, given: Any) -> Array:
    times = np.atleast_1d(check.real_array(name, given))
    if times.ndim != 1 or not np.isfinite(times).all():
        raise ValueError(f"{name} must be a list of finite times, but is {given!r:.80}.")
    return times
