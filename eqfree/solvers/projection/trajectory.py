"""The states that a projective run reports."""

from typing import Any

import numpy as np

from eqfree.solvers.projection.model import Model
from eqfree.solvers.projection.slopes import Point
from eqfree.validation import Array


class Trajectory:
    """The state after every step, or at the times `t_eval`. Steps count their time from zero."""

    def __init__(self, span: tuple[float, float], t_eval: Array | None, model: Model) -> None:
        self.start, self.end = span
        self.sign, self.span = (-1.0 if span[1] < span[0] else 1.0), abs(span[1] - span[0])
        self.t_eval, self.model = t_eval, model
        self.wanted = np.empty(0) if t_eval is None else np.abs(t_eval - self.start)
        self.times: list[float] = []
        self.states: list[Array] = []
        self.slopes: list[tuple[float, Array]] = []

    def time(self, elapsed: float) -> float:
        return self.end if elapsed == self.span else self.start + self.sign * elapsed

    def next_stop(self) -> float:
        """The next time that is wanted, or else the end."""
        return float(self.wanted[len(self.times) :][:1].min(initial=self.span))

    def reach(self, elapsed: float, y: Array) -> None:
        """Take in the end of a step that passes over no time that is wanted."""
        if self.t_eval is None:
            self.times.append(self.time(elapsed))
            self.states.append(y)
            return
        for t in self.t_eval[len(self.times) : self.wanted.searchsorted(elapsed, "right")]:
            self.times.append(t)
            self.states.append(y)

    def leap(self, began: float, old: Point, elapsed: float, new: Point) -> None:
        """Take in a projective step, within which the state is Hermite's cubic."""
        if not self.slopes or self.slopes[-1][0] != self.time(began):
            self.slopes.append((self.time(began), old.slope))
        self.slopes.append((self.time(elapsed), new.slope))
        h, change = self.sign * (elapsed - began), new.y - old.y
        while self.t_eval is not None and (wanted := self.next_stop()) < elapsed:
            s = (wanted - began) / (elapsed - began)
            bend = (1 - s) * (h * old.slope - change) - s * (h * new.slope - change)
            self.reach(wanted, old.y + s * change + s * (1 - s) * bend)
        self.reach(elapsed, new.y)

    def result(self, failure: str = "") -> Any:
        from scipy import optimize

        size = self.model.shape[0]
        bunch: Any = optimize.OptimizeResult  # the base of solve_ivp's result
        return bunch(
            t=np.array(self.times),
            y=np.reshape(self.states, (-1, size)).T,
            nfev=int(self.model.evaluations),
            success=not failure,
            status=-1 if failure else 0,
            message=failure or "The run reached the end of t_span.",
            t_slopes=np.array([t for t, _ in self.slopes]),
            slopes=np.reshape([slope for _, slope in self.slopes], (-1, size)).T,
            bursts=self.model.kept,
        )
