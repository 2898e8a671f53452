"""The one loop that drives every run. All that happens between its steps is a callback."""

import contextlib
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqfree.errors import Interrupted
from eqfree.parallel.communicator import Communicator
from eqfree.results.recorder import Recorder
from eqfree.results.run import Run
from eqfree.results.snapshots import centre_values
from eqfree.solvers.integrator import Integrator
from eqfree.validation import Array

_CHUNK_SECONDS = 0.1
_FIRST_LOOK = 12  # trial steps
_IMPLICIT_LOOK = 8  # the most trial steps between two looks, when a few can cover much of the run


class Callback:
    """A watch on a run. Every rank calls each of its methods at the same point of the run.

    Attributes:
        every_step: Whether it must see every step. If none must, the loop takes as many steps at
            once as fit into a tenth of a second, but stops at every saving time and break.
    """

    every_step = False

    def start(self, loop: "Loop") -> None:
        """Called once, before any step, from the last of a run's callbacks to the first."""

    def before(self, loop: "Loop") -> None:
        """Called before some steps."""

    def after(self, loop: "Loop") -> None:
        """Called after them."""


class Loop:
    """A run under way.

    Attributes:
        integrator: What takes the steps. A callback may replace it.
        saved: The number of snapshots so far.
        stopped: Whether a callback has ended the run early, as the user asked.
        interrupted: Whether a signal has.
        looking: Whether this is one of a few dozen points of the run that do not depend on timing.
        notes: What callbacks add to the run's stats.
        cleanup: It is closed however the run ends.
    """

    def __init__(
        self, integrator: Integrator, recorder: Recorder, callbacks: Sequence[Callback]
    ) -> None:
        self.integrator, self.recorder, self.callbacks = integrator, recorder, callbacks
        self.clock, self.comm = integrator.clock, integrator.block.comm
        self.saved, self.stopped, self.interrupted = 0, False, False
        self.looking, self._tried, self._next_look, self._looked = False, 0, _FIRST_LOOK, 0.0
        self.notes: dict[str, Any] = {}
        self._snapshot: tuple[float, Array] | None = None
        self.began, self.cleanup = time.perf_counter(), contextlib.ExitStack()

    @property
    def finished(self) -> bool:
        return self.stopped or self.saved == len(self.clock.times)

    @property
    def next_save(self) -> float:
        """When the next snapshot is due, counted from the start."""
        return self.integrator.reachable(float(self.clock.times[self.saved] - self.clock.start))

    @property
    def time(self) -> float:
        """The time on the user's clock. At a saving time it is exactly the one asked for."""
        t, asked = self.integrator.t, self.clock.times[min(self.saved, len(self.clock.times) - 1)]
        return float(asked if asked - self.clock.start == t else self.clock.start + t)

    def run(self) -> None:
        for callback in reversed(self.callbacks):
            callback.start(self)
        tries, singly = 1, any(callback.every_step for callback in self.callbacks)
        while not (self.finished or self.interrupted):
            for callback in self.callbacks:
                callback.before(self)
            stop = min(
                self.next_save, self.clock.next_stop(self.integrator.t, self.integrator.reachable)
            )
            began = time.perf_counter()
            allowed = min(tries, self._next_look - self._tried)
            if stop > self.integrator.t:
                self._snapshot = None  # so that its memory is free during the steps
            arrived = self.integrator.advance(stop, allowed)
            self._count(allowed, arrived)
            seconds = self.comm.largest(time.perf_counter() - began)
            if not singly and ((allowed == tries and not arrived) or seconds > _CHUNK_SECONDS):
                tries = max(1, int(allowed * min(4, _CHUNK_SECONDS / max(seconds, 1e-6))))
            for callback in self.callbacks:
                callback.after(self)
        self.recorder.finish(self.saved, self.stats())

    def _count(self, tries: int, arrived: bool) -> None:
        """Set `looking`: after geometrically growing counts of steps, and at distant stops."""
        self._tried, t = 0 if arrived else self._tried + tries, self.integrator.t
        self.looking = (
            t - self._looked > self.clock.span / 12 if arrived else self._tried == self._next_look
        )
        if self.looking:
            further = self._tried * 2 // 3
            further = min(further, _IMPLICIT_LOOK) if self.integrator.is_implicit else further
            self._looked, self._next_look = t, self._next_look + further

    def snapshot(self) -> Array:
        """This rank's share of the fields now. Callbacks share it, so none may write to it."""
        if self._snapshot is None or self._snapshot[0] != self.integrator.t:
            self._snapshot = self.integrator.t, self.integrator.snapshot()
        return self._snapshot[1]

    def save(self) -> Array:
        """Add the present state to the run's snapshots, and return this rank's share of it."""
        snapshot = self.snapshot()
        self.recorder.write(self.saved, self.time, snapshot, self.integrator.all_patches())
        self.saved += 1
        return snapshot

    def stats(self) -> dict[str, Any]:
        comm, seconds = self.comm, time.perf_counter() - self.began
        messages = {"ranks": comm.size, "messages": comm.messages, "bytes": comm.bytes}
        stats = self.integrator.stats() | self.notes | {"seconds": seconds}
        return stats | messages if comm.size > 1 else stats


def macro_of(integrator: Integrator, snapshot: Array) -> Array:
    """A new array of the centre values of all the patches, on every rank."""
    block = integrator.block
    return np.array(block.whole(centre_values(snapshot, block.grid.points), everywhere=True))


def drive(start: Callable[[contextlib.ExitStack], Loop], comm: Communicator) -> Run:
    """Start a run and see it through. Whatever stops it carries what was saved, as `.run`."""
    loop, began = None, time.perf_counter()

    def result() -> Any:
        return loop and loop.recorder.result(loop.saved, loop.stats())

    try:
        # A trial step may overflow, and is then rejected; every accepted state is checked.
        with np.errstate(all="ignore"), comm.together(), contextlib.ExitStack() as cleanup:
            loop = start(cleanup)
            loop.began, loop.cleanup = began, cleanup
            loop.run()
        if loop.interrupted:
            raise KeyboardInterrupt
    except KeyboardInterrupt as cause:
        interrupted = Interrupted("The run was interrupted; this exception's .run holds it so far.")
        interrupted.run = result()
        raise interrupted from cause
    except Exception as error:  # perhaps the simulator's own: keep its type, and lose nothing
        with contextlib.suppress(Exception):
            vars(error).update({"run": result()} if loop else {})
        raise
    run: Run = result()
    return run
