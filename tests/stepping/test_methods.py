import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from support import TAU, EulerBox, Reaction, coarse, diffusion, jacobian, shifted

import eqfree as ef
from eqfree.execution import tiles
from eqfree.scheme import parts_of
from eqfree.solvers.methods import chebyshev_growth
from microsims import GinzburgLandau, LatticeBoltzmann, MonteCarlo

SPECTRAL = ef.MidlineCoupling("spectral")


def line(ratio, patches=8, points=7):
    return ef.PatchGrid([(0, TAU)], patches, points, ratio=ratio)


def lattice_rate(grid, k=1):
    return sum((2 * np.sin(k * dx / 2) / dx) ** 2 for dx in grid.dx)


def wave(x, y):
    return 0.5 * np.sin(x) * np.cos(y) + 0.2 * np.cos(2 * x + y)


def exact(scheme, u, t):
    """A tight solve by SciPy alone, as centre values of a 1D scheme."""
    y = scheme.initial_state(u)
    y = solve_ivp(scheme.rhs, (0, t), y, method="Radau", rtol=1e-7, atol=1e-8).y[:, -1]
    y = y.reshape(len(scheme.fields), -1, *scheme.grid.patches)
    return y[:, y.shape[1] // 2]


@pytest.mark.parametrize("kind", [ef.CenterCoupling, ef.MidlineCoupling, ef.EdgeCoupling])
@pytest.mark.parametrize("ratio", [0.1, 1e-2, 1e-4])
def test_the_cost_stays_flat_as_patches_shrink(kind, ratio):
    grid = ef.PatchGrid([(0, TAU)] * 2, 8, 7, ratio=ratio)
    scheme = ef.PatchScheme(GinzburgLandau(0), grid, kind("spectral"))
    run = scheme.simulate(lambda x, y: np.sin(x + y), 1)
    assert_allclose(run.micro[1], np.exp(-lattice_rate(grid)) * run.micro[0], atol=2e-5)
    assert run.stats["evaluations"] < 10_000


def test_complex_fast_eigenvalues_are_damped():
    grid = ef.PatchGrid([(0, TAU)] * 2, 3, 11, ratio=1e-3)
    scheme = ef.PatchScheme(GinzburgLandau(0), grid, ef.CenterCoupling("spectral"))
    eigenvalues = np.linalg.eigvals(jacobian(scheme))
    assert np.abs(eigenvalues.imag).max() > 0.05 * np.abs(eigenvalues).max()
    run = scheme.simulate(lambda x, y: np.sin(x + y), 1)
    assert_allclose(run.micro[1], np.exp(-lattice_rate(grid)) * run.micro[0], atol=2e-5)
    assert run.stats["method"].startswith("projective")
    assert run.stats["evaluations"] < 20_000


@functools.cache
def rough_problem(ratio):
    grid = line(ratio)
    scheme = ef.PatchScheme(Reaction(lambda t, u: 3 * (u - u**3) + np.sin(9 * t)), grid)
    u = 0.5 * np.sin(grid.coords[0]) + np.random.default_rng(0).normal(0, 0.3, grid.shape)
    return scheme, u, [exact(scheme, u, 0.05), exact(scheme, u, 0.2)]


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "rk45",
        "rk4",
        "chebyshev",
        "projective2",
        "projective4",
        "RK45",
        "Radau",
        "BDF",
        "LSODA",
    ],
)
def test_every_method_solves_a_forced_nonlinear_problem_from_a_rough_start(method):
    # Projective steps need small patches, and the number of Runge–Kutta steps grows as 1/dx².
    scheme, u, expected = rough_problem(0.1 if method.lower().startswith("rk") else 0.015)
    run = scheme.simulate(u, 0.2, save_at=[0.05, 0.2], method=method, rtol=1e-6)
    assert_allclose(run.macro, expected, atol=1e-5)
    assert method in ("auto", run.stats["method"])


@pytest.mark.parametrize(("method", "order"), [("projective2", 2), ("projective4", 4)])
def test_projective_methods_have_their_order(method, order):
    scheme = ef.PatchScheme(Reaction(lambda t, u: t * u), line(5e-3, 2, 5), SPECTRAL)
    errors = []
    for steps in 50, 100:  # the tolerance is so loose that the saving times set the steps
        times = np.linspace(0, 2, steps + 1)
        run = scheme.simulate(1, 2, save_at=times, method=method, rtol=1e-3, atol=1e-3)
        errors.append(np.abs(run.macro[-1] - np.exp(2)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("rk45", 5)])
