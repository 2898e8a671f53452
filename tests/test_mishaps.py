"""Full disks, forks, suspensions, debuggers and launchers lose nothing, and blame nobody."""

import errno
import gc
import multiprocessing
import os
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT

import eqfree as ef
from eqfree import validation
from eqfree.cli import main
from eqfree.cli.ranks import launched
from eqfree.compiled.jit import jit
from eqfree.results.store import Store
from microsims.compiling import compiled
from microsims.external_child import Child

resource = pytest.importorskip("resource")
GRID = ef.PatchGrid([(0, 1)], 4, 5, ratio=0.2)
OPEN_MPI = shutil.which("mpiexec.openmpi")
MPICH = shutil.which("mpiexec", path=Path(sys.executable).parent)


class Decay(ef.RateSimulator):
    def rate(self, t, u, patches):
        return -u[:, 1:-1]


class Halving(ef.MicroSimulator):
    def __init__(self, during):
        self.advance = lambda state, edges, t, dt, patches: (during(t), state / 2)[1]

    advance = None

    def time_step(self, patches):
        return 1.0

    def lift(self, u, patches):
        return u

    def restrict(self, state, patches):
        return state


class Pointwise(ef.StencilSimulator):
    def __init__(self, *arguments, **options):
        self.given = ef.Stencil(*arguments, **options)

    def stencil(self, ndim):
        return self.given


def rates(simulator, t=0.0, initial=1):
    scheme = ef.PatchScheme(simulator, GRID)
    return scheme.rhs(t, scheme.initial_state(initial))


def test_masked_values_are_refused_wherever_they_are():
    scheme, data = ef.PatchScheme(Decay(), GRID), np.ones(GRID.shape)
    data[2, 3] = -9999
    masked = np.ma.masked_less(data, 0)
    for initial in masked, [masked], {"u": masked}, lambda x: masked:
        with pytest.raises(ValueError, match="1 masked value"):
            scheme.simulate(initial, 1)
    with pytest.raises(ValueError, match="t_end has 1 masked"):
        scheme.simulate(1, np.ma.masked)
    assert_array_equal(scheme.simulate(np.ma.array(data, mask=False), 0).macro[0, 0], data[2])


def test_times_in_single_precision_may_round_to_just_outside_the_run():
    scheme = ef.PatchScheme(Decay(), GRID)
    run = scheme.simulate(1, 1.1, t_start=0.7, save_at=np.linspace(0.7, 1.1, 3, dtype="f4"))
    assert (run.t[0], run.t[-1]) == (0.7, 1.1)
    assert scheme.simulate(1, np.float32(0.7), save_at=[0.7]).t[-1] == np.float32(0.7)
    with pytest.raises(ValueError, match=r"to 0\.3000000000004, .* t_end=0\.3\."):
        scheme.simulate(1, 0.3, save_at=[0, 0.3000000000004])


@pytest.mark.parametrize(
    "function",
    [
        lambda t, u, x, dx, p: u[0, 0] if p[0] > 0 else u[0, 2],
        lambda t, u, x, dx, p: u[0, 0] if x[0] > 0.3 else u[0, 2],
        lambda t, u, x, dx, p: u[0, 0] if t < 50 else u[0, 2],
        lambda t, u, x, dx, p: u[0, 0] if u[0, 0] < 300 else u[0, 2],
    ],
)
def test_a_stencil_is_tried_with_its_own_parameters_and_places(function):
    with pytest.raises(ValueError, match="halo = 2"):
        rates(Pointwise(function, (-1,)))


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("disabled", [0, 1])
def test_a_stencil_cannot_read_beyond_its_halo_on_a_rare_branch(disabled, monkeypatch):
    rates(simulator := Pointwise(_late))
    monkeypatch.setattr(numba.config, "DISABLE_JIT", disabled)
    x = GRID.coords[0][1:-1].ravel()
    assert_allclose(rates(simulator, 3.0, 2), 2 * x + 3 * GRID.dx[0], rtol=1e-14)
    with pytest.raises(RuntimeError, match="raised the exception"):
        rates(simulator, 2e6)


