"""Sharing trials among worker processes or MPI ranks, within a budget of time.

The first rank plans and fits. Each trial has its own random stream, so the result does not depend
on who makes it.
"""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.messages import Stopped, decoded, encoded
from eqfree.closure.measured.trials import Balances, Trials, joined
from eqfree.errors import SimulationError
from eqfree.parallel.communicator import Communicator

Experiment = Callable[[Bench, Trials], Balances]


OUT_OF_TIME, INTERRUPTED = "the budget was spent", "it was interrupted"


class _Worker:
    """Makes trials in one process."""

    def __init__(self) -> None:
        self.bench: Bench | None = None
        self.working = self.asked = False
        self.tick: Callable[[], object] = tuple

    def call(self, experiment: Experiment, trials: Trials, seconds: float, bench: Any) -> Any:
        """The balances; or what stopped them, since no rank may leave the others waiting."""
        self.bench = bench = bench or self.bench
        deadline = time.monotonic() + seconds

        def tick() -> None:
            self.tick()
            if time.monotonic() > deadline:
                raise Stopped(OUT_OF_TIME)

        try:
            self.working = True
            if self.asked:
                raise KeyboardInterrupt
            bench.runner.tick = bench.sized(trials.wide)[0].tick = tick
            return experiment(bench, trials)
        except KeyboardInterrupt:
            return Stopped(INTERRUPTED)
        except Stopped as stop:
            return stop
        finally:
            self.working = False

    def interrupt(self, *_: object) -> None:
        """Ctrl-C ends a trial at once, but lets a fit finish, unless it is the second."""
        impatient, self.asked = self.asked, True
        if self.working or impatient:
            raise KeyboardInterrupt

    def close(self) -> None:
        """Nothing is left to close: boxes are closed as each batch ends."""


class Scheduler:
    """Divides trials among the ranks and their worker processes, and collects the results.

    Attributes:
        deadline: On the monotonic clock.
        stats: What the trials have cost.
    """

    def __init__(self, comm: Communicator, workers: int, budget: float | None) -> None:
        self.comm, self.workers, self.worker = comm, workers, _Worker()
        self.deadline = time.monotonic() + (math.inf if budget is None else budget)
        self.stats = {"trials": 0}
        self._pool: Any = None
        self._sent: Bench | None = None

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            main = threading.current_thread() is threading.main_thread()
            if main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                signal.signal(signal.SIGINT, self.worker.interrupt)
                stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
            stack.enter_context(self.comm.together())
            stack.enter_context(np.errstate(all="ignore"))
            stack.callback(lambda: self._pool and self._pool.stop())
            yield

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def make(self, experiment: Experiment, bench: Bench, trials: Trials) -> Balances:
        """On the first rank. It raises whatever any trial raised."""
        parts = np.array_split(np.arange(len(trials)), min(len(trials), self.comm.size))
        for rank, part in enumerate(parts[1:], 1):
            self._send((experiment, trials.take(part), self.seconds_left, bench.has_flux), rank)
        results = self._share(experiment, trials.take(parts[0]), self.seconds_left, bench)
        results += [one for rank in range(1, len(parts)) for one in self._receive(rank)]
        for stop in (one for one in results if isinstance(one, BaseException)):
            raise stop
        self.stats["trials"] += len(trials)
        found = joined(results)
        if not (np.isfinite(found.values).all() and np.isfinite(found.u).all()):
            raise SimulationError(
                f"{bench.runner.name} gives values that are not finite, for fields within the span "
                f"{bench.span.tolist()}. Narrow the span, or try check_simulator."
            )
        return found

    def serve(self, benches: dict[bool, Bench]) -> Any:
        """On any other rank: make trials until the first sends the result.

        `benches` has one that uses the flux and one that does not, as far as both may be needed.
        """
        while isinstance(request := self._receive(0), tuple):
            *asked, has_flux = request
            results = self._share(*asked, benches[has_flux])  # type: ignore[call-arg]
            self._send(results, 0)
        return request

    def announce(self, result: Any) -> None:
        for rank in range(1, self.comm.size):
            self._send(result, rank)

    def _share(self, experiment: Experiment, trials: Trials, seconds: float, bench: Bench) -> Any:
        """The results of this rank's workers, with any failure in the place of one."""
        try:
            if self.workers == 1:
                return [self.worker.call(experiment, trials, seconds, bench)]
            return self._ask_workers(experiment, trials, seconds, bench)
        except Exception as error:
            return [error]

    def _ask_workers(self, experiment: Any, trials: Trials, seconds: float, bench: Bench) -> Any:
        from eqfree.execution.pool import Pool

        parts = np.array_split(np.arange(len(trials)), min(len(trials), self.workers))
        new = bench if bench is not self._sent else None
        self._sent = bench if len(parts) == self.workers else self._sent if new is None else None
        try:
            self.worker.working = True
            if self.worker.asked:
                raise KeyboardInterrupt
            self._pool = self._pool or Pool(_Worker(), bench.runner.name, self.workers)
            return self._pool.ask([(experiment, trials.take(p), seconds, new) for p in parts])
        except KeyboardInterrupt:
            return [Stopped(INTERRUPTED)]
        finally:
            self.worker.working = False

    def _send(self, message: Any, rank: int) -> None:
        self.comm.send(np.frombuffer(encoded(message), np.uint8), rank)

    def _receive(self, rank: int) -> Any:
        return decoded(self.comm.receive(rank, np.uint8).tobytes())
