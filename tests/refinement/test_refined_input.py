import re

import numpy as np
import pytest
from lattices import Cubic, grid
from support import EulerBox, FluxBox, Inert

import eqfree as ef
from eqfree.cli import main

LINE = grid(96, 8, 3)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("domain", [[(0, 200)], [(-1e-3, 7e-3), (0, 5e-3)]])
def test_a_grid_that_does_not_fit_is_refused_with_some_that_do(domain, periodic):
    def run(patches, dx):
        patches = ef.PatchGrid(domain, patches, 5, dx=dx, periodic=periodic)
        scheme = ef.PatchScheme(Cubic(), patches, boundary=None if periodic else ef.Neumann(0))
        return scheme.simulate(1, 0, refine=1e-3)

    with pytest.raises(ValueError, match="power of two") as refusal:
        run(20, np.ptp(domain[0]) / 800)
    offers = re.findall(r"dx=(.*?) with patches=(\d+|\(.*?\))", str(refusal.value))
    same, nearest = (run(eval(patches), eval(dx)).grid for dx, patches in offers)
    assert set(same.patches) == {20}
    assert np.allclose(same.dx, np.ptp(domain[0]) / 800, rtol=0.42)
    assert np.allclose(nearest.dx, np.ptp(domain[0]) / 800, rtol=0.04)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"refine": True}, "must be a tolerance"),
        ({"refine": "1e-3"}, "must be a tolerance"),
        ({"refine": 0}, "above zero"),
        ({"refine": 2}, "below 1"),
        ({"refine": np.nan}, "finite"),
        ({"refine": ef.Refinement(1e-3, [200])}, "outside the domain"),
        ({"refine": ef.Refinement(1e-3, [(1, 2, 3)])}, "domain is 1D"),
        ({"refine": ef.Refinement(1e-3, [(2, 1)])}, r"range \(low, high\)"),
        ({"refine": ef.Refinement(1e-3, max_patches=7)}, "The grid has more than the 7"),
        ({"refine": ef.Refinement(1e-3, [(0, 90)], max_patches=20)}, "keep_fine needs more"),
        ({"method": "projective2"}, "With refine, method"),
        ({"method": "BDF", "dt": 0.1}, "chooses its own steps"),
        ({"couple_every": 2}, "Leave couple_every out"),
        ({"workers": 2}, "one process"),
        (
            {"initial": lambda x: 1 / (x - 1)},
            r"not finite in field 'u' of patch \(1\), centred at \(1.5\)",
        ),
    ],
)
def test_bad_options(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ef.PatchScheme(Cubic(), LINE).simulate(
            **{"initial": 1, "t_end": 1, "refine": 1e-3} | options
        )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1e-3, 0.5), "list of places"),
        ((1e-3, ["wall"]), "real number"),
        ((1e-3, (), -1), "least 0"),
    ],
)
def test_bad_refinements(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ef.Refinement(*arguments)


@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        (lambda: ef.PatchScheme(Cubic(), LINE, ef.FluxCoupling()), "cannot stand in"),
        (lambda: ef.PatchScheme(EulerBox(), LINE, ef.EdgeCoupling(gamma=0.5)), "cannot stand in"),
        (lambda: ef.PatchScheme(Inert(halo=2), LINE, ef.CenterCoupling()), "at least points=6"),
        (
            lambda: ef.PatchScheme(
                FluxBox(),
                ef.PatchGrid((0, 1), 9, 5, dx=1e-3, periodic=False, centers="chebyshev"),
                boundary=ef.Dirichlet(0),
            ),
            "Leave centers out",
        ),
    ],
)
def test_schemes_that_cannot_be_refined(scheme, words):
    with pytest.raises(ValueError, match=words):
        scheme().simulate(1, 1, refine=1e-3)


@pytest.mark.parametrize("refine", ["1e-4", "{ tolerance = 1e-4, keep_fine = [[10, 20]] }"])
def test_a_case_file(tmp_path, refine):
    (case := tmp_path / "case.toml").write_text(
        f"""
        [grid]
        domain = [[0, 96]]
        patches = 8
        points = 5
        dx = 0.25
        [simulator]
        name = "ginzburg-landau"
        alpha = 1
        [run]
        initial = "sign(20 - abs(x - 50))"
        t_end = 10
        refine = {refine}
        """
    )
    assert main(["run", str(case), "--out", str(tmp_path / "run.nc")]) == 0
    x = np.linspace(25, 35, 41)
    assert np.abs(ef.load(tmp_path / "run.nc").at(x)[0] - np.tanh((x - 30) / 2**0.5)).max() < 5e-3
