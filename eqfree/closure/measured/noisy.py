"""Measuring a random simulator: steep gradients, in rounds that go where the error is largest."""

import contextlib
import math
import time

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.fitting import MISFIT, Fit, fit
from eqfree.closure.measured.functions import Functions
from eqfree.closure.measured.held import PHASES, SWING, held
from eqfree.closure.measured.messages import Stopped
from eqfree.closure.measured.noisy_checks import Checks
from eqfree.closure.measured.pacing import Pacing
from eqfree.closure.measured.planning import Windows, best_repeats
from eqfree.closure.measured.sharing import OUT_OF_TIME, Scheduler
from eqfree.closure.measured.steady import half_widths, steady
from eqfree.closure.measured.study import Study, slowest
from eqfree.closure.measured.trials import Balances, Trials, joined
from eqfree.errors import SimulationError
from eqfree.geometry.patches import Patches
from eqfree.validation import Array

_UNDETECTABLE_BIAS = (
    0.004  # the bias from boundary layers and from settling that no test could show
)
# The share that the profiles' noise may add to the variance of the gradients: for a round to be
# kept, and for a fit to be final
_USABLE, _SHARP = 0.25, 0.12
_HIGHEST = 9, 5, 3  # degrees, for one field, two, and more
_LONGEST = 2e5  # steps in a block, beyond which no diffusion is looked for
_TOO_QUICK = (
    "{}'s patches settle within a few steps, which is too quick to measure their diffusion. Give "
    "it a flux method, a shorter time_step or more points."
)


class _BeyondSpanError(Exception):
    """The simulator failed, perhaps only because its edges were beyond the span."""


