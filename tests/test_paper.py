"""The quick parts of examples/paper, against the paper's numbers and closed forms."""

import ast
import importlib
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import eqfree as ef


@pytest.fixture
def redraw(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "paper")
    return importlib.import_module("redraw")


def test_the_command_writes_what_is_asked_for(redraw, tmp_path):
    names = ["snapshots", "subgrid-field", "pyramid", "eigenvalues", "modes", "table3"]
    redraw.main(["--out", str(tmp_path / "new"), "--only", *names])
    assert {p.stem for p in (tmp_path / "new").iterdir()} == {f"paper-{n}" for n in names}


def test_it_uses_only_the_public_interface():
    for path in ROOT.glob("examples/paper/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.module.startswith(("eqfree.", "microsims.")), path
            if isinstance(node, ast.Attribute):
                assert not node.attr.startswith("_"), path


def test_table_1(redraw):
    for n, *found in redraw.tables.coefficients()[1:]:
        m = 1 if n == "∞" else 1 - Fraction(1, n**2)
        assert [Fraction(str(c)) for c in found] == [m * Fraction(1, k) for k in (-12, 12, -4)]


def test_table_2(redraw):
    assert redraw.tables.coefficient_errors([2])[1][1:4] == ["0.021", "0.062", "0.0033"]


def test_the_errors_on_the_first_branch(redraw):
    centre, *errors = (np.array(row[1:], float) for row in redraw.tables.accuracy()[1:])
    assert_allclose(centre, [0.9580695913, 0.9921551014, 0.9996009899, 0.9999579601], atol=1e-10)
    assert_allclose(np.array(errors)[:, 0], [0.0243, 0.0049, 0.0548, 0.0333, 0.0055], atol=1.5e-4)


def test_the_gap(redraw):
    found = redraw.fields.spectrum()
    assert (len(found.slow), found.gap) == (16, pytest.approx(41.372583))


def test_a_short_diagram(redraw):
    from matplotlib.figure import Figure

    diagrams = redraw.diagrams
    found = ef.bifurcation_diagram(diagrams.differences(2), (1, 8), step=0.1)
    simple = 2 * (16 / np.pi * np.sin(np.array([1, 2]) * np.pi / 16)) ** 2
    assert_allclose(diagrams.simple_points(found), simple, atol=1e-6)
    ax = Figure().subplots()
    diagrams.draw(ax, found, "C0", 2)
    bold = [
        line for line in ax.lines if line.get_linewidth() == 2 and line.get_ydata().max() > 0.01
    ]
    assert_allclose([line.get_xdata()[0] for line in bold], simple, atol=1e-6)
    assert [line.get_linestyle() for line in bold] == ["-", "--"]
