"""Programs, commands, case files and stores from release 0.1.0 go on working.

The samples were written by that release, and must never be rewritten.
"""

import json
import shutil

import numpy as np
import pytest
import surface
from numpy.testing import assert_allclose
from results.stored_runs import RUNS
from support import DATA

import eqfree as ef
from eqfree.cli import main

RELEASED = json.loads((DATA / "formats" / "surface-0.1.0.json").read_text(encoding="utf-8"))


def accepts(now, then):
    """Whether every call that fits the old arguments means the same with the new ones."""
    positional = [p for p in then if p[1] != "KEYWORD_ONLY" and p[1] != "VAR_KEYWORD"]
    added = [p for p in now if p not in then]
    return (
        now[: len(positional)] == positional
        and all(p in now for p in then)
        and all(kind == "KEYWORD_ONLY" and default is not None for _, kind, default in added)
    )


def test_the_comparison_of_signatures_notices_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    c = ["c", "KEYWORD_ONLY", "2"]
    assert accepts([a, b, ["new", "KEYWORD_ONLY", "None"], c], [a, b, c])
    for broken in [b, a, c], [a, b], [a, b, [*c[:2], "3"]], [a, b, c, ["d", "KEYWORD_ONLY", None]]:
        assert not accepts(broken, [a, b, c])


def test_every_name_is_there_and_takes_the_same_arguments():
    now = surface.names()
    assert [name for name in RELEASED["names"] if name not in now] == []
    called = {name: then for name, then in RELEASED["names"].items() if then is not None}
    assert [name for name, then in called.items() if not accepts(now[name], then)] == []


def test_every_class_keeps_its_ancestors_and_asks_no_more_of_a_subclass():
    now = surface.classes()
    for name, then in RELEASED["classes"].items():
        assert set(then["is a"]) <= set(now[name]["is a"]), name
        if not any(method.startswith("_") for method in then["must write"]):
            assert set(now[name]["must write"]) <= set(then["must write"]), name


def test_every_flag_is_there_and_no_new_one_is_required():
    now = surface.flags()
    for flag, (*then, choices) in RELEASED["flags"].items():
        assert now[flag][:3] == then, flag
        assert now[flag][3] is None or set(choices) <= set(now[flag][3]), flag
    commands = {flag.split()[0] for flag in RELEASED["flags"]}
    added = [flag for flag in now.keys() - RELEASED["flags"] if flag.split()[0] in commands]
    assert [flag for flag in added if now[flag][2]] == []


def test_every_bundled_simulator_keeps_its_name():
    assert RELEASED["simulators"].items() <= surface.simulators().items()


@pytest.fixture
def run_case(tmp_path):
    def run(simulator, grid, run, more=""):
        case, out = tmp_path / "case.toml", tmp_path / "out.nc"
        case.write_text(f"[simulator]\n{simulator}\n[grid]\n{grid}\n[run]\n{run}\n{more}")
        assert main(["run", str(case), "--out", str(out), "--overwrite"]) == 0
        return ef.load(out)

    return run


GL = 'name = "ginzburg-landau"\nalpha = 0'
RING = "domain = [0, 8]\npatches = 8\npoints = 7\nratio = {}"
AT_ONCE = 'initial = "sin(x)"\nt_end = 0'


def test_the_keys_of_a_bounded_case(run_case):
    run = run_case(
        'name = "lattice-pde"\nequations = { u = "D*laplace(u)" }\nparameters = { D = 2 }',
        "domain = [[0, 1], [0, 2]]\npatches = [5, 6]\npoints = 5\ndx = 0.02\nperiodic = false\n"
        'centers = ["equispaced", "chebyshev"]',
        'initial = { u = "x + y" }\nt_end = 0.002\nsave_at = { every = 0.001 }\nmethod = "rk4"\n'
        'rtol = 1e-6\natol = 1e-7\ndt = 1e-5\nseed = 3\nkeep = "macro"\ncheckpoint_every = 9\n'
        "progress = false\nthreads = 1",
        '[boundary]\nx = { kind = "dirichlet", value = "x + y" }\n'
        '"y-" = { u = [{ kind = "neumann", gradient = -1 }] }\n'
        '"y+" = { kind = "robin", a = 2, b = 3, value = "2*(x + y) + 3" }',
    )
    assert_allclose(run.macro[-1, 0], np.add.outer(*run.grid.centers), atol=1e-12)  # it is steady
    assert (run.t.tolist(), run.micro, run.grid.dx) == ([0, 0.001, 0.002], None, (0.02, 0.02))
    given = {"method": "rk4", "rtol": 1e-6, "atol": 1e-7, "dt": 1e-5, "seed": 3}
    assert given.items() <= run.settings.items()


@pytest.mark.parametrize(
    ("keys", "settings"),
    [
        ("couple_every = 3", {"couple_every": 3}),
        ('method = "projective2"\nburst = 9\ndt = 1\nsave_at = [0]', {"burst": 9, "dt": 1}),
    ],
)
def test_the_keys_for_a_simulators_own_steps(run_case, keys, settings):
    run = run_case('name = "lattice-boltzmann"\ntau = 1', RING.format(0.1), f"{AT_ONCE}\n{keys}")
    assert settings.items() <= run.settings.items()


@pytest.mark.parametrize(
    ("keys", "coupling"),
    [
        ('"center"\norder = 6\ngamma = 0.5', "CenterCoupling(order=6, gamma=0.5)"),
        (
            '"midline"\norder = "spectral"\ngamma = 1',
            "MidlineCoupling(order='spectral', gamma=1.0)",
        ),
        ('"edge"\norder = 2\ngamma = 0', "EdgeCoupling(order=2, gamma=0.0)"),
        ('"element"\ngamma = 0.5', "ElementCoupling(gamma=0.5)"),
        ('"staggered"\norder = 4', "StaggeredCoupling(order=4)"),
    ],
)
def test_the_keys_of_each_coupling(run_case, keys, coupling):
    run = run_case(GL, RING.format(1), AT_ONCE, f"[coupling]\nkind = {keys}")
    assert run.settings["coupling"] == coupling


def test_every_method_keeps_its_name(run_case):
    names = "auto rk45 rk4 chebyshev projective2 projective4 RK23 RK45 DOP853 Radau BDF LSODA"
    scheme = ef.PatchScheme(
        ef.find_simulator("ginzburg-landau")(0), ef.PatchGrid((0, 8), 8, 5, dx=0.1)
    )
    for method in names.split():
        assert scheme.simulate(1, 0, method=method).settings["method"] == method
    run = run_case('name = "lattice-boltzmann"', RING.format(0.1), f'{AT_ONCE}\nmethod = "direct"')
    assert run.stats["method"] == "direct"


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("projective", 1e-5), ("leaps", 1e-3), ("couple_every", 1e-12), ("Monte Carlo", 1e-12)],
)
def test_an_unfinished_store_resumes(name, tolerance, tmp_path):
    shutil.unpack_archive(DATA / "formats" / "unfinished-0.1.0.zip", tmp_path)
    kept = {path: path.stat().st_ino for path in (tmp_path / name / "micro").glob("c.*")}
    assert len(kept) == len(ef.load(tmp_path / name).t) == 2
    resumed, fresh = RUNS[name](store=tmp_path / name), RUNS[name]()
    assert_allclose(resumed.t, fresh.t, rtol=1e-14)
    assert_allclose(resumed.micro, fresh.micro, rtol=0, atol=tolerance)
    assert kept == {path: path.stat().st_ino for path in kept}  # it did not start afresh
