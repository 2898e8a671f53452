import numpy as np
import pytest
from support import TAU

import eqfree as ef
from microsims import LatticePDE

RING = ef.PatchGrid((0, TAU), 12, 5, dx=0.05)


@pytest.mark.parametrize("ratio", [0.05, 0.3])
def test_the_macroscale_has_the_variance_of_the_whole_lattice(ratio):
    """With du = (u_xx − u) dt + g dW, the mean of u·exp(−ikx) has the variance g²/(2L(1 + k²))."""
    grid = ef.PatchGrid([(0, 2000)], 1000, 4, ratio=ratio)
    scheme = ef.PatchScheme(LatticePDE("D*laplace(u) - u", {"D": 0.02}, noise=3), grid)
    run = scheme.simulate(0, 12, save_at=[4, 8, 12], seed=1)
    waves = np.abs(np.fft.rfft(run.mean[:, 0], norm="forward")[:, 1:300]) ** 2
    expected = 9 / (2 * 2000 * (1 + 0.02 * (TAU * np.arange(1, 300) / 2000) ** 2))
    assert (waves / expected).mean() == pytest.approx(1, abs=4 / np.sqrt(waves.size))


def test_multiplicative_noise_is_itos_and_repeats_by_its_seed():
    """Each site is a geometric Brownian motion, whose mean stays as it is."""
    grid = ef.PatchGrid([(0, 4000)], 4000, 3, dx=1)
    pde = LatticePDE({"u": "0", "v": "0"}, {"g": 0.7}, noise={"u": "g*u"})
    run, again = (ef.PatchScheme(pde, grid).simulate(1, 1, dt=0.01, seed=2) for _ in range(2))
    u, v = run.macro[-1]
    assert u.mean() == pytest.approx(1, abs=4 * np.sqrt(np.expm1(0.49) / 4000))
    assert np.log(u).mean() == pytest.approx(-0.245, abs=4 * 0.7 / np.sqrt(4000))
    assert np.array_equal(run.macro, again.macro)
    assert (v == 1).all()
    assert run.stats["steps"] == 100


def test_complex_noise_is_shared_between_the_parts():
    grid = ef.PatchGrid([(0, 8000)], 4000, 3, dx=1)
    u = (
        ef.PatchScheme(LatticePDE("0", noise=2, dtype=complex), grid)
        .simulate(0, 1, dt=0.25, seed=0)
        .macro[-1]
    )
    assert [u.real.var(), u.imag.var()] == pytest.approx([1, 1], rel=4 * np.sqrt(2 / 4000))


def test_a_noisy_run_resumes_and_has_an_estimate(tmp_path):
    scheme = ef.PatchScheme(LatticePDE("D*laplace(u) - u", {"D": 0.02}, noise=3), RING)
    stored = scheme.simulate(0, 0.1, seed=3, store=tmp_path / "store")
    assert np.array_equal(stored.micro, scheme.simulate(0, 0.1, seed=3).micro)
    error = ef.estimate_error(scheme, 0, 0.1, runs=4, dt=0.01, seed=0)
    assert error.noise.mean() == pytest.approx(3 * np.sqrt(0.09 / RING.spacing[0]), rel=0.5)
    for options, words in ({"method": "rk45"}, "Euler–Maruyama"), ({"refine": 1e-3}, "refine"):
        with pytest.raises(ValueError, match=words):
            scheme.simulate(0, 1, **options)
    with pytest.raises(ValueError, match="needs EdgeCoupling"):
        ef.PatchScheme(scheme.simulator, RING, ef.MidlineCoupling()).simulate(0, 1)
    with pytest.raises(ValueError, match="no field 'v'"):
        LatticePDE("u", noise={"v": 1})


def test_an_integral_couples_every_patch_to_every_other():
    """The mean decays at the rate 2π, and the waves as before."""
    scheme = ef.PatchScheme(
        LatticePDE("laplace(u) - integral(u)"), RING, ef.EdgeCoupling("spectral")
    )
    run = scheme.simulate("1 + sin(x)", 0.2)
    exact = np.exp(-TAU * 0.2) + np.sin(RING.centers[0]) * np.exp(-0.2)
    assert np.abs(run.macro[-1, 0] - exact).max() < 1e-4
    assert np.allclose(ef.spectrum(scheme).slow[:5].real, [-1, -1, -4, -4, -TAU], rtol=1e-3)
    assert np.abs(ef.estimate_error(scheme, "1 + sin(x)", 0.2)).max() < 1e-4
    for refused in ef.check_simulator, ef.dispersion:
        with pytest.raises(ValueError, match="integral"):
            refused(scheme)


@pytest.mark.parametrize("offset", [0, 0.5])
def test_an_integral_between_walls_and_across_a_section(offset):
    options = {"ratio": (0.02, 0.5), "periodic": False, "wall_offset": [0, offset]}
    grid = ef.PatchGrid([(0, 2), (0, 1)], (9, 1), (5, 30), **options)
    pde = LatticePDE("integral(exp(x)*y^2) + integral(gradient_squared(u))")
    scheme = ef.PatchScheme(pde, grid, boundary=ef.Dirichlet("x*y"))
    rate = scheme.rhs(0, scheme.initial_state("x*y"))
    assert np.allclose(rate, np.expm1(2) / 3 + 10 / 3, rtol=1e-3)
    with pytest.raises(ValueError, match="cannot hold another"):
        LatticePDE("integral(u*integral(u))")
