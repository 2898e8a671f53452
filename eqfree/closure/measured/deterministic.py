"""Measuring a deterministic simulator: gentle gradients, and degrees that rise as needed."""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.assumptions import (
    EVERYWHERE,
    LINEAR,
    MEMORY,
    SIZE,
    STORAGE,
    Comparison,
    compare,
    storage,
    variation,
)
from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.fitting import fit
from eqfree.closure.measured.functions import Functions, by_quantity
from eqfree.closure.measured.held import SWING, held, swing_period
from eqfree.closure.measured.sharing import Scheduler
from eqfree.closure.measured.steady import half_widths, steady
from eqfree.closure.measured.study import Study, slowest
from eqfree.closure.measured.trials import Balances, Trials, joined
from eqfree.closure.measured.waves import waves
from eqfree.errors import SimulationError
from eqfree.execution.boxes import BoxRunner
from eqfree.execution.cells import MOST_STEPS
from eqfree.geometry.grid import along_diagonal
from eqfree.scheme.timing import stencil_reads
from eqfree.system.forcing import reads_time
from eqfree.validation import Array

_DEGREES = (6, 12, 20, 32), (4, 8, 13), (3, 5)  # for one field, two, and more
_STEEP = 0.15  # of the span, from a patch's centre to its edge, in the test of linearity
_ALIKE, _LINEAR = 1e-3, 0.02  # the differences that pass a test, unless rtol is larger


