"""Projective steps, and the plain steps that lead up to them.

The tableaux and the control of the step are those of every other run. What is new here is that a
slope comes from `Slopes`, and that time may run backwards.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqfree.errors import SimulationError, SimulationWarning
from eqfree.solvers import kernels as k
from eqfree.solvers import methods
from eqfree.solvers.projection.measured import MeasuredBursts
from eqfree.solvers.projection.slopes import Point, Slopes
from eqfree.solvers.projection.trajectory import Trajectory
from eqfree.solvers.tableaux import DORMAND_PRINCE, THREE_EIGHTHS, RungeKutta
from eqfree.validation import Array

_HEUN = RungeKutta([[], [1]], b=[1 / 2, 1 / 2], order=2, embedded=[1, 0])
# By order: the formula, its real stability interval, and the share of the tolerance for one step.
_FORMULAS = {2: (_HEUN, 2.0, 0.7), 4: (THREE_EIGHTHS, 2.78, 0.1)}
_MOST_BURSTS = 50  # in an initial transient
_AMPLIFIED = 100  # the growth of errors, beside the solution's, that a backward run may have
_NO_GAP = (
    "the rate has no spectral gap, with well-damped modes at least 25 times faster than the others"
)
_SHORT_BURST = (
    "Either the burst is too short to damp the fast modes, so raise burst_length; or its states "
    "are too noisy to give a slope, so make it more accurate; or there is no spectral gap, so use "
    "scipy.integrate.solve_ivp."
)


class _Trial(NamedTuple):
    y: Array  # the end of the step
    point: Point  # the same, after a burst
    error: Array
    stiffness: float  # |hλ|, from the last two stages, which are at the same time


class Leaps:
    """A run. Forwards, a rate takes plain steps wherever projection does not meet the tolerance."""

    def __init__(
        self, slopes: Slopes, path: Trajectory, y: Array, order: int, dt: float | None
    ) -> None:
        self.slopes, self.path, self.y, self.dt = slopes, path, y, dt
        self.model, self.tolerance = slopes.model, slopes.tolerance
        formula, self.interval, self.allowed = _FORMULAS[order]
        self.method = methods.build(formula, 1.0, 0.0)._replace(fixed=bool(dt))
        self.control = np.zeros(k.BRIEF + 1)
        self.control[[k.GROWTH, k.LAST_ERROR, k.LONGEST]] = 10, 1, math.inf
        self.measured = isinstance(slopes, MeasuredBursts)
        self.plain = path.sign > 0 and not self.model.lifts  # whether y itself can be stepped
        self.limited, self.leapt, self.bias, self.had_gap = 0, 0.0, 0.0, False
        self.disturbance, self.amplified = np.zeros_like(y), 1.0
        self.warned: set[str] = set()
        self.lands = False  # whether steps end at the wanted times, instead of interpolating

    @property
    def elapsed(self) -> float:
        return float(self.control[k.TIME])

    @property
    def t(self) -> float:
        return self.path.time(self.elapsed)

    def run(self) -> None:
        span, tries, bursts = self.path.span, 8, 0
        if self.plain or not span:
            self.path.reach(0.0, self.y)
        else:
            self._project(self._placed())
        while self.elapsed < span:
            before = self.leapt
            if point := self._settled():
                self._project(point)
            if isinstance(self.slopes, MeasuredBursts):
                self._burst(self.slopes, bursts := bursts + 1)
            else:
                tries = 8 if self.leapt - before > span / 100 else tries + tries // 4
                self._step_plainly(tries)
        if self.leapt < span / 2:
            cause = "the fast modes did not die away, or are too slow for this tolerance"
            self._warn(
                "plain",
                f"Projective steps covered only {self.leapt / span if span else 1:.0%} of t_span, "
                f"since {cause if self.had_gap else _NO_GAP}. Plain steps covered the rest, with "
                "no saving. Use scipy.integrate.solve_ivp, or a larger rtol.",
            )

    def _first_step(self) -> float:
        return self.dt or self.path.span / 100

    def _settled(self) -> Point | None:
        """The state and its slope, if the fast modes have died away."""
        slopes, share = self.slopes, self.tolerance.share
        if not slopes.prepare(self.t, self.y, self._first_step(), True):
            return None
        self.had_gap = True
        point = slopes.at(self.t, self.y)
        if not share(point.y - self.y, self.y) <= 1 + 3 * slopes.bias < math.inf:
            return None
        if self.measured:
            return point
        again = slopes.at(self.t, point.y)  # all that moves it now is the burst's own error
        return again if share(again.y - point.y, self.y) <= 0.05 else None

    def _placed(self) -> Point:
        """The start of a run that cannot follow a transient."""
        point = Point(self.y, self.y)
        for _ in range(1 if self.model.lifts else 20):
            self._prepare(y := point.y, self._first_step(), True)
            point = self.slopes.at(self.t, y)
            if not np.isfinite(point).all():
                raise SimulationError(
                    f"The first bursts, at t = {self.t:.12g}, give values that are not finite. "
                    "Check y0, and the model's divisions, roots and logarithms."
                )
            if (
                self.model.lifts
                or self.tolerance.share(point.y - y, y) <= 0.1 + 3 * self.slopes.bias
            ):
                break
        else:
            advice = _SHORT_BURST if self.measured else "Start nearer to it, or raise rtol."
            raise SimulationError(f"Bursts from y0 do not converge to a slow manifold. {advice}")
        point = self._accepted(self.y, point)
        if self.tolerance.relative(point.y - self.y, point.y) > max(0.01, self.tolerance.rtol):
            self._warn(
                "start",
                "y0 is not on the slow manifold, and its transient cannot be followed backwards. "
                f"The run starts from {point.y!r:.80}, where the bursts take it. Start from there.",
            )
        self.y = point.y
        self.path.reach(0.0, self.y)
        return point

    def _prepare(self, y: Array, step: float, afresh: bool) -> bool:
        ready = self.slopes.prepare(self.t, y, step, afresh)
        if not (ready or self.plain):
            raise SimulationError(
                f"No burst can be designed at t = {self.t:.12g}, since {_NO_GAP}. "
                "Use scipy.integrate.solve_ivp, or give burst_length."
            )
        return ready

    def _trial(
        self, m: k.Method, slope: Callable[[float, Array], Point], start: Point, h: float
    ) -> _Trial:
        slopes, y, signed = np.zeros((len(m.c), len(start.y))), start.y, self.path.sign * h
        slopes[0] = start.slope
        for stage in range(1, len(m.c)):
            before, y = y, start.y + signed * (m.a[stage] @ slopes)
            point = slope(self.path.time(self.elapsed + m.c[stage] * h), y)
            if not np.isfinite(point).all():
                return _Trial(y, point, np.full_like(y, np.inf), 0.0)
            slopes[stage] = point.slope
        moved, changed = (
            self.tolerance.relative(v, y) for v in (y - before, slopes[-1] - slopes[-2])
        )
        return _Trial(y, point, h * (m.a[-1] @ slopes), h * changed / moved if moved > 1e-12 else 0)

    def _project(self, point: Point) -> None:
        """Leap to the end of the run, or until plain steps would do better."""
        control, m, share, span = self.control, self.method, self.tolerance.share, self.path.span
        plain_step, control[k.STEP] = control[k.STEP], self._first_step()
        rejected, short = False, 0
        while (began := self.elapsed) < span:
            stop = self.path.next_stop() if self.lands else span
            if self.dt:  # steps end at multiples of dt, whatever time the transient took
                stop = (math.floor(began / self.dt + 1e-9) + 1) * self.dt
                stop = stop if stop < span - 1e-9 * self.dt else span
            h = float(k.next_step(m, control, stop))
            if not h or control[k.STEP] < 1e-13 * span:
                raise SimulationError(self._collapse())
            if not self._prepare(point.y, h, rejected):
                break
            short = short + 1 if control[k.STEP] < self.slopes.shortest else 0
            if not (self.measured or self.dt) and short > (2 if self.plain else 20):
                if self.plain:
                    break
                raise SimulationError(f"{self._collapse()} Or else {_NO_GAP}.")
            trial = self._trial(m, self.slopes.at, point, h)
            error = share(trial.error, point.y, trial.y) / self.allowed
            if error == math.inf and self.measured and h < self.slopes.shortest:
                raise SimulationError(self._collapse())
            if self.dt:
                error = self._judge_fixed(trial, point)
            elif not self.model.lifts:
                error = max(error, self._defect(trial, point, h) if error <= 1 else 0.0)
            if rejected := not k.judge(m, control, h, stop, error):
                continue
            new = self._accepted(trial.y, trial.point)
            self._watch_steps(trial.stiffness, h)
            self._watch_bursts()
            if self.path.sign < 0:
                control[k.TIME], reached = began, self.elapsed
                self._watch_growth(point, trial, h)
                control[k.TIME] = reached
            self.path.leap(began, point, self.elapsed, new)
            self.y, point, self.leapt = new.y, new, self.leapt + h
            self.tolerance.include(new.y)
        control[k.STEP] = plain_step

    def _defect(self, trial: _Trial, old: Point, h: float) -> float:
        """How far the end of a step is from the slow manifold, over what is allowed."""
        slopes, share, end = self.slopes, self.tolerance.share, self.elapsed + h
        defect = share(trial.point.y - trial.y, old.y, trial.y)
        if self.measured:  # no shorter step would reduce the bursts' own error
            return defect / (1 + 3 * min(slopes.bias, 1e3))
        if defect <= 1:
            return defect
        # A designed burst ends about y″/λ² off the manifold, which shifts the slope along the fast
        # modes. The next burst removes that from the step's end, but not from an interpolation.
        self.lands = True
        if self.path.next_stop() - self.elapsed < h:
            return min(defect, 2.0)
        again = slopes.at(self.path.time(end), trial.point.y)
        left = max(20 * share(again.y - trial.point.y, trial.y), defect * slopes.shortest / h / 4)
        return min(defect, left)

    def _accepted(self, y: Array, point: Point) -> Point:
        """The point to go on from. After a lift that is y, since healing would shift it anew."""
        if not self.model.lifts:
            return point
        shift = point.y - y
        if self.tolerance.relative(shift, point.y) > 2 * self.tolerance.rtol:
            self._warn(
                "lift",
                f"At t = {self.t:.12g}, the burst after a lift shifts the macroscale variables by "
                f"{np.abs(shift).max():.2g}, which is beyond the tolerance. Make lift land nearer "
                "to the slow manifold, make restrict keep only slow variables, or raise rtol.",
            )
        return Point(y, point.slope)

    def _judge_fixed(self, trial: _Trial, old: Point) -> float:
        """Only an instability can make the error a large share of the solution."""
        first = self.tolerance.size <= np.abs(trial.y - old.y)  # too young to have a size
        errors = (
            np.where(first & np.isfinite(e), 0, e) for e in (trial.error, trial.point.y - trial.y)
        )
        if max(self.tolerance.relative(error, old.y) for error in errors) > 0.5:
            raise SimulationError(self._collapse())
        return 0.0

    def _collapse(self) -> str:
        backwards = "backward run is unstable, and its " * (self.path.sign < 0)
        advice = (
            f"Use a shorter step than dt={self.dt:g}, or leave it out."
            if self.dt
            else "Check the model, shorten t_span, or give atol if a variable stays near zero."
        )
        return (
            f"The {backwards}solution blows up, or stops being finite, at t = {self.t:.12g}. "
            f"{advice}{' If that is not the cause, look at the burst. ' * self.measured}"
            f"{_SHORT_BURST * self.measured}"
        )

    def _watch_steps(self, stiffness: float, h: float) -> None:
        """Notice steps that the modes which survive the bursts make unstable, or keep short."""
        if self.dt:
            self.limited = self.limited + 1 if stiffness > 1.5 * self.interval else 0
            if self.limited >= 3:
                raise SimulationError(self._collapse())
            return
        limited = stiffness > 0.5 * self.interval or h < self.slopes.shortest
        self.limited = self.limited + 2 if limited else max(self.limited - 1, 0)
        if self.limited >= 40 and (left := (self.path.span - self.elapsed) / h) > 100:
            advice = "The rate is stiff below its gap too, so use solve_ivp with method='Radau'."
            text = (
                f"At t = {self.t:.12g}, the projective steps stay near {h:.2g}, and {left:.2g} "
                f"more are needed. {_SHORT_BURST if self.measured else advice}"
            )
            if self.measured and left > 5000:
                raise SimulationError(text)
            self._warn("limited", text)

    def _watch_bursts(self) -> None:
        """Add up the errors that the bursts themselves make."""
        bias = self.slopes.bias
        self.bias = max(self.bias, bias) if self.model.lifts else self.bias + bias
        if self.bias > 1:
            advice = (
                "Make burst_length shorter if the slow variables change much within it, or longer "
                "if the fast modes survive it"
                if self.measured
                else "Make lift land nearer to the slow manifold"
            )
            self._warn(
                "bias",
                f"By t = {self.t:.12g}, the bursts' own errors exceed the tolerance. {advice}; or "
                "raise rtol.",
            )

    def _watch_growth(self, old: Point, trial: _Trial, h: float) -> None:
        """Carry a disturbance through the step, since modes that decay forwards grow backwards."""
        if "growth" in self.warned:
            return
        relative, size = self.tolerance.relative, min(self.tolerance.rtol, 1e-3)
        uneven = np.random.default_rng(0).uniform(0.5, 1, len(old.y))
        v = self.disturbance + 0.01 * size * uneven * np.maximum(self.tolerance.size, abs(old.y))
        v *= size / (relative(v, old.y) or 1.0)
        start = self.slopes.at(self.t, old.y + v)
        start = Point(old.y + v, start.slope) if self.model.lifts else start
        other = self._trial(self.method, self.slopes.at, start, h)
        change = other.y - trial.y if self.model.lifts else other.point.y - trial.point.y
        if np.isfinite(change).all():
            self.disturbance = change
            self.amplified = max(1.0, self.amplified * relative(change, trial.y) / size)
        if self.amplified > _AMPLIFIED:
            self._warn(
                "growth",
                f"The backward run is unstable: by t = {self.t:.12g}, errors have grown "
                f"{_AMPLIFIED} times more than the solution, since a mode that the bursts do not "
                "damp decays forwards in time. End t_span before then, or give a burst_length "
                "that damps this mode too.",
            )

    def _step_plainly(self, tries: int) -> None:
        """Dormand and Prince's steps, well within the tolerance so that the fast modes die away."""
        control, path, tolerance = self.control, self.path, self.tolerance
        if self.elapsed >= path.span:
            return
        m, allowed = methods.build(DORMAND_PRINCE, 1.0, 0.0), 1e-3 if self.dt else 0.1

        def plain(t: float, y: Array) -> Point:
            return Point(y, self.model.rate(t, y))

        point = plain(self.t, self.y)
        if not control[k.STEP]:
            speed = tolerance.relative(np.where(self.y, point.slope, 0), self.y)
            control[k.STEP] = min(1e-6 * path.span, 1e-3 / (speed or 1e-300))
        for _ in range(tries):
            if self.elapsed >= path.span:
                break
            if not (h := float(k.next_step(m, control, stop := path.next_stop()))):
                raise SimulationError(self._collapse())
            trial = self._trial(m, plain, point, h)
            # A variable's first change from zero cannot be accurate beside itself.
            first = (tolerance.size == 0) & (h < 1e-12 * path.span) & np.isfinite(trial.error)
            error = tolerance.share(np.where(first, 0, trial.error), point.y, trial.y)
            if k.judge(m, control, h, stop, error / max(allowed, 1e-14 / tolerance.rtol)):
                self.y, point = trial.y, trial.point
                tolerance.include(self.y)
                path.reach(self.elapsed, self.y)

    def _burst(self, bursts: MeasuredBursts, count: int) -> None:
        """Follow the transient for the length of one burst."""
        end = min(self.elapsed + bursts.length, self.path.span)
        if count > _MOST_BURSTS and self.elapsed < end:
            raise SimulationError(
                f"The solution has not settled on a slow manifold after {_MOST_BURSTS} bursts, at "
                f"t = {self.t:.12g}. {_SHORT_BURST} A burst in which the slow variables change "
                "much does this too."
            )
        t, y, began = self.t, self.y, self.elapsed
        while self.elapsed < end:
            stop = min(end, self.path.next_stop())
            self.y = bursts.advance(t, y, stop - began)
            if not np.isfinite(self.y).all():
                raise SimulationError(
                    f"The burst from t = {t:.12g} gives values that are not finite. Check y0, and "
                    "that the burst's own steps are short enough to be stable."
                )
            self.control[k.TIME] = stop
            self.tolerance.include(self.y)
            self.path.reach(stop, self.y)

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self.warned and self.path.span:
            self.warned.add(kind)
            warnings.warn(text, SimulationWarning, stacklevel=4 if kind == "plain" else 6)