def test_fixed_steps_have_their_order(method, order):
    grid = ef.PatchGrid([(0, 1e3)], 1, 3, ratio=0.3)
    scheme = ef.PatchScheme(Reaction(lambda t, u: np.cos(t) * u), grid)
    runs = [scheme.simulate(1, 2.1, method=method, dt=2.1 / n) for n in (70, 140)]
    errors = [np.abs(run.macro[-1] - np.exp(np.sin(2.1))).max() for run in runs]
    assert [run.stats["steps"] for run in runs] == [70, 140]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_an_unstable_fixed_step_is_an_error_long_before_it_overflows():
    with pytest.raises(ef.SimulationError, match="shorter dt"):
        ef.PatchScheme(Reaction(), line(0.2)).simulate(np.sin, 0.1, dt=0.003)


class Waves(ef.RateSimulator):
    fields = ("u", "v")

    def rate(self, t, u, patches):
        return np.array([shifted(u, 0, 0, 1)[1], diffusion(u, patches.dx)[0]])


def test_undamped_waves_are_never_projected():
    grid = line(0.01)
    scheme = ef.PatchScheme(Waves(), grid, ef.EdgeCoupling("spectral"))
    run = scheme.simulate({"u": np.sin, "v": 0}, 2)
    assert set(run.stats["time_covered"]) <= {"rk45", "rk4"}
    assert_allclose(
        run.micro[1, 0], np.cos(2 * lattice_rate(grid) ** 0.5) * run.micro[0, 0], atol=1e-4
    )
    with pytest.raises(ValueError, match="no such gap"):
        scheme.simulate({"u": np.sin, "v": 0}, 2, method="projective2")


class Porous(ef.RateSimulator):
    def rate(self, t, u, patches):
        return diffusion(u**3, patches.dx) + 1


class Drifting(ef.RateSimulator):
    def rate(self, t, u, patches):
        return 0.1 * diffusion(u, patches.dx) - (u[:, 2:] - u[:, :-2]) / patches.dx[0]


@pytest.mark.parametrize(
    "simulator",
    [
        Porous(),
        Drifting(),
        Reaction(lambda t, u: 5.0 * (t > 0.4)),
        Reaction(lambda t, u: 1e4 * (u[::-1] - u**2), ("a", "b")),
    ],
    ids=["stiffness that varies and grows", "advection", "a sudden source", "fast chemistry"],
)
@coarse
def test_harder_problems_stay_cheap_and_accurate(simulator):
    scheme = ef.PatchScheme(simulator, line(2e-3, 6, 5))
    u = {name: lambda x: 1 + 0.7 * np.sin(x) for name in simulator.fields}
    run = scheme.simulate(u, 1)
    assert_allclose(run.macro[-1], exact(scheme, u, 1), atol=2e-4)
    assert run.stats["evaluations"] < 60_000  # explicit steps would need millions


def test_a_named_method_that_cannot_be_used_is_reported():
    scheme = ef.PatchScheme(GinzburgLandau(3), line(0.1))
    with pytest.warns(ef.SimulationWarning, match="rk45 took every step"):
        scheme.simulate(np.sin, 0.2, method="projective4", rtol=1e-12)


def test_rounding_is_warned_of_when_it_exceeds_the_tolerance():
    scheme = ef.PatchScheme(GinzburgLandau(0), line(1e-6), SPECTRAL)
    with pytest.warns(ef.SimulationWarning, match="rounding"):
        run = scheme.simulate(np.sin, 1)
    assert_allclose(run.micro[1], np.exp(-1) * run.micro[0], atol=1e-2)


def test_the_default_tolerance_does_not_depend_on_units():
    scheme = ef.PatchScheme(Reaction(), line(0.01), SPECTRAL)
    run = scheme.simulate(lambda x: 1e-15 * np.sin(x), 1)
    assert_allclose(run.micro[1], np.exp(-1) * run.micro[0], atol=2e-20)


