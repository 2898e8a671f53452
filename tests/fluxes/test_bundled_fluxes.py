"""The bundled lattices and walkers under flux coupling."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import TAU

import eqfree as ef
from eqfree.execution.cells import steady_response
from eqfree.scheme import parts_of
from microsims import GinzburgLandau, HeterogeneousDiffusion, LatticePDE, MonteCarlo

FLUX = ef.FluxCoupling(6)
RING = ef.PatchGrid((0, TAU), 16, 6, dx=1e-3)
X = RING.centers[0]


def effective_tensor(bonds):
    """By least squares: the periodic correction minimises the energy Σ a (g + Δw)²."""
    ndim, period = len(bonds), bonds.shape[1:]
    same = np.eye(bonds[0].size).reshape(*period, -1)
    steps = np.concatenate([np.roll(same, -1, a) - same for a in range(ndim)])
    root = np.sqrt(bonds).reshape(-1, 1)
    matrix, drive = root * steps.reshape(len(root), -1), root * np.eye(ndim).repeat(len(same.T), 0)
    left = drive - matrix @ np.linalg.lstsq(matrix, drive, rcond=None)[0]
    return left.T @ left / bonds[0].size


@pytest.mark.parametrize(("points", "members"), [(5, 1), (8, 1), (3, 3), (6, 3)])
@pytest.mark.parametrize("medium", [[1, 3.5, 0.4], [1, 1e4, 0.1]], ids=["mild", "harsh"])
def test_a_rough_rod_conducts_at_the_harmonic_mean(medium, points, members):
    rough, harmonic = HeterogeneousDiffusion(medium), 1 / np.mean(1 / np.array(medium))
    grid = ef.PatchGrid((0, np.pi), 12, points, dx=1e-4, periodic=False)
    assert rough.prepare(grid, FLUX).members == members
    walls = {"x-": ef.Dirichlet(0), "x+": ef.Neumann(0)}
    run = ef.PatchScheme(rough, grid, FLUX, boundary=walls).simulate("sin(x/2)", 2)
    assert_allclose(
        run.macro[-1, 0], np.exp(-harmonic / 2) * np.sin(grid.centers[0] / 2), atol=2e-5
    )


@pytest.mark.parametrize(
    ("period", "points", "members"),
    [
        ((3, 2), (5, 6), 1),
        ((3, 4), (6, 4), 12),
        ((4, 4), (4, 8), 16),
        ((3, 2), (5, 3), 2),
        ((2, 3, 2), (4, 5, 4), 1),
        ((2, 3, 2), (4, 4, 3), 6),
    ],
)
def test_a_patchs_flux_is_that_of_the_effective_tensor(period, points, members):
    rng, ndim = np.random.default_rng(1), len(period)
    bonds = np.exp(rng.normal(size=(ndim, *period)))
    grid = ef.PatchGrid([(0, TAU)] * ndim, 3, points, dx=1e-3)
    parts = parts_of(ef.PatchScheme(HeterogeneousDiffusion(bonds), grid, ef.FluxCoupling(2)))
    assert parts.runner.members == members
    profile = parts.mesh.profile(0, 300 + rng.normal(size=parts.mesh.shape), linear=True)
    flux = steady_response(parts.runner, grid, 0, profile, ef.Patches(grid))[0, 1:]
    assert_allclose(flux, -effective_tensor(bonds) @ profile.slope[0], atol=1e-9, rtol=0)


@pytest.mark.parametrize("points", [(5, 6), (3, 4)])
def test_waves_decay_by_the_effective_tensor(points):
    bonds = np.exp(np.random.default_rng(1).normal(size=(2, 3, 4)))
    grid, tensor = ef.PatchGrid([(0, TAU)] * 2, 10, points, dx=1e-3), effective_tensor(bonds)

    def exact(x, y, t=0):
        waves = np.array([[1, 1], [1, -1]])
        return sum(np.exp(-t * k @ tensor @ k) * np.sin(k[0] * x + k[1] * y) for k in waves)

    assert abs(tensor[0, 1]) > 0.01
    scheme = ef.PatchScheme(HeterogeneousDiffusion(bonds), grid, ef.FluxCoupling(8))
    run = scheme.simulate(exact, 0.3)
    assert_allclose(run.macro[-1, 0], exact(*np.ix_(*grid.centers), 0.3), atol=2e-4)


def test_two_fields_drift_diffuse_and_react_as_a_fourier_solution_does():
    typed = LatticePDE(
        {
            "u": "(laplace(u)*(1 + t) - d_dx(u^2))/k - u*v + sin(x)*t",
            "v": "divergence((1 + u^2)*gradient(v) - v*gradient(u)/2) + u",
        },
        {"k": 2},
    )
    x, k = np.arange(32) * TAU / 32 + X[0], np.fft.rfftfreq(32, 1 / 32)

    def d(f):
        return np.fft.irfft(1j * k * np.fft.rfft(f))

    def rate(t, y):
        u, v = y.reshape(2, -1)
        flow = (1 + u * u) * d(v) - v * d(u) / 2
        return np.append(d(d(u) * (1 + t) - u * u) / 2 - u * v + np.sin(x) * t, d(flow) + u)

    start = np.append(np.sin(x) / 2, 1 + np.cos(x) / 4)
    exact = solve_ivp(rate, (0, 0.5), start, rtol=1e-8, atol=1e-10).y[:, -1].reshape(2, -1)
    run = ef.PatchScheme(typed, RING, FLUX).simulate(
        {"u": "sin(x)/2", "v": "1 + cos(x)/4"}, 0.5, max_step=0.1
    )
    assert_allclose(run.macro[-1], exact[:, ::2], atol=2e-4)


def test_a_heated_laminate_in_si_units_warms_as_its_homogenised_self():
    """The harmonic mean of 2 + cos is √3. The start is the steady state, plus the slowest mode."""
    values = {"k": 20, "c": 3.6e6, "q": 4e5, "p": 2e-6}
    typed = LatticePDE({"T": "(divergence(k*(2 + cos(2*pi*x/p))*gradient(T)) + q)/c"}, values)
    grid = ef.PatchGrid((0, 0.1), 12, 14, dx=2e-6 / 12, periodic=False)
    k = 20 * np.sqrt(3)

    def exact(x, t=0):
        mode = np.sin(np.pi * x / 0.1) * np.exp(-t * k / 3.6e6 * (np.pi / 0.1) ** 2)
        return 300 + 100 * x + 4e5 * x * (0.1 - x) / (2 * k) - 10 * mode

    walls = {"x-": ef.Dirichlet(300), "x+": ef.Dirichlet(310)}
    run = ef.PatchScheme(typed, grid, FLUX, boundary=walls).simulate(exact, 100)
    assert_allclose(run.macro[-1, 0], exact(grid.centers[0], 100), atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    ("rates", "matrix"),
    [
        ({"u": "laplace(u) - v", "v": "u"}, [[-1, -1], [1, 0]]),
        ({"u": "v", "v": "laplace(u)"}, [[0, 1], [-1, 0]]),
    ],
    ids=["store", "wave"],
)
def test_a_field_need_not_diffuse(rates, matrix):
    run = ef.PatchScheme(LatticePDE(rates), RING, FLUX).simulate({"u": "sin(x)", "v": 0}, 1)
    assert_allclose(run.macro[-1], np.outer(expm(matrix)[:, 0], np.sin(X)), atol=5e-5)


def test_a_front_that_spreads_into_nothing_follows_barenblatt():
    def exact(x, t=1):
        return np.maximum(0, 0.25 - (x - np.pi) ** 2 / (12 * t ** (2 / 3))) / t ** (1 / 3)

    grid = ef.PatchGrid((0, TAU), 64, 6, dx=1e-3)
    run = ef.PatchScheme(LatticePDE("laplace(u^2)"), grid, ef.FluxCoupling(2)).simulate(
        exact, 1, rtol=1e-4
    )
    # The front is a corner, whose slope is 0.18, and is placed to within about a quarter of H.
    assert_allclose(run.macro[-1, 0], exact(grid.centers[0], 2), atol=0.18 * grid.spacing[0] / 4)
    assert_allclose(run.macro[-1].sum(), run.macro[0].sum(), rtol=1e-10)


def test_ginzburg_landau_grows_at_its_rate_and_saturates():
    scheme = ef.PatchScheme(GinzburgLandau(3), RING, FLUX)
    small = scheme.simulate("1e-4*sin(x)", 0.5, rtol=1e-7).macro[-1, 0]
    # The source is interpolated twice, each with the error 5H⁶/1024: 5.4e-5 by αt = 1.5.
    assert_allclose(small, 1e-4 * np.e * np.sin(X), rtol=7e-5)
    assert_allclose(scheme.simulate(0.5, 0.5).macro[-1], (1 + 3 * np.exp(-3)) ** -0.5, rtol=1e-4)


@pytest.mark.parametrize("ndim", [1, 2])
def test_walkers_diffuse_and_keep_their_total(ndim):
    grid = ef.PatchGrid([(0, TAU)] * ndim, 8, (5, 4)[:ndim], dx=(0.05, 0.07)[:ndim])
    scheme = ef.PatchScheme(MonteCarlo(10**6), grid, FLUX)
    run = scheme.simulate(lambda *x: 1 + np.sin(sum(x)) / 2, 0.3, seed=1)
    exact = 1 + np.exp(-ndim * run.t[-1]) * np.sin(sum(np.ix_(*grid.centers))) / 2
    # The hops' noise is about √(2t/(K·bonds))/H = 5e-4.
    assert_allclose(run.macro[-1, 0], exact, atol=2.5e-3)
    assert_allclose(run.macro[-1].mean(), 1, rtol=1e-13)


def test_births_and_deaths_are_the_walkers_source():
    grid = ef.PatchGrid((0, TAU), 8, 5, dx=0.05)
    run = ef.PatchScheme(MonteCarlo(10**6, 3), grid, FLUX).simulate(0.5, 0.5, seed=1)
    # The births' noise is about √(αt/(3K)) = 7e-4, and the patches lag by a few steps.
    assert_allclose(run.macro[-1], (1 + 3 * np.exp(-6 * run.t[-1])) ** -0.5, atol=4e-3)


def test_walkers_spread_from_a_step_whose_interpolant_dips_below_zero():
    grid = ef.PatchGrid((0, TAU), 16, 5, dx=0.05)
    run = ef.PatchScheme(MonteCarlo(10**6), grid, FLUX).simulate(
        lambda x: 1.0 * (np.abs(x - np.pi) < 1.2), 0.5, seed=1
    )
    assert run.micro[0].min() < -0.01
    half, k = 3.5 * grid.spacing[0], np.arange(1, 9)[:, None]  # it covers seven nodes
    modes = np.sin(k * half) / k * np.exp(-k * k * run.t[-1]) * np.cos(k * (X - np.pi))
    assert_allclose(run.macro[-1, 0], (half + 2 * modes.sum(axis=0)) / np.pi, atol=6e-3)
    assert_allclose(run.macro[-1].mean(), 7 / 16, rtol=1e-13)
    with pytest.raises(ValueError, match="cannot be negative"):
        ef.PatchScheme(MonteCarlo(100, 1), grid, FLUX).simulate("sin(x)", 0.1)


def test_counting_leaves_the_walkers_and_their_streams_as_they_were():
    grid, saved = ef.PatchGrid((0, TAU), 8, 5, dx=0.05), []
    for coupling in (ef.EdgeCoupling(), FLUX):
        walkers, patches = MonteCarlo(50, 2).prepare(grid, coupling), ef.Patches(grid, seed=3)
        u = np.full((1, 5, 8), 0.73)
        state = walkers.lift(u, patches)
        for edges in itertools.repeat(ef.Edges(walkers.exchange_for(u, patches), None, 1), 5):
            state = walkers.advance(state, edges, 0, walkers.time_step(patches), patches)
        saved.append(walkers.checkpoint(state, patches))
    assert_array_equal(*saved)
