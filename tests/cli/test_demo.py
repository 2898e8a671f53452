import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from eqfree._version import __version__
from eqfree.cli import demo, main


def test_the_module_runs_and_knows_its_version():
    command = [sys.executable, "-m", "eqfree", "--version"]
    assert subprocess.check_output(command, text=True) == f"eqfree {__version__}\n"


@pytest.mark.parametrize("argv", [[], ["dmeo"], ["demo", "--seed", "x"]])
def test_bad_usage_has_status_two(argv, capsys):
    assert main(argv) == 2
    assert "error:" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "absent/a.png"], "no folder"),
        (["--out", "."], "is a folder"),
        (["--out", "a.txt"], ".png"),
        (["--seed", "-1"], "at least 0"),
    ],
)
def test_mistakes_are_one_line_before_the_run(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(demo, "simulate", lambda seed: pytest.fail("the run started"))
    assert main(["demo", *options]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_demo_reports_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    assert "16 %" in out
    assert str(tmp_path / "eqfree-demo.png") in out
    with Image.open("eqfree-demo.png") as picture:
        red, _, blue = np.asarray(picture.convert("RGB"), dtype=int).T
    assert (red > blue + 50).mean() > 0.02
    assert (blue > red + 50).mean() > 0.02


def test_the_seed_fixes_the_run_and_both_phases_survive():
    first, again, other = (demo.simulate(seed) for seed in (0, 0, 1))
    assert np.array_equal(first.micro, again.micro)
    assert not np.array_equal(first.micro[0], other.micro[0])
    assert first.macro[-1].min() == pytest.approx(-1, abs=0.05)
    assert first.macro[-1].max() == pytest.approx(1, abs=0.05)
