import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import TAU, EulerBox, FluxBox, Reaction

import eqfree as ef
from microsims import GinzburgLandau, LatticeBoltzmann, LatticePDE, MonteCarlo

WAVE = "0.5*sin(x)*cos(y) + 0.2*cos(2*x + y)"


def schemes(simulator, coupling, patches, ndim=1, dx=TAU / 512, points=5):
    grids = [ef.PatchGrid([(0, TAU)] * ndim, n, points, dx=dx) for n in patches]
    return [ef.PatchScheme(simulator, grid, coupling) for grid in grids]


@pytest.mark.parametrize(
    ("coupling", "errors"),
    [
        (ef.CenterCoupling(2), "8.075e-1 2.135e-1 5.358e-2 1.286e-2"),
        (ef.CenterCoupling(4), "2.211e-1 1.620e-2 1.040e-3 6.215e-5"),
        (ef.CenterCoupling(6), "7.355e-2 1.523e-3 2.518e-5 3.772e-7"),
        (ef.CenterCoupling(8), "2.694e-2 1.592e-4 6.802e-7 2.57e-9"),
        (ef.MidlineCoupling(4), "2.211e-1 1.619e-2 1.039e-3 6.172e-5"),
        (ef.EdgeCoupling(4), "1.614e0 1.402e-1 9.053e-3 4.981e-4"),
    ],
)
def test_the_known_errors_of_diffusion(coupling, errors):
    table = ef.consistency(schemes(GinzburgLandau(0), coupling, [8, 16, 32, 64], 2), (1, 2))
    for found, text in zip(table.errors, errors.split(), strict=True):
        digits, exponent = text.split("e")
        assert found == pytest.approx(float(text), abs=10.0 ** (int(exponent) - len(digits) + 2))
    assert np.abs(table.orders[1:] - coupling.order).min() < 0.15
    assert table.verdict == "consistent"


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_the_observed_order_is_the_couplings(order):
    table = ef.consistency(schemes(Reaction(), ef.CenterCoupling(order), [32, 64]), 2)
    assert table.orders[0] == pytest.approx(order, abs=0.15)


def test_rounding_hides_the_order_of_tiny_patches_and_says_so():
    table = ef.consistency(schemes(Reaction(), ef.MidlineCoupling(4), [16, 32, 256], dx=1e-4), 1)
    assert table.orders[0] == pytest.approx(4, abs=0.15)
    assert np.isnan(table.orders[1])
    assert "hidden by rounding" in str(table)
    assert len(table.plot().lines) == 3


@pytest.mark.parametrize(
    "simulator", [LatticeBoltzmann(tau=0.6), LatticeBoltzmann(tau=1.5), FluxBox()]
)
def test_stepping_simulators_are_consistent(simulator):
    table = ef.consistency(schemes(simulator, ef.MidlineCoupling(4), [32, 64], dx=1e-3), 1)
    assert table.orders[0] == pytest.approx(4, abs=0.15)


def test_noise_hides_the_order_and_says_so():
    coupled = schemes(MonteCarlo(1000), None, [8, 16], dx=TAU / 128)
    for table in ef.consistency(coupled, 1), ef.convergence(coupled, "1 + sin(x)/2", 0.1):
        assert table.verdict == "hidden"
        assert "hidden by noise" in str(table)
        assert table.errors.max() < 0.15


def test_elements_reproduce_the_lattice_and_half_coupling_does_not():
    for gamma, verdict in (1, "consistent"), (0.5, "inconsistent"):
        grids = [ef.PatchGrid([(0, TAU)] * 2, n, 5, ratio=1) for n in (4, 8)]
        elements = [ef.PatchScheme(GinzburgLandau(1), g, ef.ElementCoupling(gamma)) for g in grids]
        assert ef.consistency(elements, (1, 1)).verdict == verdict


@functools.cache
def lattice_modes(dx):
    """Ginzburg–Landau on the whole lattice at t = 0.25, as Fourier modes, by SciPy alone."""
    k, x = np.fft.fftfreq(64, 1 / 64), np.arange(64) * TAU / 64
    along = -((2 * np.sin(k * dx / 2) / dx) ** 2)

    def rate(t, u):
        u = u.reshape(64, 64)
        diffusion = np.fft.ifft2(np.add.outer(along, along) * np.fft.fft2(u)).real
        return (diffusion + 3 * (u - u**3)).ravel()

    u = 0.5 * np.outer(np.sin(x), np.cos(x)) + 0.2 * np.cos(np.add.outer(2 * x, x))
    u = solve_ivp(rate, (0, 0.25), u.ravel(), "DOP853", [0.25], rtol=1e-12, atol=1e-13).y
    return k, np.fft.fft2(u.reshape(64, 64), norm="forward")


