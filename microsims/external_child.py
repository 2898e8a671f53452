"""A child process that cannot block us for ever, and does not outlive its use."""

import contextlib
import math
import os
import re
import selectors
import signal
import subprocess
import time
import weakref
from collections.abc import Sequence

TAIL = 2000  # bytes of stderr that are kept
CHUNK = 1 << 20
POLL = 0.05  # seconds between looks at a silent child

# By these an MPI launcher tells a process that it is one of its ranks. A child is not.
_RANK = ("PMI_RANK", "PMI_FD", "PMI_PORT", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_LAUNCHER = re.compile(
    r"PMI_|PMIX_|HYDI_|MPI_LOCAL|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(ess|orte_|pmix|initial_wdir|shmem_R)"
)


class ChildFault(Exception):
    """The child misbehaved. The message completes the sentence "The program ..."."""


class _Countdown:
    """Counts only the time that we spend watching, and not a suspension such as Ctrl-Z."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._looked = seconds, time.monotonic()

    def expired(self) -> bool:
        now = time.monotonic()
        self._seconds -= min(now - self._looked, 2 * POLL)
        self._looked = now
        return self._seconds <= 0


class Child:
    """Bytes to and from a process. All three pipes are served at once, so that none can fill."""

    def __init__(self, command: Sequence[str], timeout: float | None, cwd: str | None) -> None:
        pipe = subprocess.PIPE
        self._timeout = math.inf if timeout is None else timeout
        self._left = _Countdown(math.inf)
        self._unsent = memoryview(b"")
        self._deaf = False
        self._tail = b""
        # In a process group of its own, it can be ended together with whatever it has started.
        self._process = process = subprocess.Popen(
            command,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            bufsize=0,
            start_new_session=True,
            cwd=cwd,
            env=_environment(),
        )
        self._end = weakref.finalize(self, _end, process)
        assert process.stdin and process.stdout and process.stderr  # noqa: PT018
        self._stdin = process.stdin
        self._in, self._out = process.stdin.fileno(), process.stdout.fileno()
        self._err = process.stderr.fileno()
        for descriptor in (self._in, self._out, self._err):
            os.set_blocking(descriptor, False)
        self._selector = selectors.PollSelector()
        self._selector.register(self._out, selectors.EVENT_READ)
        self._selector.register(self._err, selectors.EVENT_READ)

    @property
    def running(self) -> bool:
        """Whether it has yet to be stopped from our side."""
        return bool(self._end.alive)

    @property
    def stderr(self) -> str:
        """The last of what it wrote to stderr, without codes that would act on a terminal."""
        return printable(self._tail)

    def send(self, request: bytes) -> None:
        """Start the clock on a request. It is written while the reply is awaited."""
        self._left = _Countdown(self._timeout)
        self._unsent = memoryview(request)
        self._selector.register(self._in, selectors.EVENT_WRITE)

    def read(self, size: int) -> bytes:
        """Exactly `size` bytes of its output. Memory is taken only as they arrive."""
        parts = []
        while size:
            exited = self._process.poll() is not None
            readable = self._out in self._serve()
            part = os.read(self._out, min(size, CHUNK)) if readable else b""
            # A process that it started may hold the pipe open after it has gone.
            if not part and (readable or exited):
                raise ChildFault(self._fate())
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def confirm_sent(self) -> None:
        """Refuse a reply that was made without the whole of the request."""
        if self._unsent:
            raise ChildFault("replied before it had read the whole request")

    def stop(self, grace: float = 0) -> None:
        """End its input, allow it `grace` seconds to exit, then end its whole process group."""
        if not self.running:
            return
        try:
            self._stdin.close()
            self._linger(grace)
        finally:
            self._end()

    def _serve(self) -> list[int]:
        """Wait briefly, write and drain what can be, and return the pipes that were ready."""
        if self._left.expired():
            stage = "read the request" if self._unsent else "finish its reply"
            raise ChildFault(
                f"did not {stage} within timeout={self._timeout:g} s. If it is only slow, raise "
                "timeout. Otherwise check that it flushes its output after each reply"
            )
        ready = [key.fd for key, _ in self._selector.select(POLL)]
        if self._err in ready and not self._drain():
            self._selector.unregister(self._err)
        if self._in in ready:
            self._write()
        return ready

    def _write(self) -> None:
        try:
            self._unsent = self._unsent[os.write(self._in, self._unsent[:CHUNK]) :]
        except BlockingIOError:
            return
        except BrokenPipeError:  # its output or its exit status will say why
            self._deaf = True
        if self._deaf or not self._unsent:
            self._selector.unregister(self._in)

    def _drain(self) -> bool:
        """Keep the tail of what is waiting on stderr, and say whether there was any."""
        try:
            part = os.read(self._err, CHUNK)
        except BlockingIOError:
            return False
        self._tail = (self._tail + part[-TAIL:])[-TAIL:]
        return bool(part)

    def _linger(self, seconds: float) -> None:
        """Wait for it to exit, and collect its last words."""
        left = _Countdown(seconds)
        while self._process.poll() is None and not left.expired():
            if not self._drain():
                time.sleep(0.002)
        self._drain()

    def _fate(self) -> str:
        self._linger(1)
        status = self._process.returncode
        if status is None:
            return "closed its standard output"
        if status < 0:
            return f"was killed by signal {-status} ({signal.strsignal(-status)})"
        return f"exited with status {status}"


def printable(data: bytes) -> str:
    """Any bytes as text that is safe to show."""
    text = data.decode(errors="replace")
    return "".join(c if c.isprintable() or c in "\n\t" else "?" for c in text).strip()


def _environment() -> dict[str, str] | None:
    if not any(name in os.environ for name in _RANK):
        return None
    return {name: value for name, value in os.environ.items() if not _LAUNCHER.match(name)}


def _end(process: "subprocess.Popen[bytes]") -> None:
    try:
        # A launcher such as mpiexec needs a signal that it can catch, to end its own workers.
        _signal_group(process, signal.SIGTERM)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.5)
    finally:
        _signal_group(process, signal.SIGKILL)
        process.wait()
        for pipe in (process.stdin, process.stdout, process.stderr):
            if pipe is not None:
                pipe.close()


def _signal_group(process: "subprocess.Popen[bytes]", number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS refuses for zombies
        os.killpg(process.pid, number)
