"""Coarse projective integration for a random simulator.

A patch mean that strays with a variance of σ² in a step has a slope whose variance is σ²/m, if m
steps measure it. Heun's method leaps L steps on the mean of two such slopes, so it multiplies the
variance that arises in any time by the gain 1 + L/2m. That is also about the saving in steps.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.parallel.block import Checkpoint
from eqfree.solvers import responses
from eqfree.solvers.coarse import Leaping
from eqfree.solvers.patch_means import BLOCKS, Burst, PatchMeans
from eqfree.solvers.responses import Mode, share
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import EPSILON, Array

_STABLE = 1.3  # the leap times the fastest rate. Heun's limit is 2, but the rate is an estimate.
_DEVIATIONS = 5  # the standard deviations of the noise that must fit within the tolerance
_RECHECK = 10  # leaps from one measurement of the fastest rate to the next
_LEAST_GAIN = 2.5  # below this, leaps save less than a third of the steps
_SAMPLES = 100  # the fewest leaps in a run whose data depend on the time
_LONGEST_WALK = 20_000  # steps between two looks at a run that cannot leap
_SAVED = ("leap", "leaps", "rejected", "heal", "healed", "recheck", "bursts", "walked", "warned")
_BY_FIELD = ("seen", "point_noise", "of_total", "sizes")


class NoisyProjective(Leaping):
    """Extrapolates the slope of the patch means, and adds that change to the live fields.

    The leap follows the fastest mode of the means, and the difference between predictor and
    corrector. The bursts are as long as it takes to keep the noise within the tolerance. All times
    are counted in steps.

    Args:
        burst, dt: The user's own choices, if any.
        timed: Whether the data depend on the time. Noise hides where they change.

    Attributes:
        heal: The steps from a lift to a burst; zero until that has been measured.
        healed: The step at which the last lift will have healed.
        recheck: The count of leaps, or of steps taken, at which to measure the fastest mode.
        sizes: How much each field was changed to measure it.
        variance: Of each mean's random change in a step, averaged over the last few `bursts`.
        of_total: The same for the sum of each field's means.
        seen: Each field's least and largest mean so far.
        walked: The steps that were taken because the noise allowed no leap.
    """

    def __init__(
        self,
        micro: SteppedSystem,
        rtol: float,
        atol: float,
        burst: int | None,
        dt: float | None,
        timed: bool,
    ) -> None:
        super().__init__(micro, rtol, atol, burst, dt)
        self.means = PatchMeans(micro)
        self.leap = self.leap if self.fixed else float(micro.last)
        self.longest = self.clock.longest / self.dt
        if timed and not self.fixed and self.longest == np.inf:
            self.longest = micro.last / _SAMPLES
        self.heal = self.bursts = self.walked = 0
        self.recheck = [0, 0]
        self.healed, self.warned = 2 * self.window, False
        self.mode = responses.first_guess(self.means)
        self.now = self.means.of(micro.snapshot())
        self.variance, self.point_noise = np.zeros_like(self.now), np.zeros(len(self.now))
        self.of_total, self.sizes = np.zeros((len(self.now), 1)), np.zeros(len(self.now))
        self.seen = np.array([self.now.min(axis=1), self.now.max(axis=1)])
        self._replay: Callable[[int], None] | None = None

    def advance(self, stop: float, tries: int) -> bool:
        micro, last = self.micro, round(stop / self.dt)
        if self._replay:
            replay, self._replay = self._replay, None
            replay(last)
        for _ in range(tries):
            if micro.steps >= last:
                break
            if micro.steps >= self.healed:
                self._try(last)
            self.means.step(min(self.healed, last) - micro.steps)
            self._warn_if_slow()
        return micro.steps >= last

    def _try(self, last: int) -> None:
        """Measure the simulator's time scales if that is due; else leap, or else step on."""
        left = last - self.micro.steps
        if left < 8 * self.window and not self.burst:
            self.means.step(left)
        elif not self.heal or (not self.fixed and self._outdated):
            self._measure()
        elif plan := self._plan(left):
            self._project(self._burst(plan[0]), plan[1])
        else:
            steps = min(self.leap / 4, self._horizon / 4, self.micro.steps, _LONGEST_WALK)
            steps = min(left, _whole_blocks(max(steps, self.heal)))
            self._burst(steps)
            self.walked += steps * (not self.burst and self._gain < _LEAST_GAIN)
            if not self.fixed:
                self.leap = min(1.5 * self.leap, self.micro.last)

    def _plan(self, left: int) -> tuple[int, int] | None:
        """The lengths of a burst and a leap that pay, and that leave time to heal before a stop."""
        if self.burst:
            steps, healing = self.burst // 2, self.heal
            leap = int(min(self.leap, self.longest, left - steps - healing))
            return (steps, leap) if leap > steps + healing else None
        if self._gain < _LEAST_GAIN:
            return None
        if self.fixed:
            leap = int(min(self.leap, self.longest))
            steps = _whole_blocks(min(leap, left) / (2 * self._gain - 2))
            leap = min(leap, left - steps - self.heal)
        else:
            # No burst costs much beside the run so far: its leap may fail, or the gain may rise.
            affordable = (2 * self._gain - 1) * max(8 * self.heal, self.micro.taken / 4)
            longest = min(self.leap, self.longest, self._horizon, affordable)
            whole = left // math.ceil(left / max(1, longest))
            steps = _whole_blocks((whole - self.heal) / (2 * self._gain - 1))
            leap = whole - steps - self.heal
        return (steps, leap) if leap >= 2 * (steps + self.heal) else None

    def _project(self, first: Burst, leap: int) -> None:
        micro, means = self.micro, self.means
        u, now, error = micro.snapshot(), micro.steps, np.inf
        predicted = leap * first.slope
        if self._lift(u, predicted, now + leap):
            means.step(self.heal)
            second = means.burst(first.steps)
            weight = (now + leap / 2 - first.when) / (second.when - first.when)
            correction = leap * weight * (second.slope - first.slope)
            noise = leap * weight * np.sqrt(2 * self.variance / first.steps)
            allowed = self._allowed(first.means + predicted)
            # Much of the correction is noise. Only what stands clear of that shows a long leap.
            error = 2 * float(share(np.abs(correction) - 3 * noise, allowed).max())
            sound = self.fixed or (np.abs(correction) <= allowed + 6 * noise).all()
            if sound and self._lift(u, predicted + correction, now + leap):
                self._note(second)
                self._include(first.means + predicted + correction)
                self.leaps += 1
                self._go_on(leap + first.steps + self.heal, error)
                return
        micro.restart(u, now)
        self.rejected, self.recheck[0] = self.rejected + 1, min(self.recheck[0], self.leaps + 1)
        self._go_on(leap, max(error, 2.5))

    def _go_on(self, length: int, error: float) -> None:
        """Choose the next leap, from the error of one of this length."""
        self.healed = self.micro.steps + self.heal
        if not self.fixed:
            wanted = length * float(np.clip(0.9 / math.sqrt(max(error, 1e-6)), 0.2, 2))
            self.leap = wanted if error > 1 else max(wanted, self.leap)

    def _lift(self, u: Array, change: Array, steps: int) -> bool:
        """Go on from changed means, if the simulator takes them.

        Noise may take a density just below zero. If that is refused, it is cut off there.
        """
        means, changed = self.means, u + self.means.spread(change)
        if means.lifts(changed, steps):
            return True
        cut = means.keeping_sign(changed, u)
        slight = (means.of(cut - changed) * means.free <= self._allowed(self.now) / 20).all()
        if self.fixed:  # no shorter leap may be tried, so the simulator says what is wrong
            self.micro.restart(cut if slight else changed, steps)
        return self.fixed or bool(slight and means.lifts(cut, steps))

    def _burst(self, steps: int) -> Burst:
        burst = self.means.burst(steps)
        self._note(burst)
        self._include(burst.means)
        return burst

    def _note(self, burst: Burst) -> None:
        """Update the running mean of the variance. A much lower one marks a transient's end."""
        if burst.steps >= 2 * BLOCKS:
            self.bursts += 1
            fallen = 30 * burst.variance.sum(axis=1) < self.variance.sum(axis=1)
            weight = np.maximum(1 / min(self.bursts, 8), 0.8 * fallen)[:, None]
            self.variance = self.variance + weight * (burst.variance - self.variance)
            self.of_total = self.of_total + weight * (burst.of_total - self.of_total)

    def _include(self, means: Array) -> None:
        self.now, self.seen = means, self._range_with(means)

    def _range_with(self, means: Array) -> Array:
        low, high = self.seen
        return np.array([np.minimum(low, means.min(axis=1)), np.maximum(high, means.max(axis=1))])

    def _allowed(self, means: Array) -> Array:
        """The tolerance, by field and patch."""
        size, variation = np.abs(means), np.ptp(self._range_with(means), axis=0)[:, None]
        allowed = self.atol + self.rtol * size if self.atol else self.rtol * variation
        return np.asarray(allowed + 16 * EPSILON * size)

    @property
    def _horizon(self) -> float:
        """The longest stable leap, or the whole run."""
        return _STABLE / max(self.mode.rate, _STABLE / self.micro.last)

    @property
    def _memory(self) -> Array:
        """For how long each field's noise builds up, `(fields, 1)`.

        Noise that conserves the total lies in short waves, which decay within a stable leap. Any
        other is taken to be alike in all waves, and those to decay by diffusion.
        """
        grid, span = self.block.grid, self.micro.last
        axes = zip(grid.patches, grid.periodic, strict=True)
        waves = [2 * np.fft.fftfreq(n) if wraps else np.arange(n) / n for n, wraps in axes]
        squares = np.asarray(sum(k**2 for k in np.ix_(*waves))) / grid.ndim
        squares = np.maximum(squares, squares[squares > 0].min(initial=1))
        lasting = np.mean(1 / np.maximum(self.mode.rate * squares, 1 / span))
        unconserved = np.minimum(share(self.of_total, self.variance.sum(axis=1)[:, None]), 1)
        return np.asarray(self._horizon + unconserved * max(lasting - self._horizon, 0))

    @property
    def _own_noise(self) -> Array:
        """What the tolerance must be, to hold the noise of taking every step."""
        rounding = self.variance <= (16 * EPSILON * np.abs(self.now).max(axis=1)[:, None]) ** 2
        return np.asarray(_DEVIATIONS * np.sqrt(self.variance * ~rounding * self._memory))

    @property
    def _gain(self) -> float:
        """The factor by which the tolerance lets the noise's variance grow."""
        worst = (self._own_noise / (self._allowed(self.now) + 1e-300)).max()
        return float(np.clip(worst, 1e-9, 1e9)) ** -2

    @property
    def _sizes(self) -> Array:
        """Changes of each field whose effect should stand clear of the noise."""
        tolerated = self._allowed(self.now).min(axis=1)
        sizes = [np.ptp(self.seen, axis=0) / 20, 10 * self.point_noise, 2 * tolerated]
        return np.asarray(np.max(sizes, axis=0))

    @property
    def _outdated(self) -> bool:
        """Whether the fastest mode is to be measured again."""
        leaps, taken = self.recheck
        grown = (self._sizes > 4 * self.sizes).any()
        return bool(self.leaps >= leaps or self.micro.taken >= taken or grown)

    def _measure(self) -> None:
        """Find the healing time if it is not known, and the fastest mode. No time passes."""
        micro, means = self.micro, self.means
        u, now, taken = micro.snapshot(), micro.steps, micro.taken
        afresh = not self.heal or (self._sizes > 1e3 * self.sizes).any()
        self._include(means.of(u))
        least = 2 * self.window
        if afresh:
            self.point_noise = responses.point_noise(means, u, now, least)
        self.sizes = sizes = self._sizes
        if afresh:
            cap = self.burst // 2 if self.burst else min(32 * least, micro.last // 40 + 1)
            self.heal, means.free = responses.healing(means, u, now, sizes, min(least, cap), cap)
            self.heal = self.burst - self.burst // 2 if self.burst else self.heal
        # Bursts that are too short overstate the rate, which is safe. So they grow with the cost.
        most = min(micro.last // 200, max(4 * self.heal, taken // 20))
        probe = means, u, now, sizes
        self.mode = responses.fastest_mode(*probe, self.heal, most, self.mode)
        while afresh and not self.burst and self.heal <= micro.last // 200 and self.mode.clear:
            # A rate that falls with longer healing belongs to a mode within the patches.
            sooner, later = (
                responses.iterate(*probe, n * self.heal, most, self.mode) for n in (1, 2)
            )
            if later.rate >= 0.7 * sooner.rate:
                break
            self.heal *= 2
            self.mode = responses.fastest_mode(*probe, self.heal, most, later)
        if afresh and not self.burst:
            micro.restart(u, now)
            means.step(self.heal)
            self.bursts = 0
            for _ in range(3):
                self._note(means.burst(_whole_blocks(max(self.heal, self.mode.steps))))
        micro.restart(u, now)
        self.healed = now + self.heal
        self.recheck = [self.leaps + _RECHECK, micro.taken + 20 * (micro.taken - taken)]
        if self.fixed and self.mode.clear:
            self._warn_if_unstable()

    def _warn_if_unstable(self) -> None:
        leap = min(self.leap, self.longest, self.micro.last / 2)
        if leap * self.mode.rate > 2.3 and leap > 2 * self.heal:
            warnings.warn(
                f"A projective step of dt={self.leap * self.dt:.3g} is beyond the limit of about "
                f"{2 * self.dt / self.mode.rate:.2g} at which the patch means become unstable, so "
                "their noise will grow. Shorten dt, or leave burst and dt out and give rtol.",
                SimulationWarning,
                stacklevel=2,
            )

    def _warn_if_slow(self) -> None:
        micro = self.micro
        noisy = self.walked >= max(micro.last / 10, min(micro.last / 2, _LONGEST_WALK))
        noisy = noisy and self._horizon > 4 * (self.heal + 2 * BLOCKS)
        if self.warned or not (noisy or (micro.steps >= micro.last and not self.leaps)):
            return
        self.warned = True
        if noisy:
            message = self._advice()
        elif self.burst:
            message = (
                "No projective step was possible, so every micro step was taken. A projective step "
                "must be longer than a burst, and fit between two saved times. Raise dt, or lower "
                "burst."
            )
        else:
            message = (
                "No projective step was possible, so every micro step was taken. A projective step "
                "must be much longer than a patch takes to relax after lifting, short enough to be "
                "stable, and fit between two saved times. Use smaller patches or fewer saved "
                'times, or method="direct".'
            )
        warnings.warn(message, SimulationWarning, stacklevel=2)

    def _advice(self) -> str:
        needed, variation = self._own_noise.max(axis=1), np.ptp(self.seen, axis=0)
        field = int((self._own_noise / (self._allowed(self.now) + 1e-300)).max(axis=1).argmax())
        options = [f"atol={_rounded_up(3 * needed.max()):g}"]
        rtol = _rounded_up(3 * (needed / (variation + 1e-300)).max())
        if not self.atol and rtol < 1:
            options.insert(0, f"rtol={rtol:g}")
        return (
            f"The tolerance leaves no room for leaps beside {self.micro.runner.name}'s own noise, "
            f"of about {needed[field] / _DEVIATIONS:.1g} in the patch means of "
            f"{self.micro.runner.fields[field]!r}, so every micro step is being taken at t = "
            f"{self.clock.show(self.t)}. Leaps (projective steps) amplify that noise. "
            f"{' or '.join(options)} would allow them, and twice that tolerance saves up to four "
            "times as many steps."
        )

    def restart(self) -> None:
        self.heal, self.healed = 0, self.micro.steps + max(self.heal, 2 * self.window)

    def mark(self) -> Callable[[], None]:
        """A step that is taken again has other noise, so the way back is by interpolation."""
        micro = self.micro
        path = [(micro.steps, micro.snapshot())]

        def replay(steps: int) -> None:
            (first, before), (last, after) = path
            fraction = (steps - first) / (last - first)
            micro.restart((1 - fraction) * before + fraction * after, steps)

        def rewind() -> None:
            if len(path) == 1:
                path.append((micro.steps, micro.snapshot()))
            self._replay = replay

        return rewind

    def checkpoint(self) -> Checkpoint:
        arrays, values = self.micro.checkpoint()
        by_patch = np.array([self.now, self.variance, self.mode.shape, self.means.free])
        arrays["means"] = by_patch[..., self.block.index]
        values |= {name: getattr(self, name) for name in _SAVED}
        values |= {name: getattr(self, name).tolist() for name in _BY_FIELD}
        values["mode"] = [self.mode.rate, self.mode.steps, self.mode.clear]
        return Checkpoint(arrays, values)

    def resume(self, saved: Checkpoint) -> None:
        arrays, values = saved
        self.micro.resume(saved)
        if "means" not in arrays:  # as in a store of release 0.1.0
            self.leaps, self.rejected = values["leaps"], values["rejected"]
            self.restart()
            return
        vars(self).update({name: values[name] for name in _SAVED})
        self.now, self.variance, shape, free = self.means.whole(arrays["means"])
        vars(self).update({name: np.array(values[name]) for name in _BY_FIELD})
        rate, steps, clear = values["mode"]
        self.mode, self.means.free = Mode(rate, shape, steps, clear), free > 0


def _whole_blocks(steps: float) -> int:
    """At least so many, in blocks of even length, which hide a period-two oscillation."""
    return 2 * BLOCKS * max(1, math.ceil(steps / (2 * BLOCKS)))


def _rounded_up(x: float) -> float:
    """To one significant digit."""
    unit = 10.0 ** math.floor(math.log10(x)) if 0 < x < np.inf else 0.0
    return math.ceil(x / unit) * unit if unit else x
