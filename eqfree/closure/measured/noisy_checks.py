"""The tests of a random simulator's assumptions, which grow with the fit."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.assumptions import (
    CONSERVED,
    EVERYWHERE,
    LINEAR,
    MEMORY,
    SIZE,
    STORAGE,
    Comparison,
    compare,
    storage,
)
from eqfree.closure.measured.pacing import Pacing
from eqfree.closure.measured.planning import each_way
from eqfree.closure.measured.study import Study
from eqfree.closure.measured.trials import Balances, Trials, joined
from eqfree.execution.boxes import BoxRunner
from eqfree.geometry.grid import along_diagonal
from eqfree.validation import Indices

_SHARE = 0.08  # of the cost of the fit, which each test gets
_SUSPECT = 0.02  # the chance below which a result gets more trials, until it fails or is cleared


@dataclass
class _Test:
    trials: Trials
    data: list[Balances] = field(default_factory=list)
    cost: float = 0.0


class Checks:
    """Each test repeats a few trials in the middle of the span, with one thing changed."""

    def __init__(self, study: Study, pacing: Pacing) -> None:
        self.study, self.pacing, self.bench = study, pacing, study.bench
        bench = study.bench
        steep = each_way(study.crossed(bench.span.mean(axis=1)[None], 0.45 * bench.directions))
        steep = replace(steep, shape=0 * steep.shape)
        numbers = np.arange(max(4, len(steep)))
        several, places = steep.take(numbers % len(steep)), along_diagonal(bench.grid, 4)
        trials = {
            LINEAR: replace(several, jump=several.jump / 3),
            EVERYWHERE: replace(several, patch=places[(numbers + numbers // 4) % 4]),
        }
        if not bench.runner.is_cell:
            numbers = np.arange(len(bench.directions))  # wide boxes cost most: one way is enough
            wide = steep.take(2 * numbers + numbers % 2) if len(numbers) > 1 else steep
            pairs = steep.take(np.repeat(np.arange(len(steep)), 2))  # from below, and from above
            start = polynomials.unscaled(bench.span, np.resize([-0.96, 0.96], (1, len(pairs)))).T
            trials |= {MEMORY: replace(pairs, start=start), SIZE: replace(wide, wide=True)}
        if bench.can_swing and not pacing.prescribed:
            own = bench.directions[:: bench.grid.ndim].repeat(2, axis=0)
            swinging = study.crossed(bench.span.mean(axis=1)[None], 0.45 * own)
            trials[STORAGE] = replace(swinging, shape=0 * swinging.shape, period=1)
        self.tests = {name: _Test(some) for name, some in trials.items()}

    def update(self, trials: Trials, data: Balances, cost: float) -> float:
        """For a fit to these trials, which cost this much. The largest difference that fails."""
        study, results = self.study, []
        for name, test in list(self.tests.items()):
            results.append(study.test(name, partial(self._judge, test, cost)))
            if results[-1] is None:
                del self.tests[name]
        if self.bench.has_flux and data.rows[-1].kind == "balance":
            halves = np.unique(trials.level[:, 0] > self.bench.span[0].mean(), return_inverse=True)
            results.append(study.test(CONSERVED, partial(self._compare, data.row(-1), halves[1])))
        return max((one.amount for one in results if one and one.failed), default=0.0)

    def _judge(self, test: _Test, cost: float) -> Comparison:
        least, wanted = self.pacing.cost(self.pacing.paced(test.trials)), _SHARE * cost
        if not (test.trials.wide or test.trials.period or isinstance(self.bench.runner, BoxRunner)):
            wanted = max(wanted, 16 * least / len(test.trials))  # a larger batch costs little more
        while True:
            if test.cost <= wanted / 2:
                self._extend(test, wanted)
            data, groups = joined(test.data), np.tile(np.arange(len(test.trials)), len(test.data))
            if test.trials.period:
                result = storage(self.bench, self.study.found, data, self.pacing.relaxation)
            else:
                result = self._compare(data, groups)
            if test.trials.start is not None:  # two pasts differ more surely than either shows
                below, above = data.take(np.s_[::2]), data.take(np.s_[1::2])
                result = min(result, self._compare(below, groups[::2] // 2, above))
            wanted = 3 * test.cost
            if result.failed or result.chance > _SUSPECT or wanted > max(cost, 40 * least):
                return result

    def _extend(self, test: _Test, wanted: float) -> None:
        least = self.pacing.paced(test.trials)
        while test.cost < 0.8 * wanted:
            effort = least.steps * (wanted - test.cost) / self.pacing.cost(least)
            trials = self.pacing.paced(test.trials, effort)
            test.data.append(self.study.make(trials))
            test.cost += self.pacing.cost(trials)

    def _compare(
        self, data: Balances, groups: Indices, control: Balances | None = None
    ) -> Comparison:
        found, allowed = self.study.found, self.study.rtol / 2
        return compare(self.bench, found, data, min(allowed, 0.02), groups=groups, control=control)
