"""Checkpointing a run to its store, and going on from the last checkpoint."""

import time
import warnings
from typing import Any

from eqfree.errors import SimulationWarning
from eqfree.parallel.block import Checkpoint
from eqfree.parallel.launchers import patience
from eqfree.solvers.loop import Callback, Loop


class Checkpoints(Callback):
    """Writes one every so many seconds, and when the run ends or is interrupted.

    A launcher may kill a run before its step can end. Then each such step gets a checkpoint, as
    far as a twentieth of the run's time allows.
    """

    def __init__(self, store: Any, seconds: float) -> None:
        self.store, self.seconds, self.able, self.last = store, seconds, True, time.monotonic()
        self.patience, self.began, self.cost = patience(), self.last, 0.0

    def start(self, loop: Loop) -> None:
        integrator = loop.integrator
        try:
            integrator.checkpoint()
        except NotImplementedError as reason:
            self.able = False
            if done := self.store.completed():
                loop.saved, stats = done
                loop.stopped = bool(stats.get("stopped"))
                loop.began -= stats.get("seconds", 0)
                loop.notes |= stats
                return
            message = f"Snapshots will be stored, but a stopped run will start afresh. {reason}"
            warnings.warn(message, SimulationWarning, stacklevel=2)
        if self.able and (saved := self.store.last_checkpoint()):
            integrator.resume(saved)
            loop.clock.enter(integrator.t, integrator.reachable)
            loop.saved, loop.stopped = saved.values["snapshots"], "stopped" in saved.values
            loop.began -= saved.values.get("seconds", 0.0)

    def before(self, loop: Loop) -> None:
        self.began = time.monotonic()

    def after(self, loop: Loop) -> None:
        now = time.monotonic()
        slow = now - self.began > self.patience and now - self.last > 20 * self.cost
        due = loop.comm.largest(float(slow or now - self.last >= self.seconds))
        if self.able and (due or loop.interrupted or loop.finished):
            arrays, values = loop.integrator.checkpoint()
            values |= {"snapshots": loop.saved, "seconds": time.perf_counter() - loop.began}
            values |= {"stopped": True} if loop.stopped else {}
            self.store.checkpoint(Checkpoint(arrays, values))
            self.last = time.monotonic()
            self.cost = self.last - now
