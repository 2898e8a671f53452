import pytest

from eqfree.cli import main

GL = "laplace(u) + alpha*(u - u^3)"


@pytest.mark.parametrize(
    ("equations", "options", "expected"),
    [
        ([GL], "--dim 2 --subgrid 4 --order 3", ["− 5 γ² δ⁴U/(64 H²)", "O(γ³ + α³)"]),
        ([GL], "--dim 1 --continuum --order gamma=3,alpha=2", ["δ⁴U/(12 H²)", "O(γ³, α²)"]),
        (["laplace(u)"], "--dim 1 --continuum --order 3 --pde", ["− H⁴ u_xxxxxx/90", "O(H⁶)"]),
        (["laplace(u)"], "--dim 1 --continuum --order 2 --pde 4 --latex", [r"{12} {u}_{xxxx}"]),
        ([GL], "--dim 2 --subgrid 2 --coupling centre --order 3", ["(1 − r²/4) δ⁴U/(12 H²)"]),
        (["u=laplace(u)", "v=2*laplace(v)"], "--dim 1 --subgrid 2 --order 2", ["dV/dt = 2 γ δ²V"]),
    ],
)
def test_it_prints_the_model(equations, options, expected, capsys):
    assert main(["derive", *equations, *options.split()]) == 0
    out = capsys.readouterr().out
    assert all(part in out for part in expected), out


@pytest.mark.parametrize(
    ("equations", "options", "status", "message"),
    [
        ([GL], "--order 3", 2, "--subgrid --continuum"),
        ([GL], "--subgrid 2 --order gamma:3", 2, "gamma=3,alpha=2"),
        ([GL], "--subgrid 2 --order 3 --pde 0", 1, "at least 1"),
        (["laplace(u) + r*u"], "--subgrid 2 --order 3", 1, "Rename"),
        (["laplace(u)", "+", "u"], "--subgrid 2 --order 3", 1, "in quotes"),
    ],
)
def test_mistakes(equations, options, status, message, capsys):
    assert main(["derive", *equations, "--dim", "1", *options.split()]) == status
    assert message in capsys.readouterr().err
