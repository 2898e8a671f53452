import subprocess

import pytest
from support import ROOT, TAU

import eqfree as ef
import microsims as ms


def box(ndim):
    return ef.PatchGrid([(0, TAU)] * ndim, 8, 7, ratio=0.2)


@pytest.mark.parametrize(
    ("simulator", "ndim"),
    [
        *[(ms.GinzburgLandau(3), ndim) for ndim in (1, 2, 3)],
        *[(ms.LatticeBoltzmann(3), ndim) for ndim in (1, 2, 3)],
        (ms.LatticeBoltzmannFlow(1.0), 2),
        *[(ms.LatticePDE("laplace(u) + u - u^3"), ndim) for ndim in (1, 2, 3)],
        (ms.HeterogeneousDiffusion([1, 3, 0.5, 2, 1]), 1),
        (ms.HeterogeneousDiffusion([1, 3, 0.5]), 1),
        (ms.HeterogeneousDiffusion([[1, 3], [0.5, 2]]), 2),
        (ms.HeterogeneousDiffusion([[[1, 3]]]), 3),
        (ms.MonteCarlo(100), 1),
        (ms.MonteCarlo(10_000, alpha=3), 2),
    ],
    ids=repr,
)
def test_a_bundled_simulator_passes_the_checks(simulator, ndim):
    report = ef.check_simulator(simulator, box(ndim))
    assert report.ok, report


def test_the_c_example_passes_the_checks(tmp_path):
    source, program = ROOT / "examples/external/reaction.c", tmp_path / "reaction"
    subprocess.run(["cc", "-o", program, source], check=True)
    report = ef.check_simulator(ms.ExternalProgram([str(program)]), box(2))
    assert report.ok, report


def test_lammps_passes_the_checks():
    pytest.importorskip("lammps")
    grid = ef.PatchGrid([(0, 60)], patches=2, points=5, dx=2.5)
    report = ef.check_simulator(ms.Lammps(settle=100), grid)
    assert report.ok, report


@pytest.mark.parametrize("name", ms.__all__)
def test_each_is_found_by_name(name):
    words = "".join(f"-{c}" if c.isupper() else c for c in name.replace("PDE", "Pde"))
    assert ef.find_simulator(words[1:].lower()) is getattr(ms, name)
