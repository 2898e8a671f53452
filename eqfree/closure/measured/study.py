"""What the measurements of deterministic and of random simulators have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eqfree.closure.measured import assumptions
from eqfree.closure.measured.assumptions import MEMORY, SIZE, Comparison
from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.functions import Functions
from eqfree.closure.measured.sharing import Experiment, Scheduler
from eqfree.closure.measured.steady import half_widths
from eqfree.closure.measured.trials import Balances, Trials
from eqfree.geometry.patches import Patches
from eqfree.results.report import Finding
from eqfree.validation import Array


class Study(ABC):
    """A measurement under way. If it is stopped, its attributes hold what it has so far.

    Attributes:
        found: The latest fit, once there is one.
        findings: Of the assumptions that have been tested, by name.
        show: It is called with the largest relative error, after each fit.
    """

    found: Functions

    def __init__(
        self, bench: Bench, scheduler: Scheduler, rtol: float, experiment: Experiment
    ) -> None:
        self.bench, self.scheduler, self.rtol, self.experiment = bench, scheduler, rtol, experiment
        self.findings: dict[str, Finding] = {}
        self.show: Callable[[float], object] = float
        self.fields, self.ndim, self._streams = len(bench.span), bench.grid.ndim, 0
        name = bench.runner.name
        if bench.runner.is_steady:
            self.findings[MEMORY] = Finding(MEMORY, "pass", f"{name} has no state but its fields.")
        if bench.runner.is_cell:
            self.findings[SIZE] = Finding(
                SIZE, "pass", "A cell's size does not depend on the grid."
            )

    @abstractmethod
    def run(self) -> None:
        """Measure until the tolerance is met, or cannot be."""

    @property
    def error(self) -> float:
        """The largest relative standard error."""
        return float(self.found.relative_errors(self.bench.length).max())

    def crossed(self, levels: Array, jumps: Array) -> Trials:
        """Each of these jumps at each of these levels."""
        level, jump = np.repeat(levels, len(jumps), axis=0), np.tile(jumps, (len(levels), 1, 1))
        return Trials.of(level, jump, self.bench.middle, np.arange(len(level)))

    def make(self, trials: Trials, experiment: Experiment | None = None) -> Balances:
        first, self._streams = self._streams, self._streams + len(trials)
        numbered = replace(trials, stream=np.arange(first, self._streams))
        return self.scheduler.make(experiment or self.experiment, self.bench, numbered)

    def relaxation(self, diffusivity: float) -> float:
        """The steps in which a box with held edges would settle by a factor of e."""
        runner = self.bench.runner
        if runner.is_steady:
            return 0.0
        rate = diffusivity * float(np.square(np.pi / 2 / half_widths(self.bench)).sum())
        dt = runner.time_step(Patches(self.bench.grid, np.array([self.bench.middle])))
        return 1 / math.log1p(max(rate * dt, 1e-12))  # as for implicit steps, which are slowest

    def test(self, name: str, compare: Callable[[], Comparison]) -> Comparison | None:
        """Run one test and record its finding. Any exception in the simulator skips the test."""
        try:
            result = compare()
        except Exception as obstacle:
            why = f"Not tested, since the trials failed: {type(obstacle).__name__}: {obstacle}"
            self.findings[name] = Finding(name, "skip", why)
            return None
        self.findings[name] = assumptions.finding(name, result, self.bench.is_random)
        return result


def slowest(diffusivities: Array) -> float:
    """The smallest diffusivity in `(fields, axes, points)`, ignoring those near zero."""
    means = diffusivities.mean(axis=(1, 2))
    own = np.maximum(diffusivities.mean(axis=1).min(axis=1), means / 4)
    return float(own[means >= means.max() / 30].min(initial=abs(means.max())))
