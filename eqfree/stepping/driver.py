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
from eqfree.errors import Interrupted, SimulationError, SimulationWarning
from eqfree.results import Run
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
    start: Callable[[], Marcher], times: Array, shape: tuple[int, ...], progress: bool, **about: Any
) -> Run:
    """Start a simulation and save snapshots of this shape. `about` is the rest of the `Run`."""
    check.fits_in_memory(
        f"A run with {len(times):,} snapshots",
        (len(times) + 6.0) * np.prod(shape, dtype=float),
        "Save at fewer times, or use fewer patches or points.",
    )
    began = time.perf_counter()
    saved: list[float] = []
    micro = np.empty((len(times), *shape))
    marcher = None

    def save(marcher: Marcher) -> None:
        micro[len(saved)] = marcher.snapshot().reshape(shape)
        saved.append(marcher.t)

    def result() -> Run:
        stats = marcher.stats() if marcher else {"method": "none", "steps": 0, "evaluations": 0}
        stats["seconds"] = time.perf_counter() - began
        return Run(t=np.array(saved), micro=micro[: len(saved)], stats=stats, **about)

    try:
        # A trial step may overflow, and is then rejected; every accepted state is checked.
        with np.errstate(all="ignore"):
            marcher = start()
            with contextlib.closing(marcher):
                _march(marcher, times, save, progress)
    except KeyboardInterrupt as cause:
        interrupted = Interrupted("The run was interrupted; this exception's .run holds it so far.")
        interrupted.run = result()
        raise interrupted from cause
    except SimulationError as error:
        error.run = result()
        raise
    except Exception as error:  # the simulator's own: keep its type, and still lose nothing
        with contextlib.suppress(AttributeError):
            error.run = result()  # type: ignore[attr-defined]
        raise
    return result()


def _march(marcher: Marcher, times: Array, save: Callable[[Marcher], None], progress: bool) -> None:
    end = float(times[-1])
    warned = _check_length(marcher, end)
    if end > 0 and marcher.reachable(end) == 0:
        raise ValueError(f"The run to t = {end:g} is shorter than one step. Make t_end longer.")
    tries, last_saved = 1, -1.0
    with _progress_bar(end, progress) as show, _polite_interrupt() as interrupted:
        for stop in map(marcher.reachable, times.tolist()):
            arrived = False
            while not arrived:
                if interrupted.is_set():
                    if marcher.t > last_saved:
                        save(marcher)
                    raise KeyboardInterrupt
                began = time.perf_counter()
                arrived = marcher.advance(stop, tries)
                seconds = time.perf_counter() - began
                if not arrived or seconds > _CHUNK_SECONDS:
                    tries = max(1, int(tries * min(4, _CHUNK_SECONDS / max(seconds, 1e-6))))
                warned = warned or _check_length(marcher, end)
                show(marcher.t)
            save(marcher)
            last_saved = marcher.t
        if interrupted.is_set():
            raise KeyboardInterrupt


def _check_length(marcher: Marcher, end: float) -> bool:
    """Refuse a run that could never finish, and warn of a very long one. True if it warned."""
    steps = marcher.steps_to(end)
    if steps < _MANY_STEPS:
        return False
    message = (
        f"Reaching t = {end:g} will take about {steps:.1e} steps. "
        "Check t_end, or use larger patches (a larger ratio or dx)."
    )
    if steps > _TOO_MANY_STEPS and marcher.t == 0:
        raise ValueError(message)
    warnings.warn(message, SimulationWarning, stacklevel=5)
    return True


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
def _polite_interrupt() -> Iterator[threading.Event]:
    """Let the first Ctrl-C wait for the end of a step, so that the state is whole."""
    asked = threading.Event()

    def ask(number: int, frame: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    ours = threading.current_thread() is threading.main_thread() and (
        signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, ask)
    try:
        yield asked
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
