"""The program of a worker process, which holds some of a run's boxes.

It reads pickled requests from its standard input, and writes a reply to each. It ends, closing its
boxes, when that input does, and so also when the run's own process is killed.
"""

import contextlib
import os
import pickle
import signal
import sys
import traceback
import warnings
from typing import IO, Any

import cloudpickle
import numpy as np

from eqfree.errors import SimulationError
from eqfree.geometry.patches import Patches, has_drawn, set_stream_states, stream_states


def write(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(8, "little") + message)
    stream.flush()


def read(stream: IO[bytes]) -> bytes:
    head = stream.read(8)
    size = int.from_bytes(head, "little")
    if len(head) < 8 or len(message := stream.read(size)) < size:
        raise EOFError
    return message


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
        error = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = SimulationError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker process:\n{trace}")
    return error


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    boxes = _Boxes()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        with contextlib.suppress(EOFError, BrokenPipeError), np.errstate(all="ignore"):
            while True:
                request, reply, error = read(requests), (None, None), None
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    try:
                        reply = boxes.call(*pickle.loads(request))
                    except Exception as failure:
                        error = _portable(failure)
                told = {(str(w.message), w.category, w.filename, w.lineno) for w in caught}
                write(replies, cloudpickle.dumps((*reply, error, told)))
    finally:
        for state in boxes.states.values():
            boxes.runner.close(state)


def main() -> None:
    """What a box prints goes to standard error, which leaves standard output to the replies."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    serve(requests, replies)
