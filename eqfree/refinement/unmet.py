"""Saying so when a refined run has not kept to its tolerance."""

import math
import warnings

from eqfree.errors import SimulationWarning
from eqfree.refinement.refining import DUE, LATE, Refining
from eqfree.solvers.loop import Callback, Loop


class Unmet(Callback):
    """It warns of a limit at the end of the run, and of an instability at once."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self.warned = tolerance, False

    def after(self, loop: Loop) -> None:
        run = loop.integrator
        assert isinstance(run, Refining)
        text = _unmet(run, self.tolerance) if loop.finished else ""
        if run.progress.unforeseen > -2 * math.log(self.tolerance) and not self.warned:
            self.warned = True
            text = text or (
                "A uniform state became unstable during the run, so errors that were within "
                f"refine={self.tolerance:g} before then may grow, and the error may be large. "
                "Compare with a much smaller tolerance, or name that region in keep_fine."
            )
        if text:
            warnings.warn(text, SimulationWarning, stacklevel=6)


def _unmet(run: Refining, tolerance: float) -> str:
    progress, selection = run.progress, run.selection
    for excess, limit, cause in [
        (
            progress.too_few,
            1,
            f"more than {selection.most:,} patches were needed, which is all that "
            + ("fit in memory" if selection.fills_memory else "max_patches allows")
            + ". Raise that limit, or the tolerance",
        ),
        (
            progress.too_coarse,
            DUE,
            f"max_levels={run.hierarchy.top - selection.finest} keeps the patches apart. They "
            f"would touch at max_levels={run.hierarchy.top}. Raise that limit, or the tolerance",
        ),
        (
            progress.too_late,
            2 * LATE,
            "the solution changed faster than patches were added, and the simulator cannot repeat "
            "a step. Give it checkpoint and restore methods, or name the place in keep_fine",
        ),
    ]:
        if excess > limit:
            return (
                f"The tolerance refine={tolerance:g} was not met, by a factor of up "
                f"to {excess:.2g}, so the error may be large: {cause}."
            )
    return ""
