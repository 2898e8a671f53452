"""Measuring a random simulator: steep gradients, in rounds that go where the error is largest."""

import math
import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.assumptions import (
    CONSERVED,
    EVERYWHERE,
    LINEAR,
    MEMORY,
    SIZE,
    Comparison,
    compare,
)
from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.fitting import Fit, fit
from eqfree.closure.measured.functions import Functions
from eqfree.closure.measured.held import PHASES, held
from eqfree.closure.measured.sharing import OUT_OF_TIME, Stopped, Team
from eqfree.closure.measured.steady import half_widths, steady
from eqfree.closure.measured.study import Study, slowest
from eqfree.closure.measured.trials import BLOCKS, Balances, Trials, joined
from eqfree.errors import SimulationError
from eqfree.execution.boxes import BoxRunner
from eqfree.geometry.grid import along_diagonal
from eqfree.geometry.patches import Patches
from eqfree.validation import Array, Indices

# Windows in the span: the share of it from a patch's centre to its edge, and the end that it is
# pushed to, or 0 for anywhere. A source is better seen in a flat patch than in a steep one.
_WINDOWS = (
    *((0.6, 0), (0.35, -1), (0.35, 1), (0.2, -1), (0.2, 1), (0.25, 0), (0.4, 0), (0.15, 0)),
    *((0.1, -1), (0.1, 1)),
)
_FLAT = ((0.02, -1), (0.02, 1), (0.02, 0), (0.02, 0))
_UNSEEN = 0.004  # the bias from boundary layers and from settling that no test could show
_SETTLE, _BLOCK, _SWING = 3, 1.5, 12  # in a box's relaxation times
_BLUR = 0.05, 0.12  # what the profiles' noise may add to the variance of the gradients, by rtol
_SHARE = 0.08  # of the cost of the fit, which each test of an assumption gets
_SITES = 2**16  # in a batch, beyond which more replicas save none of Python's time
_HIGHEST = 9, 5, 3  # degrees, for one field, two, and more


@dataclass
class _Test:
    """The trials of one assumption so far. Those that are alike are in one group."""

    trials: Trials
    groups: Indices
    data: list[Balances] = field(default_factory=list)
    cost: float = 0.0


