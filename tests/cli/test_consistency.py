import re

import pytest

from eqfree.analysis.accuracy import theorems
from eqfree.cli import main
from eqfree.coupling import kinds


def test_every_theorem_holds(capsys):
    assert main(["consistency"]) == 0
    out = capsys.readouterr().out
    assert out.count("Claim: ") == out.count("Verdict: holds") == 8
    patches = out.split("\nPatch consistency\n")[1].split("Verdict")[0]
    orders = [float(order) for order in re.findall(r"measured (\S+)", patches)]
    assert orders == pytest.approx([2, 4, 6, 8], abs=0.15)
    assert "hidden by rounding" in out


def test_wrong_weights_fail_the_command(capsys, monkeypatch):
    weights = kinds.polynomial_weights
    monkeypatch.setattr(
        kinds, "polynomial_weights", lambda nodes, own, x, g: weights(nodes, own, x, 0.9 * g)
    )
    names = ["1D linear consistency", "Nonlinear lemma", "Patch consistency", "Small patches"]
    monkeypatch.setattr(theorems, "THEOREMS", [t for t in theorems.THEOREMS if t.name in names])
    assert main(["consistency"]) == 1
    out = capsys.readouterr().out
    assert out.count("Verdict: FAILS") == len(names)
    assert out.endswith(f"Failed: {', '.join(names)}.\n")


HALF_CELLS = """
import eqfree as ef

class HalfCells(ef.RateSimulator):
    def rate(self, t, u, patches):
        slopes = u[:, 1:] - u[:, :-1]
        slopes[:, [0, -1]] *= 2  # as if the edge values were half a step away
        return (slopes[:, 1:] - slopes[:, :-1]) / patches.dx[0] ** 2
"""


def test_a_table_that_ends_in_a_remark_has_a_row_for_every_grid(capsys, tmp_path):
    (tmp_path / "model.py").write_text(HALF_CELLS, encoding="utf-8")
    (case := tmp_path / "case.toml").write_text(
        '[simulator]\nname = "model.py:HalfCells"\n[coupling]\nkind = "edge"\n'
        "[grid]\ndomain = [0, 8]\npatches = 8\npoints = 7\ndx = 0.01\n",
        encoding="utf-8",
    )
    assert main(["consistency", str(case)]) == 1
    out = capsys.readouterr().out
    rows = re.findall(r"^ +(\d+) +(\S+) +\S+e", out, re.MULTILINE)
    assert [(int(n), float(h)) for n, h in rows] == [(n, 8 / n) for n in (8, 16, 32)]
    assert out.count("Verdict: inconsistent") == out.count("inconsistently") == 1
