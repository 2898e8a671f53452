"""The bundled simulators from case files, which lie outside the working directory."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import eqfree as ef
from eqfree.cli import main
from eqfree.cli.case import read_case

LINE = 'grid = { domain = [0, "2*pi"], patches = 9, points = 5, dx = 0.05 }\n'
SPECTRAL = 'coupling = { kind = "edge", order = "spectral" }\n'
WAVE = 'run = { initial = "sin(x)", t_end = 0.2 }\n'


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my cases/bin").mkdir(parents=True)


@pytest.fixture(scope="module")
def reaction(tmp_path_factory):
    path = tmp_path_factory.mktemp("c") / "reaction"
    subprocess.run(["cc", "-o", path, ROOT / "examples/external/reaction.c"], check=True)
    return path


def run_case(simulator, rest):
    Path("my cases/case.toml").write_text(f"simulator = {{ {simulator} }}\n{rest}")
    assert main(["run", "my cases/case.toml"]) == 0
    return ef.load("case.nc")


def decay_rate(run, field=0):
    start, end = (np.linalg.norm(u[field]) for u in run.mean)
    return np.log(start / end) / run.t[1]


@pytest.mark.parametrize(
    ("simulator", "rate"),
    [
        ('name = "lattice-boltzmann", alpha = 0, tau = "4/5"', 1),
        ('name = "heterogeneous-diffusion", diffusivity = [1, "1/2", 2]', 3 / 3.5),
    ],
)
def test_a_wave_decays_at_the_diffusivity(simulator, rate):
    run = run_case(simulator, LINE + SPECTRAL + WAVE)
    assert decay_rate(run) == pytest.approx(rate, rel=0.005)


def test_a_shear_wave_decays_at_the_viscosity():
    run = run_case(
        'name = "lattice-boltzmann-flow", viscosity = "1/20"',
        'grid = { domain = [[0, "2*pi"], [0, 2]], patches = [6, 3], points = 7, dx = 0.02 }\n'
        'run = { initial = { density = 1, ux = 0, uy = "0.1*sin(x)" }, t_end = 0.5 }',
    )
    assert decay_rate(run, field=2) == pytest.approx(0.05, rel=0.005)


@pytest.mark.parametrize(
    "keys",
    [
        'command = ["./bin/reaction", "0"], timeout = "2*30"',
        'command = ["bin/reaction"]',
        'command = ["sh", "start.sh"]',
        'command = ["sh", "-c", "exec ./reaction"], cwd = "bin"',
        'command = ["./reaction"], cwd = "bin"',
    ],
)
def test_a_program_and_its_files_are_found_beside_the_case(keys, reaction):
    shutil.copy(reaction, "my cases/bin")
    Path("my cases/start.sh").write_text("exec bin/reaction")
    run = run_case(f'name = "external-program", {keys}', LINE + SPECTRAL + WAVE)
    assert decay_rate(run) == pytest.approx(1, rel=0.005)


def test_lammps_holds_its_temperature():
    pytest.importorskip("lammps")
    run = run_case(
        'name = "lammps", settle = 5e1, steps = "10", density = "7/10"',
        "grid = { domain = [0, 60], patches = 2, points = 5, dx = 2.5 }\n"
        "run = { initial = 2, t_end = 0.1, seed = 0 }",
    )
    assert_allclose(run.t, [0, 0.1])
    assert_allclose(run.mean, 2, rtol=4 * np.sqrt(2 / (3 * 220)))  # 220 atoms inside a patch


def test_a_models_files_start_from_the_case_however_that_is_reached():
    Path("my cases/model.py").write_text(
        "from pathlib import Path\ndef make(a: Path, b: str | Path, c, d, e: list[Path]): ..."
    )
    Path("my cases/case.toml").write_text(
        'simulator = { name = "model.py:make", a = "a", b = "b", c = "./c", d = "d", e = ["e"] }\n'
        + LINE
    )
    folder = Path("my cases").resolve()
    assert read_case("my cases/bin/../case.toml").simulator.arguments == {
        "a": folder / "a",
        "b": os.fspath(folder / "b"),
        "c": os.fspath(folder / "c"),
        "d": "d",
        "e": [folder / "e"],
    }
