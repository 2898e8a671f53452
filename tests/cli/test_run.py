import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT

import eqfree as ef
from eqfree.cli import main, ranks

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
needs_mpi = pytest.mark.skipif(not MPIEXEC, reason="the mpich wheel is not installed")

MODEL = """\
import os, warnings
import eqfree as ef
class Heat(ef.RateSimulator):
    def __init__(self, D=1.0, alpha=0.0):
        self.D, self.alpha = D, alpha
        pass  # made
    def rate(self, t, u, patches):
        pass  # stepped
        inside = u[:, 1:-1]
        bend = (u[:, 2:] - 2 * inside + u[:, :-2]) / patches.dx[0] ** 2
        return self.D * bend + self.alpha * (inside - inside**3)
"""
CASE = """\
simulator = { name = "model.py:Heat", D = "1/2" }
grid = { domain = [0, "2*pi"], patches = 13, points = 5, ratio = 0.2 }
run = { initial = "sin(x)", t_end = 1, save_at = [0, 0.5, 1], method = "RK4", dt = 0.001 }
"""
WALLS = CASE.replace("0.2 }", "0.2, periodic = false }").replace("2*pi", "pi")
WALLS += 'boundary = { kind = "dirichlet", value = 0 }'
RUN = ["run", "cases/case.toml", "--out", "out.nc"]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("cases").mkdir()
    write()


def write(case=CASE, made="pass", stepped="pass"):
    Path("cases/case.toml").write_text(case)
    model = MODEL.replace("pass  # made", made).replace("pass  # stepped", stepped)
    Path("cases/model.py").write_text(model)


def only_line(capsys):
    (line,) = capsys.readouterr().err.splitlines()
    return line


