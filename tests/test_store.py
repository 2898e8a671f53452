"""Stopping and resuming. The reference is always the same run, uninterrupted and in memory."""

import errno
import functools
import itertools
import os
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import mpi_cases
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from results import stored_runs
from results.stored_runs import RUNS, SAMPLE, signalled, stop_early
from support import ROOT

import eqfree as ef
from eqfree.results.store import Store

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
pytestmark = pytest.mark.usefixtures("quick_disk")


@functools.cache
def reference(run):
    return run()


def assert_same(found, run):
    for name in ("t", "micro", "macro", "mean"):
        assert_array_equal(getattr(found, name), getattr(reference(run), name), name)
    assert found.stats["steps"] == reference(run).stats["steps"]


def script(*arguments, launcher=()):
    command = [*launcher, sys.executable, stored_runs.__file__, *arguments]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_a_run_killed_at_20_random_moments_opens_and_resumes_bit_for_bit(tmp_path):
    script("kill", tmp_path)
    for (name, run), kill in itertools.product(RUNS.items(), range(4)):
        store = tmp_path / f"{name} {kill}"
        so_far, data = ef.load(store), xr.open_zarr(store).load()
        whole = reference(run).micro[: len(so_far.t)]
        assert_array_equal(so_far.micro, whole)
        assert_array_equal(data["micro"].isel(t=data["t"].notnull()), whole)
        assert_same(run(store=store), run)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_checkpoints_and_then_stops(number, tmp_path, monkeypatch):
    real, written = Store.write, []

    def write(self, index, *arguments):
        real(self, index, *arguments)
        written.append(index)
        if index == 1:
            signal.raise_signal(number)

    monkeypatch.setattr(Store, "write", write)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(ef.Interrupted) as stop:
            SAMPLE(store=tmp_path)
    finally:
        signal.signal(signal.SIGINT, before)
    assert_array_equal(stop.value.run.micro, reference(SAMPLE).micro[:2])
    assert_same(SAMPLE(store=tmp_path), SAMPLE)
    assert_same(SAMPLE(store=tmp_path), SAMPLE)
    assert written == [0, 1, 2]


@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_is_stopped_again_and_again_gets_there(name, tmp_path):
    for stops in range(100):  # a run that started afresh each time would never finish
        try:
            with signalled(after=3):
                found = RUNS[name](store=tmp_path, checkpoint_every=0)
        except ef.Interrupted:
            continue
        assert stops
        return assert_same(found, RUNS[name])
    pytest.fail("It never finished.")


@pytest.mark.skipif(not MPIEXEC, reason="the mpich wheel is not installed")
def test_a_run_resumes_on_other_numbers_of_ranks(tmp_path):
    for name, run in RUNS.items():
        stop_early(run, tmp_path / name)
        shutil.copytree(tmp_path / name, tmp_path / f"{name} copy")
        np.save(tmp_path / f"{name}.npy", reference(run).micro)
    script("ranks", tmp_path, launcher=[MPIEXEC, "-n", "2"])
    for name, run in RUNS.items():
        assert_same(run(store=tmp_path / name), run)
        assert_same(ef.load(tmp_path / f"{name} copy"), run)


def test_a_drawn_seed_is_taken_from_the_store(tmp_path):
    run = RUNS["Monte Carlo"]
    seed = stop_early(run, tmp_path, seed=None).settings["seed"]
    assert_array_equal(run(store=tmp_path, seed=None).micro, run(seed=seed).micro)


def test_a_simulator_with_no_checkpoints_starts_afresh(tmp_path):
    run = mpi_cases.CASES["values"]
    with pytest.warns(ef.SimulationWarning, match="start afresh"):
        assert_same(run(store=tmp_path), run)
    assert_same(run(store=tmp_path), run)  # it is finished, so nothing starts again


def test_a_disk_that_fills_at_any_write_keeps_the_last_checkpoint(tmp_path, monkeypatch):
    stop_early(SAMPLE, tmp_path / "start", after=4, save_at=[0, 1e-3, 2e-3, 3e-3, 4e-3, 5e-3])
    run = functools.partial(SAMPLE, save_at=[0, 1e-3, 2e-3, 3e-3, 4e-3, 5e-3])
    replace, write = Path.replace, Store.write
    for room in itertools.count():
        store, files, written = tmp_path / str(room), itertools.count(), []
        shutil.copytree(tmp_path / "start", store)

        def fill(path, target, room=room, files=files):
            if next(files) >= room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return replace(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", fill)
            try:
                run(store=store)
                break
            except OSError as error:
                message = str(error)
        assert "No space left on device. Its last checkpoint is intact" in message
        with monkeypatch.context() as patch:
            patch.setattr(Store, "write", lambda *a, log=written: (log.append(a[1]), write(*a)))
            assert_same(run(store=store), run)
        assert written in ([], [5])
    assert room > 10


def test_a_second_live_run_is_refused(tmp_path, monkeypatch):
    real = Store.write

    def write(*arguments):
        with pytest.raises(BlockingIOError, match="Another run is using"):
            SAMPLE(store=tmp_path)
        real(*arguments)

    monkeypatch.setattr(Store, "write", write)
    assert_same(SAMPLE(store=tmp_path), SAMPLE)


@pytest.mark.parametrize("mistake", [{"method": "Radau"}, {"dt": 1e-15}])
def test_a_refused_run_leaves_no_store_in_the_way(mistake, tmp_path):
    grid = ef.PatchGrid([(0, 1)], 4, 5, ratio=0.2)
    scheme = ef.PatchScheme(ef.find_simulator("ginzburg-landau")(1), grid)
    with pytest.raises(ValueError, match=r"checkpointed|steps"):
        scheme.simulate(1, 0.1, store=tmp_path / "run", **mistake)
    assert scheme.simulate(1, 0.1, store=tmp_path / "run").t[-1] == 0.1


def test_a_store_notices_that_the_simulators_code_was_edited(tmp_path):
    def run(source):
        (file := tmp_path / f"model{len(list(tmp_path.iterdir()))}.py").write_text(source)
        names = runpy.run_path(str(file))
        grid = ef.PatchGrid([(0, 1)], 5, 5, ratio=0.2, periodic=False)
        scheme = ef.PatchScheme(names["Decay"](), grid, boundary=names["WALL"])
        return scheme.simulate(1, 0.1, store=tmp_path / "store")

    source = """import eqfree as ef
def loss(u): return -2 * u
WALL = ef.Dirichlet(lambda t, x: 1 + t)
class Decay(ef.RateSimulator):
    def rate(self, t, u, patches): return loss(u[:, 1:-1])
"""
    assert_array_equal(run(source).macro, run(source + "# An edit elsewhere\n").macro)
    for old, new in [("-2", "-3"), ("1 + t", "1 - t"), ("return loss", "return -loss")]:
        with pytest.warns(ef.SimulationWarning, match="has been edited"):
            run(source.replace(old, new))
