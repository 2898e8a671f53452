import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Reaction

import eqfree as ef
from microsims import GinzburgLandau, LatticeBoltzmann, LatticePDE, MonteCarlo

SQUARE, GUESS = [(0, np.pi)] * 2, "sin(x)*sin(y)"
CENTRE = {6: 0.9580695913, 10: 0.9921551014, 20: 0.9996009899, 30: 0.9999579601}


@functools.cache
def truth(alpha):
    """The first branch at the 7×7 inner points of 8×8 elements, from a sine series."""
    n = 64
    k, x = np.arange(1, n), np.arange(1, n) * np.pi / n
    sines, u = np.sin(np.outer(x, k)) * np.sqrt(2 / n), np.outer(np.sin(x), np.sin(x))
    for _ in range(400):
        u = (
            sines
            @ (sines @ (alpha * (3 * u - u**3)) @ sines / (np.add.outer(k**2, k**2) + 2 * alpha))
            @ sines
        )
    assert u[31, 31] == pytest.approx(CENTRE[alpha], abs=1e-10)
    return u[7::8, 7::8]


@pytest.mark.parametrize(
    ("options", "errors"),
    [
        (
            {"subgrid": 2, "coupling": "center", "order": {"gamma": 2, "alpha": 2}},
            "0.0243 0.0396 0.0260 0.0140",
        ),
        (
            {"subgrid": 2, "coupling": "center", "order": {"gamma": 3, "alpha": 2}},
            "0.0049 0.0077 0.0127 0.0350",
        ),
        ({"subgrid": None, "order": {"gamma": 2, "alpha": 2}}, "0.0548 0.0933 0.1406 0.1411"),
        ({"subgrid": None, "order": 3}, "0.0333 0.0535 0.0925 0.1007"),
        ({"subgrid": 6, "order": {"gamma": 3, "alpha": 2}}, "0.0055 0.010 0.013 0.014"),
    ],
    ids=["differences 2", "differences 4", "γ², α²", "γ³ + α³", "γ³, α²"],
)
def test_each_models_known_errors_on_the_first_branch(options, errors):
    model = ef.slow_manifold("laplace(u) + alpha*(u - u^3)", dim=2, **options)
    vanishing = {"r": 0} if "coupling" in options else {}  # such patches are finite differences
    for alpha, text in zip(CENTRE, errors.split(), strict=True):
        system = model.on_grid(SQUARE, 8, boundary="odd", parameters={"alpha": alpha} | vanishing)
        found = ef.steady_state(system, GUESS)
        error = np.abs(found.state.reshape(7, 7) - truth(alpha)).max()
        assert error == pytest.approx(float(text), abs=1.5 * 10.0 ** (2 - len(text)))
        assert found.stable


def test_lattice_boltzmann_on_a_strip_between_walls_finds_the_first_branch():
    from scipy.optimize import brentq
    from scipy.special import ellipk

    options = {"dx": 1e-4, "periodic": [False, True], "centers": "chebyshev"}
    grid = ef.PatchGrid(SQUARE, [13, 1], [5, 3], **options)
    scheme = ef.PatchScheme(
        LatticeBoltzmann(6), grid, ef.MidlineCoupling(8), boundary=ef.Dirichlet(0)
    )
    found = ef.steady_state(scheme, "sin(x)")
    m = brentq(lambda m: 2 * ellipk(m) * np.sqrt((1 + m) / 6) - np.pi, 0, 0.999)  # u is a Jacobi sn
    assert found.run.macro[0, 0, 6, 0] == pytest.approx(np.sqrt(2 * m / (1 + m)), abs=5e-4)
    assert found.stable


@pytest.mark.parametrize("ratio", [0.1, 1e-3])
def test_patches_between_walls_find_the_first_branch(ratio):
    grid = ef.PatchGrid(SQUARE, 13, 5, ratio=ratio, periodic=False, centers="chebyshev")
    scheme = ef.PatchScheme(
        GinzburgLandau(6), grid, ef.MidlineCoupling(8), boundary=ef.Dirichlet(0)
    )
    found = ef.steady_state(scheme, GUESS)
    assert found.run.macro[0, 0, 6, 6] == pytest.approx(CENTRE[6], abs=5e-4)
    assert found.stable