def _late(t, u, x, dx, p):
    return u[0, -2] if t > 1e6 else u[0, 1] * x[0] + t * dx[0]


def test_the_package_imports_with_numba_disabled():
    code = "import eqfree.compiled.buffers as b, microsims; print(b.aligned_zeros(3))"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stdout.strip() == b"[0. 0. 0.]", done.stderr


def test_a_stencil_edited_after_its_import_is_not_cached_as_the_new_code(tmp_path, monkeypatch):
    def imported():
        (module := type(sys)("edited")).__file__ = str(file)
        monkeypatch.setitem(sys.modules, "edited", module)
        exec(compile(file.read_text(), file, "exec"), vars(module))
        return Pointwise(module.rate, cache=True)

    source = "K = {}\ndef rate(t, u, x, dx, p): return K * u[0, 0]"
    (file := tmp_path / "edited.py").write_text(source.format(2))
    old = imported()
    file.write_text(source.format(3))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert_array_equal(rates(old), 2)
    assert_array_equal(rates(imported()), 3)


@pytest.mark.parametrize("decorator", [jit, compiled])
def test_a_kernel_runs_though_its_cache_has_no_room(decorator, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "kernel.py").write_text("def double(x): return 2 * x")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._save_data", refuse)
    monkeypatch.setattr("pathlib.Path.replace", refuse)
    assert decorator(runpy.run_path(str(tmp_path / "kernel.py"))["double"])(4) == 8
    assert not list(tmp_path.rglob("*.nbi"))
    assert not list(tmp_path.rglob("kernels/*"))


@pytest.mark.parametrize("stored", [False, True])
def test_a_save_that_finds_no_room_can_be_made_again(stored, tmp_path):
    scheme = ef.PatchScheme(Decay(), ef.PatchGrid([(0, 1)], 500, 5, ratio=0.2))
    run = scheme.simulate(1, 0.1, store=tmp_path / "store" if stored else None)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in 100, 40_000:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match=r"run\.nc.*Make room"):
                run.save(tmp_path / "run.nc")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    gc.collect(1)
    assert not (tmp_path / "run.nc").exists()
    run.save(tmp_path / "run.nc")
    assert_array_equal(ef.load(tmp_path / "run.nc").micro, run.micro)


def test_the_command_saves_elsewhere_when_its_disk_is_full(tmp_path, monkeypatch, capsys):
    save, out = ef.Run.save, tmp_path / "out.nc"

    def save_or_fail(run, path):
        if path == out:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(run, path)

    monkeypatch.setattr(ef.Run, "save", save_or_fail)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "case.toml").write_text(
        '[simulator]\nname = "ginzburg-landau"\nalpha = 1\n[grid]\ndomain = [0, 1]\n'
        "patches = 4\npoints = 5\nratio = 0.2\n[run]\ninitial = 1\nt_end = 0"
    )
    assert main(["run", str(tmp_path / "case.toml"), "--out", str(out)]) == 1
    assert "out.rescued.nc instead" in capsys.readouterr().err
    assert_array_equal(ef.load(tmp_path / "out.rescued.nc").macro, 1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_neither_keep_the_lock_nor_ignore_sigterm(tmp_path):
    context, workers = multiprocessing.get_context("fork"), []

    def start(t):
        if not workers:
            ready = context.Event()
            workers.append(context.Process(target=lambda: (ready.set(), time.sleep(60))))
            workers[0].start()
            ready.wait(60)

    scheme = ef.PatchScheme(Halving(start), GRID)
    try:
        for _ in range(2):
            assert_array_equal(scheme.simulate(4, 2, store=tmp_path).macro[-1], 1)
        workers[0].terminate()
        workers[0].join(20)
        assert workers[0].exitcode == -signal.SIGTERM
    finally:
        workers[0].kill()


def test_under_open_mpi_sigterm_does_not_wait_for_a_slow_step(monkeypatch):
    def stall(t):
        if t == 1:
            time.sleep(0.35)
            assert callable(signal.getsignal(signal.SIGTERM))
            signal.raise_signal(signal.SIGTERM)
            pytest.fail("The launcher would have killed the run by the end of this step.")

    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "1")
    with pytest.raises(ef.Interrupted) as stop:
        ef.PatchScheme(Halving(stall), GRID).simulate(4, 3, save_at=[0, 1, 3])
    assert_array_equal(stop.value.run.macro[:, 0, 0], [4, 2])


