"""A run's times. Solvers count from zero, so a large `t_start` costs them no accuracy."""

import bisect
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.validation import EPSILON, Array


class Clock:
    """Turns the time since the start into the time that the user's functions are given.

    That stays within the run, and just inside the interval between two breaks, so that a step which
    ends at a break sees the data from before it, and the next step sees those from after it.

    Attributes:
        times: When to save, on the user's clock.
        span: The length of the run.
        longest: The longest step.
        limit: The next break or the end, counted from the start.
        stops: Further times at which steps end, counted from the start.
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
        # Single precision may round the first or the last time to just outside the run.
        rounding = max(_rounding(one) for one in (save_at, t_start, t_end))
        for edge, outside in (self.start, self.times < self.start), (end, self.times > end):
            near = np.abs(self.times - edge) <= rounding * abs(edge)
            self.times = np.where(outside & near, edge, self.times)
        if not len(self.times) or (np.diff(self.times) <= 0).any():
            raise ValueError(
                "save_at must be a list of finite times, which must increase with no repeats, but "
                f"is {save_at!r:.80}. Pass it through numpy.unique."
            )
        if self.times[0] < self.start or self.times[-1] > end + 1e-12 * abs(end):
            raise ValueError(
                f"save_at runs from {_digits(self.times[0])} to {_digits(self.times[-1])}, "
                f"but must lie between {_digits(self.start)} and t_end={_digits(end)}."
            )
        self.span = float(self.times[-1] - self.start)
        unlimited = max_step is None or (isinstance(max_step, float) and max_step == math.inf)
        self.longest = math.inf if unlimited else check.positive("max_step", max_step)
        self.breaks: list[float] = np.unique(_times("breaks", breaks)).tolist()
        given = {
            "t_start": self.start,
            "max_step": not unlimited and self.longest,
            "breaks": self.breaks,
        }
        self.settings = {name: value for name, value in given.items() if value}
        self.stops: list[float] = []
        self.enter(0.0)

    def __call__(self, elapsed: float) -> float:
        return self.between_breaks(self.start + elapsed)

    def between_breaks(self, t: float) -> float:
        return min(max(t, self.earliest), self.latest)

    def show(self, elapsed: float) -> str:
        """A time, in enough digits to tell it from the start."""
        return f"{self.start + elapsed:.{15 if self.start else 8}g}"

    def add(self, jumps: Iterable[float], stops: Iterable[float]) -> None:
        """Take in the breaks and stops that were found in the data, and go back to the start."""
        start, end, breaks = self.start, float(self.times[-1]), list(self.breaks)
        for t in jumps:
            place, near = bisect.bisect(breaks, t), 64 * EPSILON * max(abs(start), abs(t))
            others = [start, end, *breaks[max(place - 1, 0) : place + 1]]
            if min(abs(t - other) for other in others) > max(near, 1e-16 * self.span):
                breaks.insert(place, t)
        self.breaks = breaks
        self.stops = sorted({*self.stops, *(t - start for t in stops if start < t < end)})
        self.enter(0.0)

    def next_stop(self, elapsed: float, reachable: Callable[[float], float]) -> float:
        """The next time at which a step must end, if no snapshot is due before it."""
        ahead = bisect.bisect(self.stops, elapsed, key=reachable)
        return reachable(min([self.limit, *self.stops[ahead : ahead + 1]]))

    def enter(self, elapsed: float, reachable: Callable[[float], float] = float) -> None:
        """Go on to the interval that lies ahead, for a solver that can stop only at some times."""
        start, breaks, margin = self.start, self.breaks, self._margin
        passed = bisect.bisect(
            range(len(breaks)), elapsed, key=lambda k: reachable(breaks[k] - start) - margin(k)
        )
        self.earliest, self.latest, self.limit = start, float(self.times[-1]), self.span
        if passed < len(breaks):
            self.latest = max(start, min(self.latest, breaks[passed] - margin(passed)))
            if breaks[passed] + margin(passed) < self.times[-1]:
                self.limit = breaks[passed] - start
        if passed:
            self.earliest = min(self.latest, max(start, breaks[passed - 1] + margin(passed - 1)))

    def _margin(self, k: int) -> float:
        """How far rounding may put the user's own test of t from a break."""
        usual = 16 * EPSILON * max(abs(self.start), abs(self.breaks[k])) + 1e-300
        return float(np.diff(self.breaks[max(k - 1, 0) : k + 2]).min(initial=2.5 * usual) / 2.5)


def _rounding(given: Any) -> float:
    """The relative error of times that were given in less than double precision."""
    kind = np.asarray(given).dtype
    return 2 * float(np.finfo(kind).eps) if kind.kind == "f" and kind.itemsize < 8 else 0.0


def _digits(t: float) -> str:
    return repr(float(t)).removesuffix(".0")


def _times(name: str, given: Any) -> Array:
    times = np.atleast_1d(check.real_array(name, given))
    if times.ndim != 1 or not np.isfinite(times).all():
        raise ValueError(f"{name} must be a list of finite times, but is {given!r:.80}.")
    return times
