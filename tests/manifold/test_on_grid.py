import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import TAU

import eqfree as ef
from microsims import GinzburgLandau

GL = "laplace(u) + alpha*(u - u^3)"


def derive(equation=GL, **options):
    return ef.slow_manifold(equation, **{"dim": 2, "subgrid": 2, "order": 3} | options)


def test_the_rate_is_the_papers_model_on_an_oblong_grid():
    system = derive().on_grid([(0, 3), (0, 2.5)], [6, 5], parameters={"alpha": 3})
    u, h = np.random.default_rng(0).normal(size=(6, 5)), 0.5

    def d2(v, axis):
        return np.roll(v, 1, axis) - 2 * v + np.roll(v, -1, axis)

    expected = 3 * (u - u**3)
    for a in 0, 1:
        expected += (d2(u, a) - d2(d2(u, a), a) / 16) / h**2
        expected += 3 * (d2(u**3, a) - 3 * u**2 * d2(u, a)) / 16
    assert_allclose(system.rhs(0, system.initial_state(u)), expected.ravel(), atol=1e-11)


def test_odd_walls_give_the_odd_solutions_of_the_doubled_grid():
    model, h = derive(order=4), np.pi / 4
    odd = model.on_grid([(0, np.pi), (0, 3 * h)], [4, 3], boundary="odd", parameters={"alpha": 2})
    whole = model.on_grid([(-h / 2, 7.5 * h), (-h / 2, 5.5 * h)], [8, 6], parameters={"alpha": 2})
    start = "(sin(x) + 0.5*sin(2*x))*sin(4*y/3)"
    inside, around = (system.simulate(start, 0.3, rtol=1e-9) for system in (odd, whole))
    assert_allclose(inside.macro, around.macro[..., 1:4, 1:3], atol=1e-8)
    assert_allclose(inside.micro[:, :, 0, :, 0], 0)
    solved = solve_ivp(odd.rhs, (0, 0.3), odd.initial_state(start), rtol=1e-10, atol=1e-12)
    assert_allclose(inside.macro[-1].ravel(), solved.y[:, -1], atol=1e-8)


def test_a_rational_model_and_its_jacobian_match_sympy():
    model = derive("divergence((k + u^2)*gradient(u)) + alpha*u", dim=1)
    system = model.on_grid([(0, 5)], 10, parameters={"alpha": 0.5, "k": 2})
    y, u = np.random.default_rng(0).normal(size=10), sympy.IndexedBase("U")
    numbers = dict(zip(sympy.symbols("gamma H alpha k"), (1, 0.5, 0.5, 2), strict=True))
    rate, values = model.evolution.subs(numbers), {u[i]: y[4 + i] for i in range(-3, 4)}
    assert system.rhs(0, y)[4] == pytest.approx(float(rate.xreplace(values)), rel=1e-11)
    slope = float(rate.diff(u[1]).xreplace(values))
    assert system._lattice.jacobian(0, y)[4, 5] == pytest.approx(slope, rel=1e-11)


def test_the_patch_model_follows_the_patch_scheme():
    model = derive(dim=1, coupling="center", order={"gamma": 4, "alpha": 2})
    system = model.on_grid([(0, TAU)], 32, parameters={"alpha": 3, "r": 0.1})
    grid = ef.PatchGrid([(0, TAU)], 32, 5, ratio=0.1)
    scheme = ef.PatchScheme(GinzburgLandau(3), grid, ef.CenterCoupling(6))
    runs = [one.simulate("sin(x)/2", 0.2, rtol=1e-8) for one in (system, scheme)]
    assert_allclose(runs[0].macro, runs[1].macro, atol=2e-6)


def test_a_better_model_estimates_the_local_error(tmp_path):
    low, high = (derive("laplace(u)", dim=1, subgrid=None, order=q) for q in (2, 3))
    run = low.on_grid([(0, TAU)], 18, check_with=high).simulate(np.sin, 1)
    d2 = (2 * np.sin(np.pi / 18)) ** 2
    expected = d2**2 / 12 / (TAU / 18) ** 2 * np.exp(-d2 / (TAU / 18) ** 2 * run.t)
    assert_allclose(run.stats["local_error"], expected, rtol=1e-3)
    assert run.stats["largest_local_error"] == pytest.approx(expected[0], rel=1e-3)
    run.save(tmp_path / "run.nc")
    assert ef.load(tmp_path / "run.nc").stats == run.stats
