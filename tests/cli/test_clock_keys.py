"""The keys of [run] for the clock, events and the user's own functions."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqfree as ef
from eqfree.cli import main
from eqfree.cli.case import read_case

MODEL = """
import eqfree as ef

class Growth(ef.RateSimulator):
    fields = ("u", "θ")

    def rate(self, t, u, patches):
        return u[:, 1:-1] * (t > 1.2)

def doubled(t, macro):
    return macro[1].max() - 4

def report(t, macro):
    print(f"saw {t:.3f}")

heun = ef.RungeKutta([[], [1]], [0.5, 0.5], 2, [1, 0])
"""
CASE = """
simulator = { name = "model.py:Growth" }
grid = { domain = [0, 1], patches = 5, points = 3, ratio = 0.1 }
[run]
initial = { u = 1, "θ" = 2 }
t_start = 1
t_end = 9
"""


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL, encoding="utf-8")
    return lambda more: Path("case.toml").write_text(CASE + more, encoding="utf-8")


@pytest.mark.parametrize("stop", ["mean( θ ) - 4", "min(u) + max(θ) - 6", "model.py:doubled"])
def test_the_keys_reach_the_run(stop, case, capsys):
    case(
        f'stop_when = "{stop}"\nbreaks = [1.2]\nmax_step = "1/10"\nsave_at = {{ every = 0.5 }}\n'
        'callback = "model.py:report"\nmethod = "model.py:heun"'
    )
    assert main(["run", "case.toml"]) == 0
    assert "saw 1.000\nsaw 1.500\nsaw 1.893\n" in capsys.readouterr().out
    run = ef.load("case.nc")
    assert_allclose(run.t, [1, 1.5, 1.2 + np.log(2)], rtol=1e-5)
    assert (run.settings["max_step"], run.stats["method"]) == (0.1, "RungeKutta")


@pytest.mark.parametrize("method", ["rk45", "RK45"])
def test_the_two_dormand_prince_methods_are_told_apart(method, case):
    case(f'method = "{method}"')
    assert read_case("case.toml").run["method"] == method


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('stop_when = "u - 2"', 'like "max(u) - 2"'),
        ('stop_when = "max(u) > 2"', 'like "max(u) - 2"'),
        ('callback = "print"', '"model.py:'),
        ('callback = "model.py:reprot"', "Did you mean 'report'"),
        ('method = "model.py:report"', "method must be"),
        ("save_at = [0, 2]", "between 1 and t_end=9"),
        ('[coupling]\nkind = "model.py:Growth"', "no subclass of eqfree.Coupling"),
    ],
)
def test_a_bad_key_is_explained(line, message, case, capsys):
    case(line)
    assert main(["run", "case.toml"]) == 1
    assert message in capsys.readouterr().err
