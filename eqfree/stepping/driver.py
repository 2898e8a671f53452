"""Taking a simulation through its saving times: progress, Ctrl-C, and keeping what was done."""

import contextlib
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.errors import Interrupted, SimulationWarning
from eqfree.parallel.team import Team
from eqfree.results import Run
from eqfree.results.recorder import Recorder
from eqfree.stepping.checkpoints import Checkpointer
from eqfree.stepping.system import Marcher
from eqfree.validation import Array

_CHUNK_SECONDS = 0.1
_MANY_STEPS, _TOO_MANY_STEPS = 1e8, 1e11


def saving_times(t_end: Any, save_at: Any) -> Array:
    """The times to save at, checked: by default the start and the end."""
    end = check.number("t_end", t_end)
    if end < 0:
        raise ValueError(f"Runs start at t = 0, so t_end cannot be {t_end!r}.")
    times = np.unique([0, end]) if save_at is None else check.real_array("save_at", save_at)
    times = np.atleast_1d(times)
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
        raise ValueError(f"save_at must be a list of finite times, but is {save_at!r:.80}.")
    if times.min() < 0 or times.max() > end * (1 + 1e-12):
        raise ValueError(
            f"save_at runs from {times.min():g} to {times.max():g}, "
            f"but must lie between 0 and t_end={end:g}."
        )
    if (np.diff(times) <= 0).any():
        raise ValueError("save_at must increase, with no repeats. Pass it through numpy.unique.")
    return times


def drive(
    start: Callable[[], tuple[Marcher, Recorder]], times: Array, team: Team, progress: bool
) -> Run:
    """Start a simulation, and take it through its saving times."""
    began = time.perf_counter()
    under_way: list[tuple[Marcher, Recorder]] = []

    def result() -> Run:
        marcher, recorder = under_way[0]
        stats = marcher.stats() | {"seconds": time.perf_counter() - began}
        if team.size > 1:
            stats |= {"ranks": team.size, "messages": team.messages, "bytes": team.bytes}
        return recorder.result(stats)

    try:
        # A trial step may overflow, and is then rejected; every accepted state is checked.
        with np.errstate(all="ignore"), team.together():
            under_way.append(start())
            with contextlib.closing(under_way[0][0]):
                finished = _march(*under_way[0], times, team, progress and team.rank == 0)
        if not finished:
            raise KeyboardInterrupt
    except KeyboardInterrupt as cause:
        interrupted = Interrupted("The run was interrupted; this exception's .run holds it so far.")
        interrupted.run = result() if under_way else None
        raise interrupted from cause
    except Exception as error:  # perhaps the simulator's own: keep its type, and lose nothing
        with contextlib.suppress(Exception):
            vars(error)["run"] = result()
        raise
    return result()


def _march(marcher: Marcher, recorder: Recorder, times: Array, team: Team, progress: bool) -> bool:
    """False if it was interrupted. The ranks agree on every choice that a clock or signal makes."""
    end = float(times[-1])
    warned = _check_length(marcher, end)
    keeper = recorder if isinstance(recorder, Checkpointer) else None
    tries, unsaved, asked = 1, False, 0.0
    with _progress_bar(end, progress) as show, _polite_stop(keeper is not None) as interrupted:
        while recorder.count < len(times) and not asked:
            began = time.perf_counter()
            arrived = marcher.advance(marcher.reachable(float(times[recorder.count])), tries)
            seconds = time.perf_counter() - began
            if arrived:
                recorder.save(marcher.t, marcher.snapshot())
            due = keeper is not None and keeper.is_due()
            seconds, asked, due = team.largest([seconds, interrupted.is_set(), due])
            if not arrived or seconds > _CHUNK_SECONDS:
                tries = max(1, int(tries * min(4, _CHUNK_SECONDS / max(seconds, 1e-6))))
            if keeper and (due or asked or recorder.count == len(times)):
                keeper.checkpoint()
            warned, unsaved = warned or _check_length(marcher, end), not arrived
            show(marcher.t)
        finished = recorder.count == len(times)
        if unsaved and not keeper:
            recorder.save(marcher.t, marcher.snapshot())
        recorder.finish()
    return finished and not asked


def refuse_hopeless(marcher: Marcher, end: float) -> None:
    """Refuse a run that would take no step, or could never finish."""
    if end > 0 and marcher.reachable(end) == 0:
        raise ValueError(f"The run to t = {end:g} is shorter than one step. Make t_end longer.")
    if (steps := marcher.steps_to(end)) > _TOO_MANY_STEPS:
        raise ValueError(_too_long(steps, end))


def _check_length(marcher: Marcher, end: float) -> bool:
    """Warn of a very long run. True if it warned."""
    if (steps := marcher.steps_to(end)) >= _MANY_STEPS:
        warnings.warn(_too_long(steps, end), SimulationWarning, stacklevel=6)
    return steps >= _MANY_STEPS


def _too_long(steps: float, end: float) -> str:
    return (
        f"Reaching t = {end:g} will take about {steps:.1e} steps. "
        "Check t_end, or use larger patches (a larger ratio or dx)."
    )


@contextlib.contextmanager
def _progress_bar(end: float, wanted: bool) -> Iterator[Callable[[float], object]]:
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda t: None
        return
    from tqdm import tqdm

    layout = "t = {n:.4g} of {total:.4g} |{bar}| {elapsed}<{remaining}"
    with tqdm(total=end, delay=1, leave=False, bar_format=layout) as bar:
        yield lambda t: bar.update(min(t, end) - bar.n)


@contextlib.contextmanager
def _polite_stop(stored: bool) -> Iterator[threading.Event]:
    """Let the first Ctrl-C wait for the end of a step, so that the state is whole. With a store to
    checkpoint to, so does the SIGTERM that a batch system sends."""
    asked = threading.Event()

    def ask(number: int, frame: object) -> None:
        if asked.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        asked.set()

    usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
    if stored:
        usual[signal.SIGTERM] = signal.SIG_DFL
    in_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in usual if in_main and signal.getsignal(number) == usual[number]]
    for number in ours:
        signal.signal(number, ask)
    try:
        yield asked
    finally:
        for number in ours:
            signal.signal(number, usual[number])
