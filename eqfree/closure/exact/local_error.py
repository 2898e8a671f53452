"""Estimating a model's local error after every step of a run."""

from collections.abc import Callable

from eqfree.solvers.loop import Callback, Loop
from eqfree.validation import Array


class LocalError(Callback):
    """Puts the error at each saved time into the run's stats, with the largest after any step.

    Args:
        error: Gives the size of the error, from a snapshot.
    """

    every_step = True

    def __init__(self, error: Callable[[Array], float]) -> None:
        self.error = error

    def start(self, loop: Loop) -> None:
        first = self.error(loop.integrator.snapshot())
        loop.notes |= {"local_error": [], "largest_local_error": first}

    def after(self, loop: Loop) -> None:
        notes, error = loop.notes, self.error(loop.integrator.snapshot())
        notes["largest_local_error"] = max(notes["largest_local_error"], error)
        notes["local_error"] += [error] * (loop.saved - len(notes["local_error"]))