class Deterministic(Study):
    """By steady fluxes if it reports them, and otherwise by waves.

    Attributes:
        source_has_gradient: Whether its source proved to depend on the gradient.
    """

    def __init__(self, bench: Bench, scheduler: Scheduler, rtol: float) -> None:
        super().__init__(bench, scheduler, rtol, steady if bench.has_flux else waves)
        self.settle, self.is_smooth = 0, False
        self.allowed, self.source_has_gradient = max(rtol, _ALIKE), False
        # No steeper than the domain's gradients, unless that would be lost in rounding
        self.gentle = float(np.clip(half_widths(bench).min() / bench.length, 1e-5, 1e-3))

    def run(self) -> None:
        runner = self.bench.runner
        if self.bench.has_flux and not runner.is_steady:
            self._find_settling_time()
        self._fit()
        linear = self.test(LINEAR, self._linear)
        self.source_has_gradient = bool(linear and linear.failed and linear.kind.endswith("source"))
        self.test(EVERYWHERE, self._everywhere)
        if not runner.is_steady:
            memory = self.test(MEMORY, self._memory)
            if self.bench.can_swing and memory and self.is_smooth:
                self.test(STORAGE, self._storage)
        if not runner.is_cell and (size := self.test(SIZE, self._size)):
            # The error of a boundary layer falls as one over the width.
            self.found = self.found.widened(2 * size.shares)

    def _trials(self, places: Array) -> Trials:
        """At these places in the span, `(levels, fields)`, each from −1 to 1."""
        span = self.bench.span
        if self.bench.has_flux:
            levels = polynomials.unscaled(span, places.T * (1 - 2 * self.gentle)).T
            return replace(
                self.crossed(levels, self.gentle * self.bench.directions), settle=self.settle
            )
        axes = np.eye(self.ndim)
        ways = [*axes, *(a + b for a, b in itertools.combinations(axes, 2))]
        jumps = np.array([np.outer(self.bench.widths / 2, way) for way in ways])
        return self.crossed(np.tile(span.mean(axis=1), (len(places), 1)), jumps)

    def _fit(self) -> None:
        """Fit rising degrees, with two or more levels per coefficient, densest at the ends."""
        data, fits, have = list[Balances](), list[Functions](), 0
        steps = np.sqrt([5, 2, 3, 7, 11, 13, 17, 19] * self.fields)[: self.fields] / 2
        for degree in _DEGREES[min(self.fields, 3) - 1]:
            wanted = max(24, 2 * polynomials.count(self.fields, degree))
            if not self.bench.has_flux:  # a wave passes through many levels
                wanted = math.ceil(wanted / 12) * self.fields
            numbers = np.arange(have, have := wanted)
            trials = self._trials(np.cos(np.pi * (np.outer(numbers, steps * 1.447) % 1)))
            data.append(self.make(replace(trials, shape=trials.shape + 999 * have)))
            try:
                fits.append(fit(self.bench, joined(data), degree).functions)
            except np.linalg.LinAlgError:
                continue
            self.found = fits[-1]
            self.show(error := self.error)
            if error <= self.rtol / 10:
                return
        if len(fits) > 1 and self.error > self.rtol:  # residuals understate the error at a kink
            mesh, length = polynomials.mesh(self.bench.span), self.bench.length
            shares = np.abs(fits[-1].table(mesh) - fits[-2].table(mesh)) / self.found.sizes(length)
            self.found = self.found.widened(by_quantity(shares.max(axis=-1)))
        if not fits:
            raise SimulationError(
                f"The trials of {self.bench.runner.name} do not determine an equation: its fields "
                "leave the span as the patches settle. Use a smaller dx, or give it a flux."
            )

    def _find_settling_time(self) -> None:
        """A box is lifted on the plane of its edges, so its flux is roughly right at once."""
        trials = replace(self._trials(np.outer([-0.8, 0, 0.8], np.ones(self.fields))), settle=6)
        data = self.make(trials)
        flux, slope = data.values[:, 0, :, : self.ndim], data.gradient[:, 0, ..., 0]
        own = -flux[slope != 0] / slope[slope != 0]
        least = slowest(own.reshape(3, self.fields, self.ndim).transpose(1, 2, 0))
        self.settle = min(MOST_STEPS, max(200, math.ceil(25 * self.relaxation(least))))

    def _diffusivity(self) -> float:
        return slowest(self.found.own_diffusivities(polynomials.mesh(self.bench.span))) + 1e-300

    def _relaxation_steps(self) -> float:
        """Capped, because the test of memory lets a box settle for up to 80 of these."""
        return min(self.relaxation(self._diffusivity()), MOST_STEPS / 80)

    def _few(self) -> Trials:
        return self._trials(0.37 * np.cos(np.arange(self.fields))[None])

    @functools.cached_property
    def _control(self) -> Balances:
        return self.make(self._few())

    def _against_control(self, *trials: Trials) -> Comparison:
        data = joined([self.make(some) for some in trials])
        return compare(self.bench, self.found, data, self.allowed, control=self._control)

    def _linear(self) -> Comparison:
        bench, allowed = self.bench, max(self.rtol, _LINEAR)
        if not bench.has_flux:  # the lattice itself is out by a few per cent in a short wave
            trials = self._trials(np.zeros((1, self.fields)))
            return compare(bench, self.found, self.make(replace(trials, steep=True)), 3 * allowed)
        trials = self._trials(np.outer([-0.65, 0.1, 0.65], np.ones(self.fields)))
        trials = replace(trials, jump=trials.jump * (_STEEP / self.gentle))
        data = self.make(trials)
        return compare(bench, self.found, data, allowed, leeway=self._averaging_error(trials, data))

    def _averaging_error(self, trials: Trials, data: Balances) -> Array:
        """The allowance for how a steep patch averages the functions, which vary across it."""
        change, bend = variation(self.found, trials.level, trials.jump)
        size = np.abs(self.found.table(trials.level.T))[:, 1:, 1:].max(axis=(1, 2)) + 1e-300
        change_d, bend_d = (a[:, 1:, 1:].max(axis=(1, 2)) / size for a in (change, bend))
        drift, source = ((change + bend)[:, part, 0].max(axis=1) for part in (np.s_[1:], np.s_[:1]))
        flux = np.abs(data.values[:, 0, :, : self.ndim]).max(axis=-1).T
        half = half_widths(self.bench).min()
        # A drift bends the profile, by a share that grows with the square of the Péclet number.
        peclet = drift / (flux + 1e-300)
        by_kind = {
            "odd flux": flux * (2 * change_d**2 + bend_d + peclet**2) + source * half,
            "even flux": flux * (_LINEAR + change_d) + drift + source * half,
            "odd source": 0.05 * source,
            "even source": source + _LINEAR * _STEEP * flux / half,
        }
        return np.stack([by_kind.get(row.kind, 0 * flux).T for row in data.rows], axis=-1)

    def _everywhere(self) -> Comparison:
        bench, few = self.bench, self._few()
        costly = not (bench.has_flux and bench.runner.is_rate)
        count = 4 if not bench.has_flux or isinstance(bench.runner, BoxRunner) else 12
        scattered = np.random.default_rng(0).permutation(math.prod(bench.grid.patches))
        places = np.union1d(along_diagonal(bench.grid, count), scattered[: count * (2 - costly)])
        elsewhere = few.take(np.tile(np.arange(len(few)), len(places)))
        trials = [replace(elsewhere, patch=np.repeat(places, len(few)))]
        if (timed := stencil_reads(bench.runner, 0)) is None:
            timed = reads_time(lambda t: self.experiment(bench, replace(few.take([0]), t=t)), 0.0)
        if timed:
            slow = (bench.length / 2 / np.pi) ** 2 / self._diffusivity()
            times = [0.7, *(slow * np.geomspace(1e-3, 13, 6) if slow < 1e100 else [])]
            trials += [replace(few, t=float(t)) for t in times]
        return self._against_control(*trials)

    def _size(self) -> Comparison:
        wide = replace(self._few(), wide=True, settle=min(4 * self.settle, MOST_STEPS))
        return self._against_control(wide)

    def _memory(self) -> Comparison:
        """A box must forget where it was lifted, and must not go on changing.

        What it forgets within a few times its own settling time is no matter.
        """
        bench, found, steps = self.bench, self.found, self._relaxation_steps()
        period = 0 if bench.has_flux else swing_period(SWING * steps)
        level = polynomials.unscaled(bench.span, np.full((self.fields, 1), 0.5)).T
        fresh = replace(
            self.crossed(level, 0.1 * self.bench.directions), period=period, steps=period or 2
        )
        start = np.tile(bench.span[:, 0] + 0.1 * bench.widths, (len(fresh), 1))
        for factor in (20, 80):
            fresh = replace(fresh, settle=max(factor // 2, math.ceil(factor * steps)))
            control = self.make(fresh, held)
            others = replace(fresh, start=start), replace(fresh, settle=3 * fresh.settle)
            data = joined([self.make(some, held) for some in others])
            if not (result := compare(bench, found, data, self.allowed, control=control)).failed:
                break
        self.is_smooth = not compare(bench, found, control, _LINEAR).failed
        return result

    def _storage(self) -> Comparison:
        """Test for hidden storage. The profile must be smooth, with the macroscale's slope."""
        bench, steps = self.bench, self._relaxation_steps()
        period = swing_period(8 * steps)
        trials = self.crossed(bench.span.mean(axis=1)[None], 0.1 * bench.directions[:: self.ndim])
        trials = replace(trials, shape=0 * trials.shape, period=period, steps=period, settle=period)
        return storage(bench, self.found, self.make(trials, held), steps)
