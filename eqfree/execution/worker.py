"""The program of a worker process, which holds some of a run's boxes.

It answers each request on a pipe that only the run holds. It ends, closing its boxes, when that
pipe is closed, and so also when the run's own process is killed.
"""

import contextlib
import copy
import os
import signal
import sys
import traceback
import warnings
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import numpy as np

from eqfree.errors import SimulationError
from eqfree.geometry.patches import Patches, has_drawn, set_stream_states, stream_states


class _Boxes:
    """The states and the sets of patches that this worker holds, by number."""

    def __init__(self) -> None:
        self.runner: Any = None
        self.states: dict[int, Any] = {}
        self.patches: dict[int, Patches] = {}

    def call(self, method: str, state: int, patches: Any, streams: Any, arguments: Any) -> Any:
        """The runner's result, and where the random streams have got to."""
        if method == "start":
            self.runner = arguments
            return None, None
        if method == "close":
            return self.runner.close(self.states.pop(state, [])), None
        own = self.patches.setdefault(*patches)
        if streams is not None:
            set_stream_states(own, streams)
        function, result = getattr(self.runner, method), None
        if method in ("lift", "restore"):
            self.states[state] = function(*arguments, own)
        elif method == "advance":
            self.states[state] = function(self.states[state], *arguments, own)
        else:
            result = function(self.states[state], own, *arguments)
        return result, stream_states(own) if has_drawn(own) else None


def _portable(error: BaseException) -> BaseException:
    """The exception with its traceback as a note; or if it cannot be sent, its text."""
    trace = "".join(traceback.format_exception(error))
    try:
        cloudpickle.dumps(error := copy.copy(error))  # a copy is built as it will be on arrival
    except Exception:
        error = SimulationError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker process:\n{trace}")
    return error


def serve(descriptor: int) -> None:
    os.set_inheritable(descriptor, False)  # or a box's own child would hide this process's death
    boxes, pipe = _Boxes(), Connection(descriptor)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:  # once the pipe is closed, receiving fails, and so does the reply that says so
        with contextlib.suppress(ConnectionError), np.errstate(all="ignore"):
            while True:
                reply, error = (None, None), None
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    try:
                        reply = boxes.call(*pipe.recv())
                    except Exception as failure:
                        error = _portable(failure)
                told = {(str(w.message), w.category, w.filename, w.lineno) for w in caught}
                pipe.send_bytes(cloudpickle.dumps((*reply, error, told)))
    finally:
        for state in boxes.states.values():
            boxes.runner.close(state)
