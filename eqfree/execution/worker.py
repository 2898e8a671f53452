"""The program of a worker process.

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
from typing import Any, Protocol

import cloudpickle
import numpy as np

from eqfree.errors import SimulationError


class Host(Protocol):
    """What a worker holds. It is the first thing that the worker is sent."""

    def call(self, *request: Any, **unused: Any) -> Any: ...

    def close(self) -> None: ...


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
    host: Host | None = None
    pipe = Connection(descriptor)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:  # once the pipe is closed, receiving fails, and so does the reply that says so
        with contextlib.suppress(ConnectionError), np.errstate(all="ignore"):
            while True:
                reply, error = None, None
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    try:
                        if host is None:
                            host = pipe.recv()
                        else:
                            reply = host.call(*pipe.recv())
                    except Exception as failure:
                        error = _portable(failure)
                told = {(str(w.message), w.category, w.filename, w.lineno) for w in caught}
                pipe.send_bytes(cloudpickle.dumps((reply, error, told)))
    finally:
        if host is not None:
            host.close()