def test_an_unstable_state_is_found_and_called_unstable():
    grid = ef.PatchGrid([(0, np.pi)], 17, 5, ratio=0.01, periodic=False)
    scheme = ef.PatchScheme(GinzburgLandau(6), grid, boundary=ef.Dirichlet(0))
    found = ef.steady_state(scheme, "0.6*sin(2*x)")
    assert not found.stable
    assert np.abs(scheme.rhs(0, found.state)).max() < 1e-8
    assert_allclose(found.state, -found.state[::-1], atol=1e-9)
    assert ef.spectrum(scheme, found.state).eigenvalues[0] == pytest.approx(
        found.eigenvalues[0], rel=1e-5
    )
    assert_allclose(ef.steady_state(scheme, found).state, found.state, atol=1e-9)
    assert found.plot().get_title() == "Unstable steady state"


def test_a_conserved_quantity_does_not_stop_it():
    grid = ef.PatchGrid([(0, 2 * np.pi)], 8, 5, ratio=0.2)
    found = ef.steady_state(ef.PatchScheme(Reaction(), grid), "1 + sin(x)")
    assert np.ptp(found.state) < 1e-9
    assert found.stable


def test_a_failure_is_an_error_with_the_residual():
    grid = ef.PatchGrid([(0, 1)], 9, 5, ratio=0.1, periodic=False)
    beyond_the_fold = ef.PatchScheme(
        LatticePDE("laplace(u) + 4*exp(u)"), grid, boundary=ef.Dirichlet(0)
    )
    with pytest.raises(ef.SimulationError, match=r"residual is still \d"):
        ef.steady_state(beyond_the_fold, 0)
    with pytest.raises(ValueError, match="is random"):
        ef.steady_state(ef.PatchScheme(MonteCarlo(100), grid, boundary=ef.Dirichlet(0)), 1)
    with pytest.raises(TypeError, match="must be a PatchScheme"):
        ef.steady_state(GinzburgLandau(1), 0)


def test_a_field_that_is_zero_but_for_rounding_has_the_right_eigenvalues():
    class Damped(ef.RateSimulator):
        fields = ("u", "v")

        def rate(self, t, w, patches):
            u, v = w[:, 1:-1]
            return np.stack([v, 1 - u - 3 * v - u**2])

    scheme = ef.PatchScheme(Damped(), ef.PatchGrid([(0, 1)], 4, 3, ratio=0.1))
    found = ef.steady_state(scheme, {"u": 1, "v": "0.3*x"})
    roots = np.roots([1, 3, np.sqrt(5)])  # 1 + 2u = √5
    assert_allclose(found.eigenvalues, np.repeat(np.sort(roots)[::-1], 4), atol=1e-7)


def rod(reaction, walls=None, ratio=0.1, fields=("u",)):
    grid = ef.PatchGrid([(0, 1)], 8, 5, ratio=ratio, periodic=walls is None)
    return ef.PatchScheme(Reaction(reaction, fields), grid, boundary=walls)


@pytest.mark.parametrize("guess", [0, 300, "300 + cos(2*pi*x)"])
@pytest.mark.parametrize(
    ("source", "walls", "ratio"),
    [
        (1, ef.Neumann(0), 0.01),
        (1e-3, None, 0.1),
        (0, {"x-": ef.Neumann(1), "x+": ef.Neumann(0)}, 0.1),
    ],
)
def test_a_rod_that_gains_or_loses_heat_for_ever_has_no_steady_state(source, walls, ratio, guess):
    with pytest.raises(ef.SimulationError, match="There is no steady state"):
        ef.steady_state(rod(lambda t, u: source, walls, ratio), guess)


def test_a_source_that_only_fades_has_no_steady_state():
    with pytest.raises(ef.SimulationError, match="no steady state"):
        ef.steady_state(rod(lambda t, u: np.exp(-u)), 1)


