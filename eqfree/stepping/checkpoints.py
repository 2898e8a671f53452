"""Streaming a run to a store, and going on from its last checkpoint."""

from __future__ import annotations

import time
import warnings
from typing import TYPE_CHECKING, Any

from eqfree.errors import SimulationWarning
from eqfree.results import Run
from eqfree.results.recorder import Checkpoint
from eqfree.stepping.system import Resumable
from eqfree.validation import Array

if TYPE_CHECKING:  # it loads Zarr
    from eqfree.results.store import Store


class Checkpointer:
    """A recorder that writes to a store. Making one resumes the marcher."""

    def __init__(self, store: Store, marcher: Resumable, seconds: float) -> None:
        self.store, self.marcher, self.seconds = store, marcher, seconds
        self.count, self.able, self.last = 0, True, time.monotonic()
        self.began = self.last  # moved back by the time that the run took before it resumed
        try:
            marcher.checkpoint()
        except NotImplementedError as reason:
            self.able = False
            message = f"Snapshots will be stored, but a stopped run will start afresh. {reason}"
            warnings.warn(message, SimulationWarning, stacklevel=2)
        if self.able and (saved := store.last_checkpoint()):
            marcher.resume(saved)
            self.count = saved.values["snapshots"]
            self.began -= saved.values.get("seconds", 0.0)

    def save(self, t: float, snapshot: Array) -> None:
        self.store.write(self.count, t, snapshot)
        self.count += 1

    def is_due(self) -> bool:
        return time.monotonic() - self.last >= self.seconds

    def checkpoint(self) -> None:
        if self.able:
            arrays, values = self.marcher.checkpoint()
            self.store.checkpoint(
                Checkpoint(arrays, values | {"snapshots": self.count} | self._seconds())
            )
        self.last = time.monotonic()

    def finish(self) -> None:
        self.store.write_stats(self.marcher.stats() | self._seconds())

    def result(self, stats: dict[str, Any]) -> Run:
        return self.store.result(self.count, stats | self._seconds())

    def _seconds(self) -> dict[str, float]:
        return {"seconds": time.monotonic() - self.began}
