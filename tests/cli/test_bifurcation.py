import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqfree.cli import main

GL = "laplace(u) + alpha*(u - u^3)"


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(equation, options):
    return main(["bifurcation", equation, "--dim", "1", *options.split()])


@pytest.mark.parametrize(
    ("equation", "options", "expected"),
    [
        (GL, "--span 0.5 5", [1, 4]),
        (GL, "--span 0.5 2 --patches 13 --ratio 0.01 --points 5", [1]),
        (
            GL,
            "--span 0.5 2 --continuum --order 2 --elements 4",
            [(8 / np.pi * np.sin(np.pi / 8)) ** 2],
        ),
        (
            "d*laplace(u) + p*(u - u^3)",
            "--span 1 8 --parameter p --set d=2 --domain -1e0 1 --patches 13",
            [np.pi**2 / 2],
        ),
    ],
)
def test_it_finds_the_branch_points_of_zero(equation, options, expected, capsys, tmp_path):
    assert run(equation, options) == 0
    out = capsys.readouterr().out
    found = [float(p) for p in re.findall(r"Branch point at (\S+) on branch 0", out)]
    assert_allclose(found, expected, rtol=0.02)
    assert str(tmp_path / "bifurcation.png") in out
    assert (tmp_path / "bifurcation.png").read_bytes().startswith(b"\x89PNG")


def test_the_default_guess_serves_several_fields(capsys):
    fields = ["u=laplace(u) + alpha*u - u^3", "v=-v+laplace(v)"]
    options = ["--dim", "1", "--span", "1/2", "2", "--patches", "9", "--depth", "0"]
    assert main(["bifurcation", *fields, *options]) == 0
    (found,) = re.findall(r"Branch point at (\S+) on branch 0", capsys.readouterr().out)
    assert float(found) == pytest.approx(1, rel=0.02)


def test_the_guess_chooses_the_branch(capsys):
    assert run(GL, "--span 5 6 --guess -sin(x)") == 0
    assert "0: Branch from 5 to 6, stable\nNo bifurcation" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("alpha*(", "--out missing/a.png", "there is no folder"),
        (GL, "--out a.txt", "must end in"),
        (GL, "--ratio 0.1", "add --patches"),
        (GL, "--patches 9 --subgrid 2", "for a derived model"),
        (GL, "--set alpha=2", "given twice"),
        (GL, "--parameter beta", "beta"),
        (GL, "--parameter beta --set alpha=2 --patches 9", "beta"),
    ],
)
def test_bad_input_is_refused(equation, options, message, capsys, tmp_path):
    assert run(equation, f"--span 1 2 {options}") == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
