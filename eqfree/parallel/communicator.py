"""The ranks of a run, and their messages.

Everything is sent point to point, as raw bytes, and every wait also listens for word that another
rank has failed. So a failure anywhere stops all ranks, with no message spent on checking for it.
"""

import contextlib
import json
import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.errors import SimulationError

_DATA, _FAILURE = 1, 2
_PIECE = 2**30  # bytes; MPI counts them in a C int. A shorter piece ends a message.


class RankFailed(SimulationError):
    """Another rank raised an exception."""


class Communicator:
    """All ranks must make the same calls in the same order, but for `send` and `receive`."""

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "Isend"):
            raise TypeError(f"comm must be an mpi4py communicator, but is {comm!r:.80}.")
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._comm = comm
        self._sending: list[tuple[Any, Any]] = []
        self.messages = self.bytes = 0

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Messages may pass within this. If any rank leaves it by an exception, they all do."""
        if self.size == 1:
            yield
            return
        given, self._comm = self._comm, self._comm.Dup()  # apart from the user's own messages
        try:
            yield
            self.largest(0.0)  # nobody leaves while another may still fail
        except RankFailed:
            raise
        except BaseException as error:
            text = f"Rank {self.rank} failed with {type(error).__name__}: {error}"
            for other in range(self.size):
                self.send(np.frombuffer(text.encode(errors="replace"), np.uint8), other, _FAILURE)
            raise
        finally:
            self._drain()
            self._comm.Free()
            self._comm = given

    def send(self, array: NDArray[Any], to: int, tag: int = _DATA) -> None:
        data = np.array(array, order="C").reshape(-1).view(np.uint8)
        self._sending = [pair for pair in self._sending if not pair[0].Test()]
        for start in range(0, len(data) + 1, _PIECE):
            piece = data[start : start + _PIECE]
            self._sending.append((self._comm.Issend(piece, to, tag), piece))
        self.messages, self.bytes = self.messages + 1, self.bytes + len(data)

    def receive(self, source: int, dtype: Any = np.float64) -> NDArray[Any]:
        """The next message from a rank, flat."""
        pieces = [self._next_piece(source)]
        while len(pieces[-1]) == _PIECE:
            pieces.append(self._next_piece(source))
        return np.frombuffer((np.concatenate(pieces) if pieces[1:] else pieces[0]).data, dtype)

    def _next_piece(self, source: int) -> NDArray[np.uint8]:
        from mpi4py import MPI

        began = time.monotonic()
        while (data := self._take(source, _DATA)) is None:
            if (failure := self._take(MPI.ANY_SOURCE, _FAILURE)) is not None:
                raise RankFailed(failure.tobytes().decode())
            _let_others_run(began)
        return data

    def _take(self, source: int, tag: int) -> NDArray[np.uint8] | None:
        from mpi4py import MPI

        status = MPI.Status()
        if not self._comm.Iprobe(source, tag, status):
            return None
        data = np.empty(status.Get_count(MPI.BYTE), np.uint8)
        self._comm.Recv(data, status.Get_source(), status.Get_tag())
        return data

    def _drain(self) -> None:
        """Discard messages until every rank's sends are complete, so that MPI can finalise."""
        from mpi4py import MPI

        barrier, began = None, time.monotonic()
        while barrier is None or not barrier.Test():
            self._take(MPI.ANY_SOURCE, MPI.ANY_TAG)
            if barrier is None and all(request.Test() for request, _ in self._sending):
                barrier = self._comm.Ibarrier()
            _let_others_run(began)
        self._sending = []

    def _rounds(self) -> Iterator[tuple[int, int]]:
        """Whom to tell and whom to hear, so that news reaches everyone in log₂(size) rounds."""
        for k in range((self.size - 1).bit_length()):
            yield (self.rank + 2**k) % self.size, (self.rank - 2**k) % self.size

    def largest(self, values: Any) -> Any:
        """The maximum over the ranks, of a number or of each entry of an array."""
        for to, source in self._rounds():
            self.send(np.asarray(values, float), to)
            values = np.maximum(values, self.receive(source).reshape(np.shape(values)))
        return values

    def everyone(self, value: Any) -> list[Any]:
        """Each rank's value, by rank. It must be something that JSON can hold."""
        known = {str(self.rank): value}
        for to, source in self._rounds():
            self.send(np.frombuffer(json.dumps(known).encode(), np.uint8), to)
            known = json.loads(self.receive(source, np.uint8).tobytes()) | known
        return [known[str(rank)] for rank in range(self.size)]


def _let_others_run(began: float) -> None:
    """There may be more ranks than cores. A sleep adds a few per cent at most to a wait."""
    if (waited := time.monotonic() - began) > 2e-3:
        time.sleep(min(waited / 50, 0.01))
    elif hasattr(os, "sched_yield"):
        os.sched_yield()
