"""Every option of every command, given something wrong."""

import shlex
import shutil

import pytest
from support import ROOT

from eqfree.cli import main

GL = "'laplace(u) + alpha*(u - u^3)'"
DERIVE = f"derive {GL} --dim 1 --subgrid 2 --order 2"
DIAGRAM = f"bifurcation {GL} --dim 1 --span 1 2"
HUGE = str(10**15)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run ''", "name is empty"),
        ("run absent.toml", "no case file"),
        ("run .", "no case file"),
        ("run box.toml --out ''", "name is empty"),
        ("run box.toml --store ''", "name is empty"),
        ("run box.toml --store rod.toml", "rod.toml"),
        ("run box.toml --over", "unrecognized arguments: --over"),
        ("run box.toml --set alpha", "not like beta=0.5"),
        ("run box.toml --set alpha=nan", "no number"),
        ("run box.toml --set alpah=1", "Did you mean 'alpha'"),
        ("run box.toml --set alpha=1 alpha=2", "given twice"),
        ("check box.toml --initial 'sin(q)'", "q"),
        ("check box.toml --initial w=1", "no field 'w'"),
        ("spectrum box.toml --about 1 2", "in quotes"),
        ("spectrum box.toml --about u=1 u=2", "given twice"),
        ("spectrum box.toml --about ''", "end of the text"),
        ("spectrum box.toml --about 1/0", "1/0"),
        ("spectrum box.toml --leading 0", "leading"),
        ("spectrum box.toml --show -1", "--show"),
        ("spectrum box.toml --out a.txt", "must end in"),
        ("consistency --about 1", "for a case file"),
        ("consistency --set a=1", "for a case file"),
        ("consistency box.toml --patches 8", "two or more"),
        ("consistency box.toml --patches 8 8", "two or more"),
        ("consistency box.toml --patches 0 8", "patches"),
        (f"consistency box.toml --patches 8 {HUGE}", "GB"),
        ("consistency box.toml --wavenumber 0", "wavenumber"),
        ("consistency box.toml --wavenumber 1 1 1", "wavenumber"),
        ("consistency rod.toml --wavenumber 1", "for a periodic grid"),
        ("derive '' --dim 1 --subgrid 2 --order 2", "end of the text"),
        (f"{DERIVE} --dim 4", "invalid choice"),
        (f"{DERIVE} --subgrid 0", "subgrid"),
        (f"{DERIVE} --subgrid {HUGE}", "subgrid"),
        (f"{DERIVE} --order 0", "order"),
        (f"{DERIVE} --order {HUGE}", "order"),
        (f"{DERIVE} --order gamma=2,gamma=3", "each name once"),
        (f"{DERIVE} --coupling edgy", "Did you mean 'edge'"),
        (f"{DERIVE} --pde {HUGE}", "order"),
        (f"{DIAGRAM} --span 1 1", "span"),
        (f"{DIAGRAM} --span 1 inf", "no number"),
        (f"{DIAGRAM} --parameter ''", "'' is not a valid name"),
        (f"{DIAGRAM} --domain 1 0", "domain"),
        (f"{DIAGRAM} --elements 0", "elements"),
        (f"{DIAGRAM} --elements {HUGE}", "GB"),
        (f"{DIAGRAM} --depth -1", "depth"),
        (f"{DIAGRAM} --step 0", "step"),
        (f"{DIAGRAM} --directions 0", "directions"),
        (f"{DIAGRAM} --guess q", "q"),
        (f"{DIAGRAM} --patches 0", "patches"),
        (f"{DIAGRAM} --patches 9 --points 0", "points"),
        (f"{DIAGRAM} --patches 9 --ratio -1", "ratio"),
        (f"bifurcation {GL} --span 1 2", "needs --dim"),
        ("bifurcation rod.toml --span 1 2 --dim 1", "for an equation"),
        ("bifurcation rod.toml --span 1 2 --parameter kapa", "Did you mean 'kappa'"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_written(
    command, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/cases/ginzburg_landau.toml", "box.toml")
    shutil.copy(ROOT / "examples/cases/heated_rod.toml", "rod.toml")
    assert main(shlex.split(command)) in (1, 2)
    error = capsys.readouterr().err
    assert message in error.partition("error: ")[2]
    assert "shows where" not in error  # which follows an error that nobody foresaw
    assert sorted(path.name for path in tmp_path.iterdir()) == ["box.toml", "rod.toml"]
