"""New processes, each of which holds a copy of one object and calls it when asked.

The object is sent by value if need be, so it may be defined in a script, a function or a notebook.
"""

import contextlib
import os
import signal
import subprocess
import sys
import warnings
from multiprocessing import Pipe
from typing import Any

import cloudpickle

from eqfree.errors import SimulationError
from eqfree.execution.worker import Host, serve
from eqfree.parallel.launchers import without_launcher

_PATIENCE = 5  # seconds for a worker to close its boxes


class Pool:
    """`count` workers, which last until `stop`.

    Args:
        name: That of the simulator in the host, for errors.

    Attributes:
        idle: Whether all are waiting for a request.
    """

    def __init__(self, host: Host, name: str, count: int) -> None:
        if os.name != "posix":
            raise ValueError("workers needs Linux or macOS. Leave it out, or use MPI.")
        try:
            start = cloudpickle.dumps(host)
        except Exception as error:
            raise TypeError(
                f"{name} cannot be sent to worker processes: {error}. Keep open files, "
                "locks and solvers in the state that lift makes, rather than in the simulator."
            ) from error
        self.name, self.count = name, count
        self._processes: list[Any] = []
        self.idle, self._warned = False, dict[Any, Any]()
        path = [os.fspath(entry) for entry in sys.path]
        program = f"import sys; sys.path[:], sys.argv[:] = {path!r}, {sys.argv!r}; "
        program += f"from {serve.__module__} import serve; serve"
        # In a session of its own, a worker does not get the Ctrl-C that is meant for the run.
        options: Any = {"env": without_launcher(), "start_new_session": True}
        try:
            for _ in range(count):
                ours, theirs = Pipe()
                with theirs:
                    command = [sys.executable, "-c", f"{program}({theirs.fileno()})"]
                    process = subprocess.Popen(command, pass_fds=[theirs.fileno()], **options)
                self._processes.append((process, ours))
            self._exchange([start] * count)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """End the workers, and whatever they have started."""
        for process, pipe in self._processes:
            pipe.close()
            if not self.idle:
                process.terminate()
        for process, _ in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)
            with contextlib.suppress(OSError):  # none is left
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        self._processes, self.idle = [], False

    def ask(self, requests: list[tuple[Any, ...]]) -> list[Any]:
        """The result of one call in each worker. All reply before any exception is raised."""
        return self._exchange(list(map(cloudpickle.dumps, requests)))

    def _exchange(self, requests: list[bytes]) -> list[Any]:
        self.idle, replies = False, []
        try:
            for k, request in enumerate(requests):
                self._processes[k][1].send_bytes(request)
            for k in range(len(requests)):
                replies.append(self._processes[k][1].recv())
        except (EOFError, OSError):
            process = self._processes[k][0]
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)
            code = process.returncode or 0
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            raise SimulationError(
                f"A worker process {how} while it ran {self.name}. Any message from it is on "
                "standard error. It may have crashed, or run out of memory: try workers=1."
            ) from None
        self.idle = True
        for *_, told in replies:
            for warning in told:
                warnings.warn_explicit(*warning, registry=self._warned)  # type: ignore[call-overload]
        for error in (reply[1] for reply in replies if reply[1] is not None):
            raise error
        return [reply[0] for reply in replies]