def test_under_open_mpi_a_slow_step_is_followed_by_a_checkpoint(tmp_path, monkeypatch):
    times = []
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "1")
    monkeypatch.setattr(Store, "checkpoint", lambda _, saved: times.append(saved.arrays))
    slow = Halving(lambda t: time.sleep(0.35 * (t == 0)))
    ef.PatchScheme(slow, GRID).simulate(4, 2, save_at=[1, 2], store=tmp_path)
    assert len(times) == 2


RANKS = """
import numpy as np, sys
from mpi4py import MPI
from eqfree.parallel import communicator
from microsims.external_child import Child
communicator._PIECE = 256
ranks = communicator.Communicator(MPI.COMM_WORLD)
with ranks.together():
    for size in 0, 31, 32, 33, 64, 1000:
        ranks.send(np.arange(size, dtype=float), 1 - ranks.rank)
        assert np.array_equal(ranks.receive(1 - ranks.rank), np.arange(size))
if ranks.rank:
    alone = "from mpi4py import MPI; print(MPI.COMM_WORLD.Get_size(), flush=True)"
    child = Child([sys.executable, "-c", alone], 60, None)
    assert child.read(1) == b"1"
    child.stop(20)
"""


@pytest.mark.parametrize("launcher", [MPICH, OPEN_MPI], ids=["MPICH", "Open MPI"])
def test_long_messages_go_in_pieces_and_a_child_is_no_rank(launcher):
    if not launcher:
        pytest.skip("this MPI is not installed")
    command, environment = [launcher, "-n", "2"], os.environ | {"PYTHONPATH": str(ROOT)}
    if launcher == OPEN_MPI:
        command += ["--oversubscribe", "--allow-run-as-root", "--mca", "pml", "ob1"]
        environment["MPI4PY_LIBMPI"] = "libmpi.so.40"
    command += [sys.executable, "-m", "mpi4py", "-c", RANKS]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_shell_under_srun_runs_alone(monkeypatch):
    step = {"PROCID": "0", "STEP_NUM_TASKS": "4", "PTY_PORT": "1", "TASK_PID": str(os.getppid())}
    for name, value in step.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(os, "isatty", lambda file: False)
    assert launched() == (0, 4)  # a further srun from that shell, whose tasks have no terminal
    monkeypatch.setattr(os, "isatty", lambda file: True)
    assert launched() == (0, 1)


def test_time_spent_suspended_does_not_count_against_a_program():
    child = Child(["cat"], 0.3, None)
    child.send(b"abc")
    time.sleep(0.4)  # to the clock, this is the same as Ctrl-Z
    assert child.read(3) == b"abc"
    child.stop()


@pytest.mark.parametrize(("name", "shown"), [("$a_$", r"\$a_\$"), (r"$\rho$", r"$\rho$")])
def test_any_name_of_a_field_can_be_drawn(name, shown):
    simulator = Decay()
    simulator.fields = (name,)
    ax = ef.PatchScheme(simulator, GRID).simulate(1, 0).plot()
    ax.figure.canvas.draw()
    assert ax.get_ylabel() == shown


def test_the_limits_of_control_groups_are_found(tmp_path):
    files = {
        "proc/self/cgroup": "4:memory:/old\n0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "2000\n",
        "sys/fs/cgroup/memory/old/memory.limit_in_bytes": "3000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(validation._memory_limits(tmp_path)) == [2000, 3000]
