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
