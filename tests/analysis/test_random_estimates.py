"""A random simulator's bias and noise, against closed forms."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TAU, EulerBox, NoisyBox

import eqfree as ef
from microsims import MonteCarlo

GRID = ef.PatchGrid([(0, TAU)], 8, 3, ratio=0.2)
X, H = GRID.centers[0], TAU / 8


def test_the_noise_is_that_of_a_random_walk_and_the_warning_says_so():
    grid = ef.PatchGrid([(0, 50)], 50, 3, ratio=0.001)
    scheme = ef.PatchScheme(NoisyBox(), grid)
    with pytest.warns(ef.SimulationWarning, match="more noise than bias"):
        error = ef.estimate_error(scheme, 1, 16 * 0.1 * grid.dx[0] ** 2, seed=1)
    # 50 patches with 7 degrees of freedom each: the variance is known to √(2/350), or 7.6 %.
    assert np.mean(error.noise**2) == pytest.approx(16e-6, rel=0.23)


def test_a_bias_that_exceeds_the_noise_is_found_with_no_warning():
    scheme = ef.PatchScheme(NoisyBox(), GRID, ef.MidlineCoupling(order=2))
    error = ef.estimate_error(scheme, "10*sin(x)", 0.1, seed=1)
    steps, dx = round(0.1 / (0.1 * GRID.dx[0] ** 2)), GRID.dx[0]
    coarse, lattice = ((1 - 0.4 * (dx / h * np.sin(h / 2)) ** 2) ** steps for h in (H, dx))
    true = 10 * (coarse - lattice) * np.sin(X)
    assert_allclose(error[0], true, atol=0.1 * true.max())  # the next order errs by 2H²/15 of that


@pytest.mark.parametrize("coupling", [ef.EdgeCoupling(6), ef.FluxCoupling()])
def test_the_standard_error_is_the_scatter_of_a_bias_of_zero(coupling):
    scheme = ef.PatchScheme(MonteCarlo(1000), ef.PatchGrid([(0, 64)], 64, 3, ratio=0.2), coupling)
    error = ef.estimate_error(scheme, 1, 0.08, runs=6, seed=2)
    # The two mean squares have about 32 and 160 degrees of freedom, as neighbours are correlated.
    ratio = np.mean(error.bias**2) / np.mean(error.standard_error**2)
    assert abs(np.log(ratio)) < 3 * np.sqrt(2 / 32 + 2 / 160)


class Decay(EulerBox):
    def advance(self, state, edges, t, dt, patches):
        return {"u": state["u"] * (1 - dt) + 1e-12 * patches.rng[0].normal()}


def test_the_bias_of_leaps_is_that_of_heuns_method():
    scheme = ef.PatchScheme(Decay(), ef.PatchGrid([(0, 1)], 2, 3, ratio=0.002))
    options = {"method": "projective2", "burst": 4, "dt": 0.25, "runs": 2, "seed": 1}
    long, short = ((1 - h + h**2 / 2) ** (1 / h) for h in (0.25, 0.125))
    assert_allclose(ef.estimate_error(scheme, 1, 1, **options), long - short, rtol=0.01)


def test_the_runs_are_compared_where_the_first_one_stopped():
    scheme = ef.PatchScheme(NoisyBox(), GRID)
    error = ef.estimate_error(scheme, 1, 1e3, stop_when=lambda t, u: t - 0.01, runs=4, seed=1)
    assert 0 < error.noise.max() < 3 * 1e-3 * np.sqrt(5)  # five steps' kicks


def test_the_estimate_is_still_an_array():
    error = ef.estimate_error(ef.PatchScheme(EulerBox(), GRID), np.sin, 0.01)
    assert isinstance(error, np.ndarray)
    assert error.noise.shape == error.shape
    assert not error.noise.any()
    assert not error.standard_error.any()
    assert {type(one) for one in (error.bias, 2 * error, abs(error), error[0])} == {np.ndarray}
    assert type(error.max()) is np.float64
    assert repr(error) == repr(np.array(error))
    for other in pickle.loads(pickle.dumps(error)), copy.deepcopy(error), error.copy():
        assert_array_equal([other, other.noise], [error, error.noise])
    with pytest.raises(AttributeError, match="only the bias"):
        _ = error.T.noise


@pytest.mark.parametrize("runs", [1, 2.5, "a", True])
def test_a_bad_number_of_runs(runs):
    with pytest.raises((TypeError, ValueError), match="runs"):
        ef.estimate_error(ef.PatchScheme(NoisyBox(), GRID), 1, 0.01, runs=runs)
