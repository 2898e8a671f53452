"""Noticing when the patches are coupled too seldom."""

import math
import warnings

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.exchange.interpolation import Interpolation
from eqfree.parallel.communicator import Communicator
from eqfree.validation import Array

_LARGEST_CHANGE = 0.03


class IntervalWatch:
    """Watches how much the held edge data change from one coupling to the next.

    Holding them is a forward Euler step of the macroscale, so its rates are off by about half their
    relative change, and an instability shows as a change above one. A microscale transient changes
    them too, harmlessly, so a large change counts only if it outlasts one, or ends the run.
    """

    def __init__(self, every: int, interpolation: Interpolation) -> None:
        points = max(interpolation.grid.points)
        self.every, self.patience = every, 20 * points**2
        # Measured on diffusion: with edge coupling, a stale offset tilts its own source points.
        self.allowed = _LARGEST_CHANGE / (points if interpolation.opposite else 1)
        self.streak, self.worst, self.warned = 0, 0.0, False

    def note(
        self, held: Array, fresh: Array, values: Array, comm: Communicator, last: bool
    ) -> None:
        """Compare the offsets of these values. `last` marks the end of the run."""
        change, *offsets, size = comm.largest(
            [np.abs(a).max() for a in (fresh - held, fresh, held, values)]
        )
        change = float(change / (max(offsets) + 1e-10 * size + 1e-300))
        if change > self.allowed:
            self.streak, self.worst = self.streak + self.every, max(self.worst, change)
        elif not last:  # the last interval may be a short one
            self.streak, self.worst = 0, 0.0
        if self.streak >= (1 if last else self.patience) and not self.warned:
            self.warned = True
            better = max(1, math.floor(self.every * self.allowed / 2 / self.worst))
            warnings.warn(
                f"couple_every={self.every} is too long: the edge data change by up to "
                f"{self.worst:.1%} between couplings, so the result may be wrong, unstable or "
                f"needlessly noisy. Use couple_every={better}.",
                SimulationWarning,
                stacklevel=2,
            )