@pytest.mark.parametrize("walls", [None, ef.Neumann(0)])
def test_of_a_family_the_member_with_the_guesss_total_is_found(walls):
    wave = "cos(2*pi*x)" if walls is None else "cos(pi*x)"
    found = ef.steady_state(rod(lambda t, u: 0, walls), f"300 + 5*{wave}")
    assert_allclose(found.state, 300, atol=1e-7)
    assert found.stable


def test_a_reaction_keeps_its_total():
    """For 2U ⇌ V the total u + 2v stays 10, and u² = v gives u = 2."""
    scheme = rod(lambda t, w: np.multiply.outer([-2, 1], w[0] ** 2 - w[1]), fields=("u", "v"))
    found = ef.steady_state(scheme, {"u": "8 + sin(2*pi*x)", "v": 1})
    assert_allclose(found.state.reshape(2, -1) - [[2], [4]], 0, atol=1e-6)


def test_a_total_that_only_the_pde_conserves_exactly_is_kept():
    class Burgers(ef.RateSimulator):
        def rate(self, t, u, patches):
            flux = (u[:, 2:] ** 2 - u[:, :-2] ** 2) / (4 * patches.dx[0])
            return np.diff(u, 2, axis=1) / patches.dx[0] ** 2 - flux

    scheme = ef.PatchScheme(Burgers(), ef.PatchGrid([(0, 2 * np.pi)], 8, 5, ratio=0.1))
    assert_allclose(ef.steady_state(scheme, "2 + sin(x) + cos(2*x)").state, 2, atol=1e-6)


def test_a_singular_jacobian_need_not_mean_a_conserved_total():
    assert_allclose(ef.steady_state(rod(lambda t, u: 8 - u**3), 0).state, 2)
    assert_allclose(ef.steady_state(rod(lambda t, u: -(u**3)), 1).state, 0, atol=1e-3)


def walled(rate, boundary, patches=13):
    grid = ef.PatchGrid([(0, 1)], patches, 5, ratio=0.1, periodic=False)
    return ef.PatchScheme(LatticePDE(rate), grid, boundary=boundary)


@pytest.mark.parametrize(
    ("rate", "right", "words"),
    [
        ("d_dx((1 + 9*heaviside(x - 0.54))*d_dx(u))", 1, "steady state a coefficient jumps"),
        ("laplace(u) + 10*exp(-((x - 0.54)/0.01)^2)", 0, "steady state a source jumps"),
        ("1e-9*(laplace(u) + 10*exp(-((x - 0.54)/0.01)^2))", 0, "steady state a source jumps"),
        ("laplace(u) - 2500*u", 1, "do not resolve the solution"),
    ],
)
def test_a_steady_state_that_the_patches_do_not_resolve_is_warned_of(rate, right, words):
    scheme = walled(rate, {"x-": ef.Dirichlet(0), "x+": ef.Dirichlet(right)})
    with pytest.warns(ef.SimulationWarning) as given:
        ef.steady_state(scheme, f"{right}*x")
    assert any(words in str(one.message) for one in given)
    assert {one.filename for one in given} == {__file__}


def test_what_newton_leaves_of_a_guess_is_not_taken_for_roughness():
    found = ef.steady_state(walled("laplace(u) - u^3", ef.Dirichlet(0)), "sin(pi*x)")
    assert abs(found.state).max() < 1e-8
    ef.steady_state(walled("laplace(u) - u^3", ef.Dirichlet(0)), found)


def test_sources_that_balance_in_the_pde_give_its_state_and_a_warning():
    scheme = walled("laplace(u) + cos(2*pi*x)", ef.Neumann(0))
    with pytest.warns(ef.SimulationWarning, match="balance only to"):
        found = ef.steady_state(scheme, 5)
    exact = 5 + np.cos(2 * np.pi * scheme.grid.centers[0]) / (2 * np.pi) ** 2
    assert_allclose(found.run.macro[0, 0], exact, atol=0.02 / (2 * np.pi) ** 2)
    with pytest.raises(ef.SimulationError, match="There is no steady state"):
        ef.steady_state(walled("laplace(u) + cos(2*pi*x) + 0.1", ef.Neumann(0)), 5)