def test_a_users_model_decays_at_its_rate_and_is_not_overwritten_unasked(capsys):
    assert main(RUN) == 0
    run = ef.load("out.nc")
    exact = np.exp(-run.t / 2)[:, None] * np.sin(run.grid.centers[0])
    assert_allclose(run.macro[:, 0], exact, atol=5e-4)
    write(CASE.replace("[0, 0.5, 1]", "[1]"))
    assert main(RUN) == 1
    assert "--overwrite" in only_line(capsys)
    assert len(ef.load("out.nc").t) == 3
    assert main([*RUN, "--overwrite"]) == 0
    assert len(ef.load("out.nc").t) == 1


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/cases/*.toml")), ids=lambda p: p.name)
def test_the_samples_run(path):
    assert main(["run", str(path)]) == 0
    assert np.isfinite(ef.load(f"{path.stem}.nc").macro).all()


@pytest.mark.parametrize(
    ("out", "message"),
    [("no/out.nc", "no folder"), ("cases", "is a folder"), ("cases/case.toml", "the case file")],
)
def test_a_bad_output_is_found_before_the_run(out, message, capsys):
    write(stepped="1 / 0")
    assert main([*RUN[:-1], out, "--overwrite"]) == 1
    assert message in only_line(capsys)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"made": "if"}, "model.py, line 6: SyntaxError"),
        ({"made": "raise SystemExit(0)"}, "model.py, line 6: SystemExit"),
        ({"stepped": "oops"}, "model.py, line 8: NameError"),
        ({"case": CASE.replace("D =", "d =")}, "Did you mean 'D'"),
        ({"case": CASE.replace("Heat", "Haet")}, "Did you mean 'Heat'"),
    ],
)
def test_mistakes_in_a_model_are_one_line(changes, message, capsys):
    write(**changes)
    assert main(RUN) == 1
    assert message in only_line(capsys)


def test_a_warning_is_one_line(capsys):
    write(stepped="warnings.warn('too\\ncold', ef.SimulationWarning)")
    assert main(RUN) == 0
    assert only_line(capsys) == "eqfree run: warning: too cold"


@pytest.mark.parametrize(
    ("stop", "status"), [("return u[:, 1:-1] * float('nan')", 1), ("raise KeyboardInterrupt", 130)]
)
def test_a_stopped_run_keeps_what_it_saved(stop, status, capsys):
    write(stepped=f"if t > 0.7: {stop}")
    assert main(RUN) == status
    assert "out.partial.nc" in only_line(capsys)
    assert_array_equal(ef.load("out.partial.nc").t[:2], [0, 0.5])
    assert not Path("out.nc").exists()


def test_the_same_command_resumes_from_a_store():
    case = CASE.replace("dt =", "checkpoint_every = 0, dt =")
    assert main([*RUN[:-1], "whole.nc"]) == 0
    write(case, stepped="if t > 0.7: raise OSError('power cut')")
    assert main([*RUN, "--store", "s.zarr"]) == 1
    write(case, stepped="assert not 0.1 < t < 0.4")
    assert main([*RUN, "--store", "s.zarr"]) == 0
    assert_array_equal(ef.load("out.nc").micro, ef.load("whole.nc").micro)


def test_check_fails_for_a_bad_model_or_a_bad_run():
    assert main(["check", RUN[1]]) == 0
    write(stepped="return u")
    assert main(["check", RUN[1]]) == 1
    write(CASE.replace("sin(x)", "sin(y)"))
    assert main(["check", RUN[1]]) == 1


@pytest.mark.parametrize("keys", ['method = "direct"', "burst = 3", "seed = -1", "rtol = 2"])
def test_check_finds_what_would_stop_the_run(keys, capsys):
    write(CASE.replace('method = "RK4", dt = 0.001', keys))
    assert main(["check", RUN[1]]) == 1
    assert not capsys.readouterr().out


def test_check_tests_where_it_is_told_to():
    write(stepped="assert u.max() < 3", case=CASE.replace('"sin(x)"', "4"))
    assert main(["check", RUN[1], "--initial"]) == 1
    write(stepped="assert u.max() < 3")
    assert main(["check", RUN[1], "--initial"]) == 0
    assert main(["check", RUN[1], "--initial", "4"]) == 1


def test_the_estimated_error_is_near_the_true_one(capsys):
    assert main([*RUN, "--estimate-error", "--set", "D=1"]) == 0
    (estimate,) = re.findall(r"u: up to (\S+),", capsys.readouterr().out)
    run = ef.load("out.nc")
    (dx,), (x,) = run.grid.dx, run.grid.centers
    exact = np.exp(-((2 * np.sin(dx / 2) / dx) ** 2)) * np.sin(x)
    assert float(estimate) == pytest.approx(np.abs(run.macro[-1, 0] - exact).max(), rel=0.1)


def test_output_reaches_a_narrow_pipe_line_by_line(monkeypatch):
    pipe = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe, encoding="ascii"))
    assert main(["derive", "laplace(u)", "--dim", "1", "--subgrid", "1", "--order", "2"]) == 0
    assert rb"\u03b3" in pipe.getvalue()


def test_a_reader_that_has_gone_costs_no_result_and_no_complaint():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        command = [sys.executable, "-m", "eqfree", *RUN]
        assert not subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE).stderr
    assert ef.load("out.nc").t[-1] == 1


def test_spectrum_lists_the_decay_rates(capsys):
    assert main(["spectrum", RUN[1], "--show", "3", "--out", "s.png"]) == 0
    rows = np.loadtxt(capsys.readouterr().out.splitlines()[2:5])
    assert_allclose(rows[:, 0], [0, -0.5, -0.5], atol=1e-3)
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


def test_consistency_prints_the_coarse_grids_before_it_begins_the_finest(capsys, monkeypatch):
    consistency, printed, tables = ef.consistency, [], []

    def watched(schemes, **options):
        printed.append(capsys.readouterr().out)
        tables.append(consistency(schemes, **options))
        return tables[-1]

    monkeypatch.setattr(ef, "consistency", watched, raising=False)
    assert main(["consistency", RUN[1]]) == 0
    heading, early = printed
    assert heading == "Measuring on 13, 26, 52 patches.\n"
    assert [row.split()[0] for row in early.splitlines()[-2:]] == ["13", "26"]
    assert early + capsys.readouterr().out == f"{tables[-1]}\n"
    assert tables[-1].orders[-1] == pytest.approx(4, abs=0.1)


def test_consistency_on_a_bounded_grid_compares_runs(capsys):
    write(WALLS.replace("t_end = 1, save_at = [0, 0.5, 1]", "t_end = 0.1"))
    assert main(["consistency", RUN[1], "--patches", "7", "13"]) == 0
    assert "Verdict: consistent" in capsys.readouterr().out


def test_bifurcation_varies_an_argument_of_the_model(capsys):
    write(WALLS)
    assert main(["bifurcation", RUN[1], "--span", "1", "3", "--set", "D=2"]) == 0
    (found,) = re.findall(r"Branch point at (\S+) on branch 0", capsys.readouterr().out)
    assert float(found) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, (0, 1)),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3"}, (3, 8)),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_RANK": "5", "PMI_SIZE": "8"}, (5, 8)),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "1"}, (1, 4)),
        ({"PMIX_RANK": "2"}, (2, None)),
    ],
)
def test_launchers_are_recognised(environment, expected, monkeypatch):
    monkeypatch.setattr(ranks.os, "environ", environment)
    assert ranks.launched() == expected


def test_a_launcher_without_mpi4py_names_the_extra(monkeypatch, capsys):
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert main(RUN) == 1
    assert ".[mpi]" in only_line(capsys)


def launch(*launcher):
    command = [*launcher, sys.executable, "-m", "eqfree", *RUN]
    return subprocess.run(command, capture_output=True, text=True, timeout=90)


@needs_mpi
def test_a_foreign_launcher_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert "started 4 ranks, but mpi4py sees only one" in launch().stderr


@needs_mpi
def test_ranks_give_the_serial_result_and_every_warning_once():
    write(
        CASE.replace("t_end = 1, save_at = [0, 0.5, 1]", "t_end = 0.02, save_at = [0, 0.01, 0.02]"),
        made="warnings.warn('everywhere', ef.SimulationWarning)",
        stepped="if t and 12 in patches.index: warnings.warn(f'hot {t:.2f}', ef.SimulationWarning)",
    )
    assert main([*RUN[:-1], "serial.nc"]) == 0
    done = launch(MPIEXEC, "-n", "2")
    assert (done.returncode, done.stdout.count("The result is in")) == (0, 1)
    assert done.stderr.splitlines() == [
        "eqfree run: warning: everywhere",
        "eqfree run: warning: On rank 1: hot 0.02",
    ]
    assert_array_equal(ef.load("out.nc").micro, ef.load("serial.nc").micro)
    assert ef.load("out.nc").stats["ranks"] == 2


@needs_mpi
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"made": "if os.environ['PMI_RANK'] == '1': oops"}, "line 6: NameError"),
        ({"stepped": "if t > 0.01 and 12 in patches.index: oops"}, "line 8: NameError"),
    ],
)
def test_a_failure_on_one_rank_is_one_message(changes, message):
    write(**changes)
    done = launch(MPIEXEC, "-n", "2")
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "On rank 1" in line
    assert message in line
