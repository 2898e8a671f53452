"""Real LAMMPS runs. The kinetic temperature of N atoms has a relative spread of √(2/3N)."""

import contextlib
import importlib.util
import runpy
import subprocess
import sys

import numpy as np
import pytest
from boxes import Cell
from support import ROOT

import eqfree as ef
from microsims import Lammps

needs_lammps = pytest.mark.skipif(
    importlib.util.find_spec("lammps") is None, reason='needs the extra "lammps"'
)
FLUID = Lammps(settle=100)
GRID = ef.PatchGrid([(0, 100)], patches=4, points=5, dx=2.5)
ATOMS_A_BIN = 0.7 * 6.5**2 * 2.5


@contextlib.contextmanager
def lifted(temperatures):
    patch = next(iter(ef.Patches(GRID, seed=1)))
    box = FLUID.lift(np.array([temperatures], dtype=float), patch)
    try:
        yield box, patch
    finally:
        FLUID.close(box)


def advance(box, patch, lower, upper):
    edges = ef.Edges(np.array([[lower, np.nan, np.nan, np.nan, upper]]), None, 1)
    FLUID.advance(box, edges, 0.0, FLUID.time_step(patch), patch)
    return FLUID.restrict(box, patch)[0]


@needs_lammps
def test_restrict_is_a_pure_read_of_what_was_lifted():
    profile = [1.6, 2.4, 2.0, 3.0, 1.8]
    with lifted(profile) as (box, patch):
        FLUID.restrict(box, patch)[:] = 0
        # One degree of freedom in 3N is missing, and N is at least half of its mean.
        np.testing.assert_allclose(
            FLUID.restrict(box, patch), [profile], rtol=2 / (3 * ATOMS_A_BIN)
        )
        assert box.instance.get_natoms() == round(5 * ATOMS_A_BIN)


@needs_lammps
def test_strips_reach_their_targets_in_one_step_and_stay_there():
    with lifted([2] * 5) as (box, patch):
        box.instance.commands_string("""
            region lower block INF 1.875 INF INF INF INF
            region upper block 10.625 INF INF INF INF INF
            compute lower all temp/region lower
            compute upper all temp/region upper
            thermo_style custom step c_lower c_upper
            run 0 post no
        """)
        seen = []
        for _ in range(100):
            advance(box, patch, 1.5, 3.0)
            seen.append([box.instance.extract_compute(end, 0, 0) for end in ("lower", "upper")])
    spread = np.sqrt(2 / (3 * 0.75 * ATOMS_A_BIN))
    np.testing.assert_allclose(seen[0], [1.5, 3.0], rtol=1.5 * spread)
    np.testing.assert_allclose(np.mean(seen, axis=0), [1.5, 3.0], rtol=3 * spread / np.sqrt(100))


@needs_lammps
def test_the_interior_settles_on_the_line_between_its_edges():
    with lifted([1.5] * 5) as (box, patch):
        history = [advance(box, patch, 2.0, 3.0) for _ in range(600)]
    # Forty time units are about twenty independent samples.
    bound = 3 * np.sqrt(2 / (3 * ATOMS_A_BIN * 20))
    np.testing.assert_allclose(np.mean(history[200:], axis=0)[1:-1], [2.25, 2.5, 2.75], rtol=bound)


@needs_lammps
def test_a_box_left_alone_conserves_energy():
    with lifted([2.5, 2, 1.5, 2, 2]) as (box, _):
        # The potential's jump at the cutoff exerts no force, so it must not count as energy.
        box.instance.commands_list(["pair_modify shift yes", "run 0 post no"])
        before = box.instance.get_thermo("etotal")
        box.run(500)
        assert box.instance.get_thermo("etotal") == pytest.approx(before, abs=0.01)


@needs_lammps
def test_a_seed_repeats_in_silence(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    scheme = ef.PatchScheme(Lammps(settle=20), GRID)
    first, again, other = (scheme.simulate(2.0, 0.3, seed=seed).micro for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert (first[-1] != other[-1]).all()
    assert len(set(first[-1, 0, 2])) == 4
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@needs_lammps
def test_close_ends_the_instance():
    with lifted([2] * 5) as (box, _):
        assert box.instance.opened
    assert not box.instance.opened


@needs_lammps
def test_an_edge_below_absolute_zero_stops_the_run():
    with lifted([2] * 5) as (box, patch), pytest.raises(ef.SimulationError, match=r"-0\.1"):
        advance(box, patch, -0.1, 2.0)


@needs_lammps
def test_too_long_an_md_step_names_the_remedy():
    with pytest.raises(ef.SimulationError, match="smaller md_step"):
        ef.PatchScheme(Lammps(md_step=0.1), GRID).simulate(2.0, 2, seed=0)


@needs_lammps
def test_a_tiny_version_of_the_example_runs(tmp_path, monkeypatch, capsys):
    script, picture = str(ROOT / "examples/lammps/heat_wave.py"), tmp_path / "wave.png"
    options = ["--seeds=2", "--t-end=2", "--settle=50", f"--out={picture}"]
    monkeypatch.setattr(sys, "argv", [script, *options])
    runpy.run_path(script, run_name="__main__")
    assert capsys.readouterr().out.count(": rate") == 2
    assert picture.exists()


@needs_lammps
def test_the_conduction_example_but_for_its_long_measurement(tmp_path):
    example = runpy.run_path(str(ROOT / "examples/lammps/conduction.py"))
    assert 0.9 < example["heat_capacity"](1000) < 1.6  # above the kinetic part, 1.5 × density
    with pytest.raises(ef.SimulationError, match="budget was spent"):
        example["measure"](1.2, budget=1e-3)
    found = ef.effective_equation(example["rod"](Cell(3.0)), example["SPAN"])
    run = example["report"](found, 1.2, tmp_path / "rod.png")
    n, time = np.arange(1, 99, 2), 3 * run.t[1] * (np.pi / example["LENGTH"]) ** 2
    middle = 1.35 - 0.6 / np.pi * (np.sin(n * np.pi / 2) / n * np.exp(-(n**2) * time)).sum()
    assert abs(run.macro[1, 0, 20] - middle) < 1e-3


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (ef.PatchGrid([(0, 100)] * 2, patches=4, points=5, dx=2.5), "1D grid"),
        (ef.PatchGrid([(0, 6)], patches=4, points=5, ratio=0.1), "increase dx or width"),
    ],
)
def test_unsuitable_grids_are_refused(grid, message):
    with pytest.raises(ValueError, match=message):
        ef.PatchScheme(FLUID, grid)


def test_a_temperature_must_be_positive():
    with pytest.raises(ValueError, match="above 0"):
        ef.PatchScheme(FLUID, GRID).simulate(0.0, 1)


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "lammps", None)
    with pytest.raises(ImportError, match=r"\.\[lammps\]"):
        ef.PatchScheme(FLUID, GRID).simulate(2.0, 1)


def test_importing_loads_neither_lammps_nor_mpi():
    code = "import sys, microsims; assert not {'lammps', 'mpi4py'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
