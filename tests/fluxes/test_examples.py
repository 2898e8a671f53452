"""Small versions of examples/boxes, against their full domains and against theory."""

import ast
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "examples/boxes"
# FiPy raises this warning when it is imported.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.core is deprecated:DeprecationWarning")


def example(name):
    return SimpleNamespace(**runpy.run_path(f"{FOLDER}/{name}.py"))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_a_wrapper_has_at_most_15_lines_of_code(path):
    source = path.read_text()
    lengths = [
        sum(bool(line.strip()) for line in ast.get_source_segment(source, node).splitlines())
        for node in ast.parse(source).body
        if isinstance(node, ast.ClassDef) and node.bases
    ]
    assert lengths
    assert max(lengths) <= 15


def test_the_unit_cell_gives_the_decay_rate_of_the_full_mesh():
    rates = example("unit_cell").main(cells=12, elements=8, patches=7)
    for ours, full in rates.values():
        assert ours == pytest.approx(full, rel=0.01)
    share = np.pi * 0.3**2 * (10 - 1) / (10 + 1)  # Maxwell's formula, for a dilute array of discs
    assert rates["uniform"][0] == pytest.approx(2 * np.pi**2 * (1 + share) / (1 - share), rel=0.015)
    assert rates["graded"][0] > 1.02 * rates["uniform"][0]  # so the grading is seen


def test_fipy_follows_its_full_domain_at_long_steps():
    """The full domain has a coarser mesh here, whose own error is about 5e-5."""
    code = example("fipy_box")
    run = code.on_patches(code.AllBoxes(), 640, 7)
    assert code.difference(run, code.on_full_domain(48, 4, run.t[-1])) < 1e-3
    assert np.abs(run.macro[-1] - run.macro[0]).max() > 0.2


def test_fipy_gives_the_same_one_box_at_a_time():
    code = example("fipy_box")
    one, together = (code.on_patches(s(), 640, 5, 0.0025) for s in (code.OneBox, code.AllBoxes))
    assert np.abs(one.macro[-1] - one.macro[0]).max() > 0.01
    assert one.macro == pytest.approx(together.macro, abs=1e-9)


def test_gillespie_walkers_have_the_right_mean_for_about_as_many_events():
    """Each hop is noise, so the amplitude's variance is that of an Ornstein–Uhlenbeck process."""
    sites, per_site, runs = 40, 10, 12
    ours, full, ratio = example("gillespie").main(sites, per_site, 7, runs)
    exact = np.exp(-(np.pi**2) * 0.05)
    noise = np.sqrt(2 * 2 * (1 - exact**2) / (sites * per_site))  # for a density of at most 2
    for amplitudes in ours, full:
        assert amplitudes.mean() == pytest.approx(exact, abs=3 * noise / runs**0.5)
    assert 1 / 7 < ratio < 7  # the 0.2 % tails of F(11, 11)


def test_repelling_discs_are_conserved_and_spread_at_the_collective_rate():
    ours, full, drift = example("brownian").main(length=48, width=140, t_end=10, patches=4)
    assert abs(drift) < 1e-14
    for value, error in ours, full:
        assert value == pytest.approx(1.725, abs=3 * error)  # dP/dρ, from the virial pressure
        assert 3 * error < 0.725  # so discs that did not repel would fail
