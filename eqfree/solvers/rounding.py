"""Noticing when a field's offset leaves too few digits for its variation."""

import warnings

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.solvers.loop import Callback, Loop
from eqfree.solvers.resolution import Resolution
from eqfree.validation import EPSILON

_TOLERATED = 1e-3  # of a field's variation


class Rounding(Callback):
    """About one rounding error adds up for each explicit step that a run would need."""

    def __init__(self, resolution: Resolution) -> None:
        self.resolution = resolution

    def after(self, loop: Loop) -> None:
        if not (loop.finished and loop.integrator.t):
            return
        seen, stats = self.resolution, loop.integrator.stats()
        explicit = max((stats.get("stiffness") or 0) * loop.integrator.t / 8, stats["steps"] / 10)
        digit, variation = EPSILON * np.maximum(-seen.low, seen.high), seen.variation
        error = digit * max(1.0, explicit)
        signal = (seen.first > 100 * digit) | ((variation > 30 * error) & ~seen.driven)
        too_large = (error > _TOLERATED * variation) & (digit > 1e-14 * variation)
        for k in np.flatnonzero(signal & too_large):
            warnings.warn(
                f"The field {seen.fields[k]!r} varies by only {variation[k]:.2g} about "
                f"{seen.high[k]:.6g}, so rounding can cause errors of "
                f"{error[k] / variation[k]:.1%} of that. Subtract the offset from the field, or "
                "use larger patches.",
                SimulationWarning,
                stacklevel=6,
            )
