"""How long a random simulator's trials last, and how many patches make each."""

import math
from dataclasses import dataclass, replace

import numpy as np

from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.held import SWING, swing_period
from eqfree.closure.measured.steady import half_widths
from eqfree.closure.measured.trials import BLOCKS, Trials
from eqfree.execution.boxes import BoxRunner

# In a box's relaxation times: to settle, to forget another initial state, and for one block
_SETTLE, _FORGET, _BLOCK = 3, 9, 1.5
_SITES = 2**16  # in a batch, beyond which more replicas save none of Python's time


@dataclass
class Pacing:
    """A trial's effort is the steps in a block, times its replicas.

    Attributes:
        relaxation: A box's relaxation time in its own steps, as far as that is known.
        prescribed: As in `Trials`.
        scattered: Whether boxes differ by more than their own noise, so that only more of them
            will lower the error.
    """

    bench: Bench
    relaxation: float = 1.0
    prescribed: bool = False
    scattered: bool = False

    def paced(self, trials: Trials, effort: float = 1.0) -> Trials:
        """Set the trials' steps and replicas for this effort, with at least those a box needs.

        A trial that starts from another state is kept short, so that a memory of it can still show.
        """
        runner, grid = self.bench.sized(trials.wide)
        if runner.is_cell:
            return replace(trials, replicas=math.ceil(effort))
        widening = (half_widths(self.bench, trials.wide) / half_widths(self.bench)).max()
        relaxation, brief = self.relaxation * widening**2, trials.start is not None
        swing = SWING / 2 * bool(trials.period) if self.bench.has_flux else SWING  # a test is rough
        period = swing_period(swing * relaxation)
        unit, least = period or 1, period or math.ceil(_BLOCK * relaxation)
        most = max(BLOCKS * self.scattered, _SITES // (len(trials) * math.prod(grid.points)), 1)
        if isinstance(runner, BoxRunner):
            most = 4 * BLOCKS if brief else BLOCKS if self.scattered else 1
        # Each replica must settle, so a box first lives three times as long as it has to.
        life = least if brief or period or self.scattered else 3 * least
        replicas = int(np.clip(effort / life, 1, most))
        return replace(
            trials,
            settle=math.ceil((_FORGET if brief else _SETTLE) * relaxation) + 1,
            steps=least if brief else max(least, unit * round(effort / replicas / unit)),
            period=period,
            replicas=replicas,
            prescribed=self.prescribed,
        )

    def cost(self, trials: Trials) -> float:
        """In steps of a site."""
        sites = math.prod(self.bench.sized(trials.wide)[1].points)
        return len(trials) * trials.replicas * (trials.settle + BLOCKS * trials.steps) * sites