class Noisy(Study):
    """Each round has at most as much effort as all those before it.

    Attributes:
        trials, data: Of the rounds so far.
    """

    trials: Trials
    data: Balances

    def __init__(self, bench: Bench, scheduler: Scheduler, rtol: float) -> None:
        super().__init__(bench, scheduler, rtol, steady if bench.runner.is_cell else held)
        self.pairs = 4 * (1 + self.ndim) * self.fields**2  # in a round
        self.pace = 0.0  # the seconds that a unit of cost last took

    def run(self) -> None:
        try:
            self._rounds(cautious=False)
            return
        except _BeyondSpanError:
            pass
        self._rounds(cautious=True)

    def _rounds(self, cautious: bool) -> None:
        self.windows, self.pacing = Windows(self.bench, cautious), Pacing(self.bench)
        self.degree = 2
        self._pilot()
        checks, pacing = Checks(self, self.pacing), self.pacing
        least, cost, patience = self.data.effort[0], pacing.cost(self.trials), 4
        while True:
            latest = self._refit()
            worst = checks.update(self.trials, self.data, cost)
            self.show(error := self.error)
            # Scatter that independent replicas do not explain is a misfit, which no effort mends.
            sure = pacing.scattered and self.degree == _HIGHEST[min(self.fields, 3) - 1]
            if latest.scatter > MISFIT and (worst or sure or self.data.effort[-1] > 16 * least):
                return
            # What is in doubt once the noise is within the tolerance may be beyond any degree.
            patience -= latest.functions.relative_errors(self.bench.length).max() < self.rtol
            short = error**2 / self.rtol**2 * (patience > 0)
            # A curved function needs trials that reach the ends, and that outnumber its terms.
            unknowns = latest.rows.shape[-1] / self.fields
            few = unknowns > 2 and len(self.trials) < max(4 * self.pairs, 8 * unknowns / self.ndim)
            short = max(short, latest.blur / _SHARP, 1.25 * few)
            if short <= 1 or worst > max(0.1, self.rtol):
                return
            pacing.scattered |= latest.scatter > 2
            total = self.data.effort.sum() / (2 * self.pairs)
            effort = max(least, total * np.clip(short - 1, 0.25, 1))
            trials = pacing.paced(self._planned(latest, effort), effort)
            affordable = (
                0.9 * self.scheduler.seconds_left / (self.pace * pacing.cost(trials) + 1e-9)
            )
            if affordable < 1:
                if effort * affordable < max(least / 2, total / 50):
                    raise Stopped(OUT_OF_TIME)
                trials = pacing.paced(trials, effort * affordable)
            self.data = joined([self.data, self._round(trials)])
            self.trials, cost = self.trials.joined(trials), cost + pacing.cost(trials)

    def _planned(self, latest: Fit, effort: float) -> Trials:
        """Some trials are always new, or a term that the fit lacks could never show."""
        new = self.pairs * (4 if len(self.trials) < 6 * self.pairs else 3) // 8
        gains = effort / self.data.effort
        repeats = best_repeats(latest, self.bench.length, gains, self.pairs - new)
        return self.trials.take(repeats).joined(self.windows.next(new))

    def _round(self, trials: Trials) -> Balances:
        began = time.monotonic()
        try:
            data = self.make(trials)
        except Exception as error:
            if self.windows.beyond.any():
                raise _BeyondSpanError from error
            raise
        self.pace = (time.monotonic() - began) / self.pacing.cost(trials)
        return data

    def _pilot(self) -> None:
        """Lengthen the first round until its own fit says that it was long enough."""
        bench, pacing, effort = self.bench, self.pacing, 1.0
        for _ in range(30):
            self.windows.used = 0
            self.trials = trials = pacing.paced(self.windows.next(self.pairs), effort)
            if (effort := trials.steps * trials.replicas) > _LONGEST:
                break
            self.data = data = self._round(trials)
            follows, error = (1, 0) if bench.runner.is_cell else self._following(trials, data)
            if bench.has_flux and follows + 4 * error < 0.15:
                pacing.prescribed = True  # a periodic box shows no gradient, but feels one
                continue
            if (rough := self._rough(data)) is None:
                if trials.period == PHASES and follows - 4 * error > 0.85:
                    raise ValueError(_TOO_QUICK.format(bench.runner.name))
                # Edges that swing more slowly than the core can follow give a weaker signal.
                pacing.relaxation *= 3 if follows < 0.5 or bench.has_flux else 1
                effort *= 3
                continue
            self.found, was = rough.functions, pacing.relaxation
            middle = self.found.own_diffusivities(bench.span.mean(axis=1, keepdims=True))
            pacing.relaxation = now = min(self.relaxation(slowest(middle)), 10 * was)
            too_slow = trials.period > max(PHASES, 3 * SWING * now)
            if now <= 1.7 * was and rough.blur <= _USABLE and not too_slow:
                sources = data.values[..., [row.kind == "source" for row in data.rows]]
                self.windows.flat = bool(sources.any())
                if trials.period and now < 4:
                    raise ValueError(_TOO_QUICK.format(bench.runner.name))
                return
            effort *= float(np.clip(rough.blur / _SHARP, 1, 16))
        raise SimulationError(
            f"No diffusion shows in {bench.runner.name}. Check that advance applies its edges, and "
            "that flux is the mean over the last step."
        )

    def _following(self, trials: Trials, data: Balances) -> tuple[float, float]:
        """The share of the edges' gradient or swing that shows in the cores, and its error."""
        if trials.period:
            dt = self.bench.runner.time_step(Patches(self.bench.grid))
            asked = np.abs(trials.jump).sum(axis=2) * (2 / 3 * np.pi / (trials.period * dt))
            seen = data.values[..., 0].mean(axis=1)
        else:
            asked, seen = trials.jump / half_widths(self.bench), data.gradient.mean(axis=(1, -1))
        shares, weights = seen[asked != 0] / asked[asked != 0], np.abs(trials.jump).max(axis=(1, 2))
        return float(np.average(shares, weights=weights)), float(shares.std() / len(shares) ** 0.5)

    def _rough(self, data: Balances) -> Fit | None:
        """A fit of low degree, unless its diffusion is lost in the noise."""
        name = self.bench.runner.name
        if not data.values.any():
            raise SimulationError(f"{name}'s flux is always zero. Check its flux method.")
        try:
            rough = fit(self.bench, data, 1)
        except np.linalg.LinAlgError:
            return None
        middle = self.bench.span.mean(axis=1, keepdims=True)
        own = rough.functions.own_diffusivities(middle).mean(axis=(1, 2))
        errors = rough.functions.errors(middle)[:, 1, 1 :: self.ndim, 0].diagonal()
        if (own < -8 * errors).all() and self.bench.has_flux:
            raise SimulationError(
                f"{name}'s flux runs up the gradient. It must be the J of u_t = −∇·J, such as "
                "−D ∂u/∂x."
            )
        return rough if (own > 4 * errors).any() else None

    def _refit(self) -> Fit:
        """Fit again, and raise the degree while a term could use more and the data determine it."""
        trends, later = self._trends(), len(self.trials) > 2 * self.pairs
        latest, degree = None, max(self.degree, 2 + (later and self.fields == 1))
        while latest is None or (latest.saturated and self._may_try(degree := self.degree + 1)):
            try:
                latest, self.degree = fit(self.bench, self.data, degree, trends), degree
            except np.linalg.LinAlgError:
                if latest is not None:
                    break
                if (degree := degree - 1) < 1:
                    raise
        self.found = latest.functions.widened(
            np.array([self._bias(latest.functions), *[min(_UNDETECTABLE_BIAS, self.rtol) / 2] * 2])
        )
        # A misfit does not average out, and a high degree may swing wildly at the ends.
        for lower in (1, 2) * (self.degree > (2 if latest.scatter > MISFIT else 7)):
            with contextlib.suppress(np.linalg.LinAlgError):
                rougher = fit(self.bench, self.data, self.degree - lower, trends)
                self.found = self.found.widened_to(rougher.functions)
        if self.error < 0.3:
            own = self.found.own_diffusivities(polynomials.mesh(self.bench.span))
            self.pacing.relaxation = self.relaxation(slowest(own))
        return latest

    def _may_try(self, degree: int) -> bool:
        unknowns = 2 * polynomials.count(self.fields, degree) * len(self.bench.directions)
        return degree <= _HIGHEST[min(self.fields, 3) - 1] and unknowns + 4 < len(self.trials)

    def _trends(self) -> Array:
        """How each field's own diffusivity rises or falls over the span, as an exponential."""
        mesh = polynomials.mesh(self.bench.span)
        x = polynomials.scaled(self.bench.span, mesh)
        own = self.found.own_diffusivities(mesh).mean(axis=1)
        own = np.maximum(own, np.abs(own).max(axis=1, keepdims=True) / 20 + 1e-300)
        trends = np.log(own) @ x.T / np.square(x).sum(axis=1)
        return np.where((np.abs(trends) > 0.3) & (self.fields < 3), trends, 0)

    def _bias(self, found: Functions) -> float:
        """A share of D. A source makes the flux vary along a patch, and a simulator may take its
        mean flux over a bond more or less than is assumed here."""
        mesh = polynomials.mesh(found.span)
        slope = np.ptp(found.table(mesh)[:, 0, 0], axis=1) / self.bench.widths
        own = np.abs(found.own_diffusivities(mesh)).max(axis=(1, 2))
        area = max(self.bench.runner.inside) * max(self.bench.grid.dx) ** 2 / 6
        spread = area * float((slope / own)[own > 0].max(initial=0)) * (self.experiment is held)
        return min(math.hypot(_UNDETECTABLE_BIAS, spread), self.rtol / 2)
