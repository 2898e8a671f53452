"""Running under mpiexec or srun."""

import contextlib
import os
import re
import time
import warnings
from collections.abc import Iterator
from typing import Any

from eqfree.cli.messages import explain
from eqfree.errors import SimulationWarning
from eqfree.parallel.communicator import Communicator, RankFailed

# A launcher's variables for the rank and the size. Slurm's come last, because mpiexec inherits
# them; and only a job step has that size, so a plain command in a batch script stays serial.
_LAUNCHERS = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE"))
_SLURM = ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
_GRACE_SECONDS = 2  # for rank 0 to print an error before another rank exits


def launched() -> tuple[int, int | None]:
    """This process's rank, and how many were started: None if the launcher does not say."""

    def read(name: str) -> int | None:
        text = os.environ.get(name, "")
        return int(text) if text.isdecimal() else None

    # `srun --pty bash` gives its terminal to one task. A command typed there has no partners.
    typed = read("SLURM_PTY_PORT") and os.isatty(0) and read("SLURM_TASK_PID") != os.getpid()
    if typed and read("OMPI_COMM_WORLD_SIZE") is None and read("MPI_LOCALNRANKS") is None:
        return 0, 1
    for names in _LAUNCHERS:
        rank, size = map(read, names)
        if rank is not None or size is not None:
            return rank or 0, size
    rank, size = map(read, _SLURM)
    if (pmix := read("PMIX_RANK")) is not None:
        return pmix, size if size != 1 else None
    return (rank or 0, size) if size else (0, 1)


def world() -> Any:
    """The communicator of all ranks, or None if this process is alone."""
    rank, size = launched()
    if size == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        problem = f"An MPI launcher started this run, but mpi4py does not load ({error})."
    else:
        seen = MPI.COMM_WORLD.Get_size()
        if seen > 1 or not (size or rank):
            return MPI.COMM_WORLD
        problem = (
            f"The launcher started {size or 'several'} ranks, but mpi4py sees only one, so they "
            "belong to different MPI libraries. Use the launcher of mpi4py's own library."
        )
    if rank:  # a launcher may end every rank at the first exit, before rank 0 has said why
        time.sleep(_GRACE_SECONDS)
    raise RuntimeError(f'{problem} The extra mpi brings mpi4py: pip install ".[mpi]" in a clone.')


def from_everyone(comm: Any, value: Any) -> list[Any]:
    """Each rank's value."""
    ranks = Communicator(comm)
    with ranks.together():
        return ranks.everyone(value)


@contextlib.contextmanager
def all_or_none(comm: Any) -> Iterator[None]:
    """If this block fails on any rank, it fails on all, and rank 0 can tell the first cause.

    Ranks wait for each other at its end, so within it only `simulate` may pass messages.
    """
    try:
        with _warnings_relayed(comm):
            yield
    except BaseException as error:
        echo = isinstance(error, RankFailed | KeyboardInterrupt)
        causes = from_everyone(comm, "" if echo else explain(error))
        if not (echo and any(causes)):
            raise
        failure: BaseException | None = error
    else:
        failure = None
        causes = from_everyone(comm, None)
    if any(causes):
        rank = next(rank for rank, cause in enumerate(causes) if cause)
        told = RankFailed(f"On rank {rank}: {causes[rank]}")
        told.run = getattr(failure, "run", None)
        raise told from failure
    if "" in causes:
        raise KeyboardInterrupt


@contextlib.contextmanager
def _warnings_relayed(comm: Any) -> Iterator[None]:
    """At the end, rank 0 repeats what only other ranks have warned of.

    A simulator may warn of what it sees in a few patches, such as too fast a flow.
    """
    latest: dict[str, str] = {}  # by wording, so that a warning whose numbers vary counts once
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any, **more: Any) -> None:
        latest[re.sub(r"[\d.]+(e[-+]\d+)?", "", str(message))] = str(message)
        show(message, *details, **more)

    warnings.showwarning = note
    try:
        yield
    finally:
        warnings.showwarning = show
        by_rank = from_everyone(comm, latest)
        if comm is not None and comm.Get_rank() == 0:
            told = set()
            for rank, texts in enumerate(by_rank):
                for wording, text in texts.items():
                    if wording not in told and text != latest.get(wording):
                        warnings.warn(f"On rank {rank}: {text}", SimulationWarning, stacklevel=1)
                        told.add(wording)
