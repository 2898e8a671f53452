import numpy as np
import pytest

import eqfree as ef
from eqfree.analysis.accuracy.slow_dynamics import eigenvalue_series, noise_decay_rate, rate_series
from eqfree.analysis.accuracy.theorems import _PrintedShift
from microsims import GinzburgLandau


def elements(ndim, patches, n, alpha=0):
    grid = ef.PatchGrid([(0, 2 * np.pi)] * ndim, patches, 2 * n + 1, ratio=1)
    return ef.PatchScheme(GinzburgLandau(alpha), grid, ef.ElementCoupling())


def four_by_four(coupling, ratio=0.25):
    grid = ef.PatchGrid([(0, 8), (0, 8)], 4, 5, ratio=ratio)
    return ef.PatchScheme(GinzburgLandau(0), grid, coupling)


def difference(u, power):
    """δ to an even power, summed over the axes."""
    total = 0
    for axis in range(u.ndim):
        v = u
        for _ in range(power // 2):
            v = np.roll(v, 1, axis) - 2 * v + np.roll(v, -1, axis)
        total = total + v
    return total


def test_the_printed_shift_decays_far_too_fast():
    slow = ef.spectrum(four_by_four(_PrintedShift(2))).slow
    assert slow[:2].real == pytest.approx([0, -2.299], abs=5e-4)


def test_the_printed_shift_is_reported_as_inconsistent():
    grids = [ef.PatchGrid([(0, 2 * np.pi)], n, 5, ratio=0.25) for n in (16, 32, 64)]
    found = ef.consistency(
        [ef.PatchScheme(GinzburgLandau(0), g, _PrintedShift(2)) for g in grids], 1
    )
    assert found.verdict == "inconsistent"
    # Its second difference across a patch is rδ², not r²δ², so the rate is −1/r, not −1.
    assert found.errors[-1] == pytest.approx(3, rel=0.01)


def test_the_noise_decay_rate_does_not_echo_the_gap_it_is_given():
    scheme = four_by_four(ef.CenterCoupling(4), ratio=0.025)
    smooth = np.zeros((1, *scheme.grid.shape))
    for guess in (3500, 5000):
        assert noise_decay_rate(scheme, smooth, guess) == pytest.approx(4137.26, rel=0.02)


def test_the_eigenvalue_series_is_that_of_the_lattice():
    n, h = 4, 2 * np.pi / 8
    d = 2 * np.cos(h) - 2
    m = 1 - 1 / n**2
    expected = np.array([0, d, -m * d**2 / 12, m * (1 - 1 / (4 * n**2)) * d**3 / 90]) / h**2
    assert eigenvalue_series(elements(1, 8, n), 1)[:4] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_rate_series_is_the_holistic_model(ndim):
    h, m, alpha = 2 * np.pi / 8, 0.75, 0.01
    u = np.random.default_rng(0).uniform(-1, 1, (8,) * ndim)
    linear = rate_series(elements(ndim, 8, 2), u)
    assert linear[1] == pytest.approx(difference(u, 2) / h**2, abs=1e-4)
    assert linear[2] == pytest.approx(-m * difference(u, 4) / (12 * h**2), abs=1e-4)
    plus, minus = (rate_series(elements(ndim, 8, 2, a), u) for a in (alpha, -alpha))
    reaction = (plus - minus) / (2 * alpha)
    assert reaction[0] == pytest.approx(u - u**3, abs=1e-8)
    cubic = m * (difference(u**3, 2) / 12 - u**2 * difference(u, 2) / 4)
    assert reaction[1] == pytest.approx(cubic, abs=1e-4)
