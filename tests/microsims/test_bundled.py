import ast
import subprocess

import numpy as np
import pytest
from support import ROOT, TAU

import eqfree as ef
import microsims as ms


def box(ndim, patches=8, points=7):
    return ef.PatchGrid([(0, TAU)] * ndim, patches, points, ratio=0.2)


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
    # Five points are cheaper in 2D, except where they add a costly test along the diagonal.
    points = 5 if ndim == 2 and len(simulator.fields) == 1 else 7
    report = ef.check_simulator(simulator, box(ndim, points=points))
    assert report.ok, report


def test_the_c_example_passes_the_checks(tmp_path):
    source, program = ROOT / "examples/external/reaction.c", tmp_path / "reaction"
    subprocess.run(["cc", "-o", program, source], check=True)
    report = ef.check_simulator(ms.ExternalProgram([str(program)]), box(2, patches=4, points=5))
    assert report.ok, report


def test_lammps_passes_the_checks():
    pytest.importorskip("lammps")
    grid = ef.PatchGrid([(0, 60)], patches=2, points=5, dx=2.5)
    # Near the default state, 0.8, the fluid is below its critical point, and goes on settling.
    report = ef.check_simulator(ms.Lammps(settle=100), grid, initial=2.0)
    assert report.ok, report


NO_NUMBERS = [None, "1", True, 1j, [1], np.nan, np.inf, 10**400]
NO_SIZES = [*NO_NUMBERS, 0, -1]
NO_COUNTS = [*NO_SIZES, 2.5, 10**15]


@pytest.mark.parametrize(
    ("make", "others", "name", "values"),
    [
        (ms.GinzburgLandau, {}, "alpha", NO_NUMBERS),
        (ms.LatticeBoltzmann, {}, "alpha", NO_NUMBERS),
        (ms.LatticeBoltzmann, {}, "tau", [*NO_SIZES, 0.5]),
        (ms.LatticeBoltzmannFlow, {}, "viscosity", NO_SIZES),
        (ms.LatticeBoltzmannFlow, {"viscosity": 1}, "tau", [*NO_SIZES, 0.5]),
        (ms.MonteCarlo, {}, "particles", NO_COUNTS),
        (ms.MonteCarlo, {"particles": 1}, "alpha", NO_NUMBERS),
        (ms.HeterogeneousDiffusion, {}, "diffusivity", [[v] for v in NO_SIZES if v != [1]]),
        (ms.HeterogeneousDiffusion, {}, "diffusivity", [None, "a", 1, [], [[1], [1, 2]], {}]),
        (ms.ExternalProgram, {}, "command", [None, "./a b", ROOT, ["a", 3], [], [""], ["a\0"]]),
        (ms.ExternalProgram, {"command": ["a"]}, "timeout", NO_SIZES[1:]),
        (ms.ExternalProgram, {"command": ["a"]}, "cwd", [1, b".", "", "a\0", ROOT / "LICENSE"]),
        (ms.Lammps, {}, "density", [*NO_SIZES, 1000]),
        (ms.Lammps, {}, "width", [*NO_SIZES, 4]),
        (ms.Lammps, {}, "md_step", NO_SIZES),
        (ms.Lammps, {}, "steps", NO_COUNTS),
        (ms.Lammps, {}, "settle", NO_COUNTS),
    ],
)
def test_a_bad_setting_is_named(make, others, name, values):
    for value in values:
        with pytest.raises((TypeError, ValueError), match=f"^{name} "):
            make(**others, **{name: value})


def test_what_cannot_fit_in_memory_is_refused():
    with pytest.raises(MemoryError, match="reduce dx or width"):
        ef.PatchScheme(ms.Lammps(width=1e200), ef.PatchGrid([(0, 60)], 2, 5, dx=2.5))
    with pytest.raises(MemoryError, match="one period"):
        ms.HeterogeneousDiffusion(np.broadcast_to(1.0, (10**7, 10**7)))
    grid = ef.PatchGrid([(0, 1)] * 2, 4, 201, ratio=0.1)
    with pytest.raises(MemoryError, match="shorter period"):
        ef.PatchScheme(ms.HeterogeneousDiffusion(np.ones((2000, 2000))), grid)


@pytest.mark.parametrize("path", sorted(ROOT.glob("microsims/*.py")), ids=lambda path: path.name)
def test_only_the_public_names_of_eqfree_are_used(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("eqfree")
        elif isinstance(node, ast.Import):
            ours = [(a.name, a.asname) for a in node.names if a.name.startswith("eqfree")]
            assert ours in ([], [("eqfree", "ef")])
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ef":
            assert node.attr in ef.__all__


@pytest.mark.parametrize("name", ms.__all__)
def test_each_is_found_by_name(name):
    words = "".join(f"-{c}" if c.isupper() else c for c in name.replace("PDE", "Pde"))
    assert ef.find_simulator(words[1:].lower()) is getattr(ms, name)
