"""Runs for the store's tests. As a script, it does the task that it is given."""

import contextlib
import os
import shutil
import signal
import sys
import time
from pathlib import Path
from unittest import mock

import collector  # noqa: F401
import numpy as np
from mpi_cases import CASES, GL, LINE, SINE, case
from support import DATA, NoisyBox

import eqfree as ef
from eqfree.results.store import Store
from eqfree.results.store_format import read_header


class SavedBox(NoisyBox):
    def checkpoint(self, state, patches):
        return state["u"]

    def restore(self, saved, patches):
        return {"u": saved}


RUNS = {name: CASES[name] for name in ("Monte Carlo", "projective", "leaps", "fixed steps")}
RUNS["couple_every"] = case(SavedBox(), LINE, None, SINE, couple_every=5)
SAMPLE = case(GL, LINE, None, SINE, dt=1e-3)


@contextlib.contextmanager
def signalled(after, number=signal.SIGTERM):
    """Signal this process after so many checkpoints. It writes one more as it stops."""
    real, written = Store.checkpoint, []

    def checkpoint(self, saved):
        real(self, saved)
        written.append(saved)
        if len(written) == after:
            signal.raise_signal(number)

    with mock.patch.object(Store, "checkpoint", checkpoint):
        yield


def stop_early(run, store, after=2, **options):
    with signalled(after):
        try:
            run(store=store, checkpoint_every=0, **options)
        except ef.Interrupted as stop:
            return stop.run
    raise AssertionError("The run was not interrupted.")


def kill(folder):
    """Leave four stores of each run, killed at random moments. Forking saves the start-up."""
    rng = np.random.default_rng(1)
    for name, run in RUNS.items():
        run(store=folder / f"warm {name}")
        began = time.perf_counter()
        run(store=folder / f"timed {name}", checkpoint_every=0)
        seconds, killed = time.perf_counter() - began, 0
        while killed < 4:
            store = folder / f"{name} {killed}"
            if not (child := os.fork()):
                try:
                    run(store=store, checkpoint_every=0)
                    os._exit(0)
                finally:
                    os._exit(1)
            time.sleep(rng.uniform(0, seconds))
            os.kill(child, signal.SIGKILL)
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            assert code in (0, -signal.SIGKILL)
            if code and store.exists():
                killed += 1
            elif store.exists():  # it finished first
                shutil.rmtree(store)


def ranks(folder):
    """Take over the serial runs' stores, and stop again; and finish a copy of each."""
    from mpi4py import MPI

    for name, run in RUNS.items():
        stop_early(run, folder / name, after=1, comm=MPI.COMM_WORLD)
        done = run(store=folder / f"{name} copy", comm=MPI.COMM_WORLD)
        assert np.array_equal(done.micro, np.load(folder / f"{name}.npy"))


def samples(folder):
    """Write the sample of a new version of the store. Those of older versions must stay."""
    stop_early(SAMPLE, folder / "store", after=4)
    version = read_header(folder / "store")["format_version"]
    shutil.make_archive(DATA / "formats" / f"store-{version}", "zip", folder / "store")


if __name__ == "__main__":
    os.fsync = os.fstat  # what a killed process has written survives without it
    {"kill": kill, "ranks": ranks, "samples": samples}[sys.argv[1]](Path(sys.argv[2]))