def test_the_sparse_jacobian_is_the_rates():
    grid = ef.PatchGrid([(0, 3), (0, 2)], [6, 3], [5, 7], ratio=0.2)
    scheme = ef.PatchScheme(
        Reaction(lambda t, u: u[::-1] * 2, ("a", "b")), grid, ef.CenterCoupling()
    )
    found = parts_of(scheme).lattice.jacobian(0, scheme.initial_state(1))
    assert_allclose(found.toarray(), jacobian(scheme), atol=1e-8)
    assert found.nnz < 0.03 * found.shape[0] ** 2


def test_threads_and_the_python_loop_change_nothing(monkeypatch):
    grid = ef.PatchGrid([(0, TAU)] * 2, [37, 30], 5, ratio=0.02)
    serial = ef.PatchScheme(GinzburgLandau(3), grid, threads=1).simulate(wave, 0.02)
    monkeypatch.setattr(tiles, "_THREAD_SECONDS", 0)
    threaded = ef.PatchScheme(GinzburgLandau(3), grid, threads=3).simulate(wave, 0.02)
    assert_array_equal(threaded.micro, serial.micro)


@pytest.mark.parametrize("tau", [0.6, 0.8, 1.5])
def test_lattice_boltzmann_leaps_over_most_of_its_steps(tau):
    scheme = ef.PatchScheme(LatticeBoltzmann(3, tau), line(0.02, points=5))
    t_end = tau - 0.5
    direct = scheme.simulate(np.sin, t_end / 4, save_at=[t_end / 9, t_end / 4])
    run = scheme.simulate(np.sin, direct.t[-1], save_at=direct.t, method="projective2")
    assert_array_equal(run.t, direct.t)
    assert_allclose(run.micro, direct.micro, atol=1e-4)
    assert run.stats["steps"] < direct.stats["steps"] / 5


def test_a_random_simulator_leaps_with_a_fixed_burst():
    scheme = ef.PatchScheme(MonteCarlo(10**11), line(0.02))
    run = scheme.simulate(
        lambda x: 1 + 0.5 * np.sin(x), 1, method="projective2", burst=200, dt=0.05, seed=0
    )
    # Slope noise 0.3/√K over 100 steps, times a leap of 9,000 steps, times √20 leaps, is 4e-4.
    assert_allclose(run.mean[1] - 1, np.exp(-1) * (run.mean[0] - 1), atol=2e-3)
    assert run.stats["steps"] < 0.05 / run.stats["dt"]


def test_a_run_that_could_not_leap_says_so():
    with pytest.warns(ef.SimulationWarning, match="No projective step"):
        ef.PatchScheme(EulerBox(), line(0.4)).simulate(np.sin, 0.05, method="projective2")


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        (Reaction(), {"method": "projective"}, "Did you mean 'projective"),
        (Reaction(), {"method": "BDF", "dt": 0.1}, "Leave dt out"),
        (Reaction(), {"burst": 10}, "Leave burst out"),
        (EulerBox(), {"method": "rk45"}, "is for a rate"),
        (EulerBox(), {"dt": 0.1}, "sets its own step"),
        (EulerBox(), {"method": "projective2", "burst": 10}, "Give dt"),
    ],
)
def test_options_that_do_not_fit_are_refused(simulator, options, message):
    with pytest.raises(ValueError, match=message):
        ef.PatchScheme(simulator, line(0.2)).simulate(0, 1, **options)


@pytest.mark.parametrize("stages", [2, 7, 60])
def test_chebyshevs_growth_factor_is_its_polynomial(stages):
    z = np.linspace(-0.6 * stages**2, 0, 9) + 0.1j
    t, w0 = np.polynomial.Chebyshev.basis(stages), 1 + 2 / (13 * stages**2)
    slope, curvature = t.deriv()(w0), t.deriv(2)(w0)
    expected = 1 + curvature / slope**2 * (t(w0 + slope / curvature * z) - t(w0))
    assert_allclose(chebyshev_growth(stages, z), expected, rtol=1e-9)


def test_a_tolerance_too_tight_to_project_costs_no_more_than_explicit_steps():
    dx = TAU / 256
    grid = ef.PatchGrid([(0, TAU)] * 2, 16, 5, dx=dx)
    scheme = ef.PatchScheme(GinzburgLandau(3), grid, ef.CenterCoupling())
    run = scheme.simulate("0.5*sin(x)*cos(y)", 0.25, rtol=1e-11)
    # Dormand–Prince takes six evaluations a step, and is stable for hλ to −3.3; |λ| < 8/dx².
    assert run.stats["evaluations"] < 6 * 0.25 * 8 / dx**2 / 3.3
