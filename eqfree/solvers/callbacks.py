"""The small callbacks of a run: saving, breaks, signals, warnings and progress."""

import itertools
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

from eqfree.errors import SimulationWarning
from eqfree.parallel.launchers import patience
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.loop import Callback, Loop, macro_of
from eqfree.validation import Array

_MANY_STEPS, _TOO_MANY_STEPS = 1e8, 1e11


class Saving(Callback):
    """Saves at the saving times and at an event, and tells the user's callback."""

    def __init__(self, callback: Callable[[float, Array], object] | None) -> None:
        self.callback = callback

    def after(self, loop: Loop) -> None:
        if loop.stopped or loop.integrator.t >= loop.next_save:
            t, snapshot = loop.time, loop.save()
            if self.callback is not None:
                self.callback(t, macro_of(loop.integrator, snapshot))


class Breaks(Callback):
    """Starts the method afresh at each time at which the data jump."""

    def start(self, loop: Loop) -> None:
        clock, reachable = loop.clock, loop.integrator.reachable
        inside = [t - clock.start for t in clock.settings.get("breaks", ())]
        for a, b in itertools.pairwise(t for t in inside if 0 <= t <= clock.span):
            if reachable(a) == reachable(b) and b - a > 1e-9 * loop.integrator.dt:
                warnings.warn(
                    f"The breaks at t = {clock.show(a)} and {clock.show(b)} fall on the same one "
                    "of the simulator's own steps, so what lies between them is lost. Shorten "
                    "its time_step.",
                    SimulationWarning,
                    stacklevel=6,
                )
                return

    def after(self, loop: Loop) -> None:
        integrator, clock = loop.integrator, loop.clock
        at_limit = integrator.t >= integrator.reachable(clock.limit)
        if at_limit and clock.limit < clock.span and not loop.finished:
            clock.enter(integrator.t, integrator.reachable)
            integrator.restart()


class Signals(Callback):
    """Lets the first Ctrl-C wait for the end of a step, so that the state is whole. With a store
    to checkpoint to, so does the SIGTERM that a batch system sends. So does the SIGTERM that Open
    MPI sends for Ctrl-C, unless the step would outlast the launcher's patience."""

    def __init__(self, stored: bool) -> None:
        self.stored, self.asked, self.saved = stored, False, 0
        self.process, self.patience = os.getpid(), patience()
        self.began, self.seconds = time.monotonic(), math.inf

    def start(self, loop: Loop) -> None:
        usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
        usual |= {signal.SIGTERM: signal.SIG_DFL} if self.stored or self.patience < math.inf else {}
        in_main = threading.current_thread() is threading.main_thread()
        for number, handler in usual.items():
            if in_main and signal.getsignal(number) == handler:
                loop.cleanup.callback(signal.signal, number, signal.signal(number, self._ask))

    def _ask(self, number: int, frame: object) -> None:
        if os.getpid() != self.process:  # a forked worker, which its pool must be able to end
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        slow = max(self.seconds, time.monotonic() - self.began) > self.patience
        impatient = self.asked if number == signal.SIGINT else slow and not self.stored
        self.asked = True
        if impatient:
            raise KeyboardInterrupt

    def before(self, loop: Loop) -> None:
        self.began = time.monotonic()

    def after(self, loop: Loop) -> None:
        self.seconds = time.monotonic() - self.began
        loop.interrupted = bool(loop.comm.largest(float(self.asked)))
        if loop.interrupted and loop.saved == self.saved and not self.stored:
            loop.save()
        self.saved = loop.saved


class LongRun(Callback):
    """Warns, once, of a run that will take very many steps."""

    warned = False

    def before(self, loop: Loop) -> None:
        if not self.warned and loop.integrator.steps_left() >= _MANY_STEPS:
            self.warned = True
            warnings.warn(_too_long(loop.integrator), SimulationWarning, stacklevel=6)


def refuse_hopeless(integrator: Integrator) -> None:
    """Refuse a run that would take no step, or could never finish."""
    clock = integrator.clock
    if clock.span > 0 and integrator.reachable(clock.span) == 0:
        end = clock.times[-1]
        raise ValueError(f"The run to t = {end:.12g} is shorter than one step. Make t_end longer.")
    if integrator.steps_left() > _TOO_MANY_STEPS:
        raise ValueError(_too_long(integrator))


def _too_long(integrator: Integrator) -> str:
    clock = integrator.clock
    return (
        f"Reaching t = {clock.times[-1]:g} will take about {integrator.steps_left():.1e} steps. "
        f"Check t_end{' and max_step' * ('max_step' in clock.settings)}, "
        "or use larger patches (a larger ratio or dx)."
    )


class Progress(Callback):
    """A bar on a terminal."""

    bar: Any = None

    def start(self, loop: Loop) -> None:
        if loop.comm.rank == 0 and sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "t = {desc} of " + f"{loop.clock.times[-1]:.4g}" + " |{bar}| "
            options: Any = {"bar_format": layout + "{elapsed}<{remaining}", "delay": 1}
            self.bar = loop.cleanup.enter_context(
                tqdm(total=loop.clock.span, leave=False, **options)
            )

    def after(self, loop: Loop) -> None:
        if self.bar is not None:
            self.bar.desc = f"{loop.time:.4g}"
            self.bar.update(min(loop.integrator.t, loop.clock.span) - self.bar.n)
