"""Sharing the boxes of a `PerPatchSimulator` among processes that last as long as the run.

A box stays in its worker, so its state need not be picklable. Only the simulator is sent, by value
if need be, so it may be defined in a script, a function or a notebook.
"""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from multiprocessing import Pipe
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from eqfree.errors import SimulationError
from eqfree.execution.boxes import BoxRunner, stacked
from eqfree.execution.runner import Runner
from eqfree.execution.worker import serve
from eqfree.geometry.patches import Patches, has_drawn, selected, set_stream_states, stream_states
from eqfree.parallel.launchers import without_launcher
from eqfree.simulator.edges import Edges, share
from eqfree.validation import Array, Indices

_PATIENCE = 5  # seconds for a worker to close its boxes


class _Held(NamedTuple):
    """Stands for a state whose boxes are in the workers."""

    number: int


class Workers(BoxRunner):
    """A runner like this one, whose boxes are in `count` new processes until `stop`."""

    def __init__(self, runner: Runner, count: int) -> None:
        if not isinstance(runner, BoxRunner):
            raise ValueError(
                f"workers={count} shares the boxes of a PerPatchSimulator, but {runner.name} works "
                "on a whole batch. Leave workers out, and use threads or MPI."
            )
        if os.name != "posix":
            raise ValueError("workers needs Linux or macOS. Leave it out, or use MPI.")
        try:
            start = cloudpickle.dumps(("start", 0, None, None, runner))
        except Exception as error:
            raise TypeError(
                f"{runner.name} cannot be sent to worker processes: {error}. Keep open files, "
                "locks and solvers in the state that lift makes, rather than in the simulator."
            ) from error
        vars(self).update(vars(runner))
        self._numbers, self._known = itertools.count(), dict[Patches, int]()
        self._processes: list[Any] = []
        self._idle, self._warned = False, dict[Any, Any]()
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
            self._ask([start] * count)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """End the workers, and whatever they have started."""
        for process, pipe in self._processes:
            pipe.close()
            if not self._idle:
                process.terminate()
        for process, _ in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)
            with contextlib.suppress(OSError):  # none is left
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        self._processes, self._idle = [], False

    def _ask(self, requests: list[bytes]) -> list[Any]:
        """Each worker's result and streams. All reply before any one's exception is raised."""
        self._idle, replies = False, []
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
                f"A worker process {how} while it ran {self.name}. Its last words, if any, are on "
                "standard error. It may have crashed, or run out of memory: try workers=1."
            ) from None
        self._idle = True
        for *_, told in replies:
            for warning in told:
                warnings.warn_explicit(*warning, registry=self._warned)  # type: ignore[call-overload]
        for error in (reply[2] for reply in replies if reply[2] is not None):
            raise error
        return [reply[:2] for reply in replies]

    def _call(
        self, method: str, state: _Held, patches: Patches, arguments: Callable[[Indices], Any]
    ) -> list[Any]:
        """One result from each worker. `arguments` gives those for some places in the batch."""
        parts = np.array_split(np.arange(len(patches)), min(len(self._processes), len(patches)))
        new, number = patches not in self._known, self._known.setdefault(patches, len(self._known))
        streams, requests = stream_states(patches) if has_drawn(patches) else None, []
        for part in parts:
            own = number, selected(patches, patches.index[part]) if new else None
            words = None if streams is None else streams[:, part]
            requests.append(cloudpickle.dumps((method, state.number, own, words, arguments(part))))
        replies = self._ask(requests)
        for part, (_, words) in zip(parts, replies, strict=True):
            if words is not None:
                set_stream_states(selected(patches, patches.index[part]), words)
        return [result for result, _ in replies]

    def _made(self, method: str, u: NDArray[Any], patches: Patches) -> _Held:
        state = _Held(next(self._numbers))
        self._call(method, state, patches, lambda part: [u[..., part]])
        return state

    def _read(self, method: str, state: _Held, patches: Patches, *arguments: Any) -> Array:
        return np.concatenate(self._call(method, state, patches, lambda _: arguments), axis=-1)

    def lift(self, u: Array, patches: Patches) -> Any:
        return self._made("lift", u, patches)

    def restore(self, saved: NDArray[Any], patches: Patches) -> Any:
        return self._made("restore", saved, patches)

    def advance(self, state: Any, edges: Edges, t: float, dt: float, patches: Patches) -> Any:
        self._call("advance", state, patches, lambda part: [share(edges, part), float(t), dt])
        return state

    def restrict(self, state: Any, patches: Patches) -> Array:
        return self._read("restrict", state, patches)

    def exchange(self, state: Any, patches: Patches) -> Array:
        return self._read("exchange", state, patches)

    def response(self, state: Any, patches: Patches, t: float) -> Array:
        return self._read("response", state, patches, float(t))

    def checkpoint(self, state: Any, patches: Patches) -> NDArray[Any]:
        parts = self._call("checkpoint", state, patches, lambda _: [])
        return stacked(self, [box for part in parts for box in np.moveaxis(part, -1, 0)])

    def close(self, state: Any) -> None:
        if self._idle:  # otherwise they close their boxes as they end
            self._ask(
                [cloudpickle.dumps(("close", state.number, None, None, None))]
                * len(self._processes)
            )