def true_error(scheme, rtol=None):
    k, modes = lattice_modes(scheme.grid.dx[0])
    waves = np.exp(1j * np.outer(scheme.grid.centers[0], k))
    fixed = {"dt": 0.33 * scheme.grid.dx[0] ** 2}  # RK4 is stable up to 0.348 dx²
    run = scheme.simulate(WAVE, 0.25, **({"method": "chebyshev", "rtol": rtol} if rtol else fixed))
    return np.abs(run.macro[-1, 0] - (waves @ modes @ waves.T).real).max()


@pytest.mark.parametrize(
    ("order", "observed", "rtol"), [(2, 2.06, 1e-8), (4, 4.04, None), (6, 5.95, None)]
)
def test_the_known_orders_of_ginzburg_landau(order, observed, rtol):
    errors = []
    for n in 32, 64:  # these figures are for patch centres at multiples of H
        grid = ef.PatchGrid([(-np.pi / n, TAU - np.pi / n)] * 2, n, 5, dx=TAU / 512)
        scheme = ef.PatchScheme(GinzburgLandau(3), grid, ef.CenterCoupling(order))
        errors.append(true_error(scheme, rtol))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(observed, abs=0.005)


def test_convergence_finds_the_true_errors_in_2d():
    coupled = schemes(GinzburgLandau(3), ef.CenterCoupling(4), [16, 32], 2, dx=TAU / 192)
    table = ef.convergence(coupled, WAVE, 0.25)
    assert "the full lattice" in table.title
    assert_allclose(table.errors, list(map(true_error, coupled)), rtol=1e-3)
    assert table.orders[0] == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize(
    ("simulator", "dx", "points"),
    [
        (LatticeBoltzmann(3), TAU / 768, 7),
        (EulerBox(), TAU / 701, 5),
        (GinzburgLandau(3), 1e-3, 5),
    ],
    ids=["populations", "centres between lattice points", "no lattice fits"],
)
def test_other_problems_converge(simulator, dx, points):
    table = ef.convergence(
        schemes(simulator, None, [32, 64], dx=dx, points=points), "sin(x)/2", 0.01
    )
    assert table.orders[0] == pytest.approx(4, abs=0.15)


def test_the_error_is_that_from_the_exact_lattice_solution():
    dx = np.pi / 128
    grids = [ef.PatchGrid([(0, np.pi)], n, 6, dx=dx, periodic=False) for n in (7, 12)]
    bounded = [
        ef.PatchScheme(Reaction(), g, ef.EdgeCoupling(), boundary=ef.Dirichlet(0)) for g in grids
    ]
    runs = [scheme.simulate(np.sin, 0.3, rtol=1e-10, method="Radau") for scheme in bounded]
    decay = np.exp(-0.3 * (2 * np.sin(dx / 2) / dx) ** 2)
    expected = [np.abs(run.macro[1] - decay * run.macro[0]).max() for run in runs]
    assert_allclose(ef.convergence(bounded, np.sin, 0.3).errors, expected, rtol=1e-4)


def test_the_time_error_hides_the_order_and_says_so():
    table = ef.convergence(
        schemes(Reaction(), ef.CenterCoupling(8), [16, 32]), np.sin, 1, rtol=1e-4
    )
    assert "hidden by the time error" in str(table)


@pytest.mark.parametrize(
    ("equation", "initial"),
    [
        ("laplace(u) + 3*(u - u^3)", "0.5*sin(x) + 0.2*cos(2*x)"),
        ("laplace(u) - 2*u*d_dx(u)", "sin(x)"),
        ("divergence((1 + u^2)*gradient(u))", "0.5*sin(x)"),
    ],
)
@pytest.mark.parametrize(
    "coupling", [ef.CenterCoupling(2), ef.MidlineCoupling(4), ef.EdgeCoupling(4)]
)
def test_the_estimate_is_within_a_factor_of_two(equation, initial, coupling):
    coupled = schemes(LatticePDE(equation), coupling, [16, 32], dx=TAU / 192)
    for scheme, true in zip(coupled, ef.convergence(coupled, initial, 0.25).errors, strict=True):
        estimate = ef.estimate_error(scheme, initial, 0.25)
        assert estimate.shape == (1, *scheme.grid.patches)
        assert 0.5 < np.abs(estimate).max() / true < 2


def test_the_estimate_has_the_errors_sign_and_serves_spectral_coupling():
    (scheme,) = schemes(Reaction(), ef.MidlineCoupling(2), [16])
    error = scheme.simulate(np.sin, 1).macro[-1] - np.exp(-1) * np.sin(scheme.grid.centers[0])
    assert_allclose(ef.estimate_error(scheme, np.sin, 1), error, rtol=0.05)
    coupled = schemes(GinzburgLandau(3), ef.MidlineCoupling("spectral"), [8, 16])
    true = ef.convergence(coupled, np.sin, 1).errors[0]
    assert 0.5 < np.abs(ef.estimate_error(coupled[0], np.sin, 1)).max() / true < 2