class Noisy(Study):
    """Its effort is the steps in a block, times the replicas of a trial.

    Attributes:
        steps: A box's relaxation time, in its own steps, as far as that is known.
    """

    found: Functions
    trials: Trials
    data: list[Balances]

    def __init__(self, bench: Bench, team: Team, rtol: float) -> None:
        super().__init__(bench, team, rtol)
        self.experiment = steady if bench.runner.is_cell else held
        self.rng = np.random.default_rng(bench.seed)
        self.size = 8 * (1 + self.ndim) * self.fields**2  # the trials in a round
        self.steps, self.prescribed, self.scattered = 1.0, False, False
        self.reacts = False  # whether it reports a source that is not zero
        self.beyond = _room_beyond(bench.span)
        self.degree, self.cost, self.pace, self.used = 2, 0.0, 0.0, 0
        self.tests: dict[str, _Test] = {}

    def run(self) -> None:
        try:
            self._rounds()
        except Exception:  # the simulator may refuse a value beyond the span
            if not self.beyond.any():
                raise
            self.beyond, self.steps, self.degree, self.tests = 0 * self.beyond, 1.0, 2, {}
            self._rounds()

    def _rounds(self) -> None:
        least = self._pilot()
        while True:
            latest = self._refit()
            worst = self._test_assumptions()
            self.show(error := self.error)
            # Scatter that independent replicas do not explain is a misfit, which no effort mends.
            misfit = latest.scatter if worst or self.data[-1].effort[0] > 64 * least else 1
            if error**2 <= self.rtol**2 * (misfit if misfit > 3 else 1) or worst > 5 * self.rtol:
                return
            self.scattered |= latest.scatter > 2
            total = sum(data.effort.sum() for data in self.data) / self.size
            effort = total * np.clip((error / self.rtol) ** 2 - 1, 0.25, 1)
            trials = self._paced(self._planned(latest, effort), max(effort, least))
            if (share := 0.9 * self.team.seconds_left / (self.pace * self._cost(trials))) < 1:
                if effort * share < max(least, total / 50):
                    raise Stopped(OUT_OF_TIME)
                trials = self._paced(trials, effort * share)
            self.data.append(self._timed(trials))
            self.trials = self.trials.joined(trials)
            self.cost += self._cost(trials)

    def _fresh(self, pairs: int) -> Trials:
        """The next windows in turn, along each direction in turn, and each both ways."""
        numbers, directions = np.arange(self.used, self.used + pairs), self.directions
        self.used += pairs
        windows = [*_WINDOWS, *_FLAT * self.reacts]
        shares, own = np.take(windows, numbers // len(directions), axis=0, mode="wrap").T
        jump = directions[numbers % len(directions)] * shares[:, None, None]
        anywhere = np.cos(np.pi * self.rng.random((pairs, self.fields)))
        places = np.where(jump.any(axis=2) & (own[:, None] != 0), own[:, None], anywhere)
        # The more that a core falls short of its edges, the further beyond the span they go.
        reach = jump.max(axis=2)[..., None]
        low, high = (self.bench.span + np.clip(self.beyond, -reach, reach)).T
        room = np.maximum(jump.max(axis=2), 0.01 * self.bench.widths)
        stretch = np.minimum(1, 0.49 * (high - low).T / room)
        jump, room = jump * stretch[..., None], room * stretch
        level = (low + high).T / 2 + places * ((high - low).T / 2 - room)
        return _each_way(Trials.of(level, jump, self.middle, self.rng.permutation(pairs)))

    def _planned(self, latest: Fit, effort: float) -> Trials:
        """Repeat the trials that would most reduce the largest errors, beside some new ones."""
        found, mesh = latest.functions, polynomials.mesh(self.bench.span)
        rows = latest.rows.reshape(len(self.trials), -1, latest.rows.shape[-1])
        basis = polynomials.basis(found.span, mesh, found.degree)
        targets = np.einsum("fijkc,kn->fijnc", found.places @ latest.expansion, basis)
        targets = (targets / found.sizes(self.bench.length)[..., None])[found.present]
        targets = targets.reshape(-1, rows.shape[-1])
        information = np.einsum("trc,trd->cd", rows, rows)
        units = np.sqrt(information.diagonal())
        efforts = np.concatenate([data.effort for data in self.data])
        pairs = (rows * np.sqrt(effort / efforts)[:, None, None] / units).reshape(
            len(rows) // 2, -1, len(units)
        )
        covariance, targets = np.linalg.inv(information / np.outer(units, units)), targets / units
        chosen, new = [], self.size * (4 if len(self.data) < 3 else 3) // 16
        for _ in range(self.size // 2 - new):
            variances = ((targets @ covariance) * targets).sum(axis=1)
            moved = pairs @ covariance
            gains = np.square(moved @ targets.T) @ (variances / variances.max()) ** 2
            best = int((gains / (1 + (moved * pairs).sum(axis=-1))).sum(axis=1).argmax())
            covariance = np.linalg.inv(np.linalg.inv(covariance) + pairs[best].T @ pairs[best])
            chosen += [2 * best, 2 * best + 1]
        return self.trials.take(chosen).joined(self._fresh(new))

    def _paced(self, trials: Trials, effort: float, brief: bool = False) -> Trials:
        """With steps and replicas for this effort. A `brief` box lives no longer than it must."""
        runner, grid = self.bench.sized(trials.wide)
        if runner.is_cell:
            return replace(trials, replicas=math.ceil(effort))
        steps = (
            self.steps * (half_widths(self.bench, trials.wide) / half_widths(self.bench)).max() ** 2
        )
        period = 0 if self.bench.has_flux else PHASES * math.ceil(_SWING * steps / PHASES)
        unit, least = period or 1, period or math.ceil(_BLOCK * steps)
        most = max(BLOCKS * self.scattered, _SITES // (len(trials) * math.prod(grid.points)), 1)
        if isinstance(runner, BoxRunner):
            most = 4 * BLOCKS if brief else BLOCKS if self.scattered else 1
        replicas = int(
            np.clip(effort / (least * (1 if brief or period or self.scattered else 3)), 1, most)
        )
        block = least if brief else max(least, unit * round(effort / replicas / unit))
        settle = math.ceil(_SETTLE * steps * (1 if trials.start is None else 3)) + 1
        settings: Any = {"settle": settle, "steps": block, "period": period, "replicas": replicas}
        return replace(trials, prescribed=self.prescribed, **settings)

    def _cost(self, trials: Trials) -> float:
        """In steps of a site."""
        sites = math.prod(self.bench.sized(trials.wide)[1].points)
        return len(trials) * trials.replicas * (trials.settle + BLOCKS * trials.steps) * sites

    def _timed(self, trials: Trials) -> Balances:
        began = time.monotonic()
        data = self.make(self.experiment, trials)
        self.pace = (time.monotonic() - began) / self._cost(trials)
        return data

    def _pilot(self) -> float:
        """Lengthen a round until its own fit says that it was long enough. Its effort."""
        bench, effort, blur = self.bench, 1.0, np.clip(self.rtol, *_BLUR)
        for _ in range(24):
            self.used = 0
            trials = self._paced(self._fresh(self.size // 2), effort)
            data, effort = self._timed(trials), float(trials.steps * trials.replicas)
            follows, error = self._following(trials, data)
            if bench.has_flux and follows + 4 * error < 0.15:
                self.prescribed = True  # a periodic box shows no gradient, but feels one
                continue
            rough = self._rough(data)
            if rough is None:
                slow = follows < 0.5 or bench.has_flux
                self.steps, effort = self.steps * (3 if slow else 1), 3 * effort
                continue
            self.found = rough.functions
            middle = self.found.own_diffusivities(bench.span.mean(axis=1, keepdims=True))
            was, self.steps = self.steps, min(self.relaxation(slowest(middle)), 10 * self.steps)
            too_slow = trials.period > max(PHASES, 3 * _SWING * self.steps)
            if self.steps <= 1.5 * was and rough.blur <= blur and not too_slow:
                self.data, self.trials, self.cost = [data], trials, self._cost(trials)
                self.reacts = bool(data.values[..., [r.kind == "source" for r in data.rows]].any())
                self._refuse_long_steps()
                return effort
            effort *= float(np.clip(1.5 * rough.blur / blur, 1, 16))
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
            rough = fit(self.bench, data, 1, select=False)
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

    def _refuse_long_steps(self) -> None:
        if not self.bench.has_flux and self.steps < 4:
            raise ValueError(
                f"{self.bench.runner.name}'s patches settle within {self.steps:.2g} steps, which "
                "is too quick to follow. Give it a flux method, a shorter time_step or more points."
            )

    def _refit(self) -> Fit:
        """At a degree that leaves room for what the data demand, if they determine it."""
        data, latest, trends = joined(self.data), None, self._trends()
        highest, degree = _HIGHEST[min(self.fields, 3) - 1], self.degree + (len(self.data) == 2)
        while 1 <= degree <= highest:
            try:
                latest, self.degree = fit(self.bench, data, degree, trends=trends), degree
            except np.linalg.LinAlgError:
                degree = 0 if latest else degree - 1
                continue
            spare = 2 * polynomials.count(self.fields, degree + 1) * len(self.directions) + 4
            degree = degree + 1 if latest.saturated and spare < len(data.effort) >= degree else 0
        latest = latest or fit(self.bench, data, 1, select=False)
        self.found = latest.functions.widened(np.array([self._bias(latest.functions), 0, 0]))
        self.steps = (
            self.relaxation(
                slowest(self.found.own_diffusivities(polynomials.mesh(self.bench.span)))
            )
            if self.error < 0.3
            else self.steps
        )
        return latest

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
        return min(math.hypot(_UNSEEN, spread), self.rtol / 2)

    def _test_assumptions(self) -> float:
        """Keep each test's cost in step with the fit's. The largest difference that fails."""
        self.tests = self.tests or self._new_tests()
        results = [self.test(name, partial(self._judge, one)) for name, one in self.tests.items()]
        self.tests = {k: v for k, v in self.tests.items() if self.findings[k].status != "skip"}
        data = joined(self.data)
        if self.bench.has_flux and data.rows[-1].kind == "balance":
            values, weights = data.values[..., -1:], data.weights[-1:]
            data = data._replace(values=values, weights=weights, rows=data.rows[-1:])
            groups = self.trials.level[:, 0] > self.bench.span[0].mean()
            groups = np.unique(groups, return_inverse=True)[1]
            results.append(self.test(CONSERVED, lambda: self._compare(data, groups)))
        return max((one.amount for one in results if one and one.failed), default=0.0)

    def _new_tests(self) -> dict[str, _Test]:
        bench = self.bench
        steep = _each_way(self.crossed(bench.span.mean(axis=1)[None], 0.45 * self.directions))
        steep = replace(steep, shape=0 * steep.shape)
        groups = np.resize(np.arange(len(steep)), max(4, len(steep)))
        places, each = along_diagonal(bench.grid, 4), np.tile(np.arange(len(steep)), 4)
        elsewhere = replace(steep.take(each), patch=np.repeat(places, len(steep)))
        steep = steep.take(groups)
        tests = {
            LINEAR: _Test(replace(steep, jump=steep.jump / 3), groups),
            EVERYWHERE: _Test(elsewhere, np.arange(len(elsewhere))),
        }
        if bench.runner.is_cell:
            self.passes(SIZE, "A cell has a size of its own, which is not tested.")
            self.passes(MEMORY, f"{bench.runner.name} has no state but its fields.")
            return tests
        tests[SIZE] = _Test(replace(steep, wide=True), groups)
        pairs = steep.take(np.repeat(np.unique(groups), 2))  # from below, and from above
        start = polynomials.unscaled(bench.span, np.resize([-0.96, 0.96], (1, len(pairs)))).T
        tests[MEMORY] = _Test(replace(pairs, start=start), np.arange(len(pairs)))
        return tests

    def _judge(self, test: _Test) -> Comparison:
        """A result that is suspect gets more trials, until it fails or is cleared."""
        wanted = _SHARE * self.cost
        while True:
            if test.cost <= wanted / 2:
                self._extend(test, wanted)
            data, groups = joined(test.data), np.tile(test.groups, len(test.data))
            result = self._compare(data, groups)
            if test.trials.start is not None:  # two pasts differ more surely than either shows
                below, above = data.take(np.s_[::2]), data.take(np.s_[1::2])
                result = min(result, self._compare(below, groups[::2] // 2, above))
            wanted = 3 * test.cost
            if (
                result.failed
                or result.chance > 0.02
                or wanted > max(self.cost, 30 * self._least(test))
            ):
                return result

    def _least(self, test: _Test) -> float:
        return self._cost(self._paced(test.trials, 1))

    def _extend(self, test: _Test, wanted: float) -> None:
        brief = test.trials.start is not None
        while test.cost < 0.8 * wanted:
            least = self._paced(test.trials, 1)
            effort = least.steps * (wanted - test.cost) / self._cost(least)
            trials = self._paced(test.trials, effort, brief)
            test.data.append(self.make(self.experiment, trials))
            test.cost += self._cost(trials)

    def _compare(self, data: Balances, groups: Indices, control: Any = None) -> Comparison:
        return compare(self.bench, self.found, data, self.rtol / 2, groups=groups, control=control)


def _each_way(trials: Trials) -> Trials:
    """Each trial, followed by its opposite: that tells a drift from diffusion."""
    both = trials.take(np.repeat(np.arange(len(trials)), 2))
    signs: Array = np.resize([1.0, -1.0], len(both))
    return replace(both, jump=both.jump * signs[:, None, None])


def _room_beyond(span: Array) -> Array:
    """How far edges may be held below and above each span, with its sign.

    They never go more than three quarters of the way to 0 or ±1, which many fields cannot pass.
    """
    gaps = (np.array([-1.0, 0.0, 1.0]) - span[..., None]) * np.array([[-1], [1]])
    nearest = np.where(gaps >= 0, gaps, np.inf).min(axis=-1)
    return np.asarray(np.minimum(0.75 * nearest, 0.45 * np.ptp(span, axis=1)[:, None]) * [-1, 1])
