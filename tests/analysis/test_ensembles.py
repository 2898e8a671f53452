import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import EulerBox, NoisyBox

import eqfree as ef

GRID = ef.PatchGrid([(0, 50)], 50, 3, ratio=0.1)


def test_the_standard_error_is_that_of_a_random_walk():
    scheme = ef.PatchScheme(NoisyBox(), GRID, ef.MidlineCoupling(gamma=0))
    result = ef.ensemble(scheme, 1, 16 * 0.1 * GRID.dx[0] ** 2, runs=25, seed=1)
    expected = 1e-3 * np.sqrt(16 / 25)
    # 50 patches with 24 degrees of freedom each: the variance is known to √(2/1200), or 4 %.
    assert np.mean(result.standard_error()[-1] ** 2) == pytest.approx(expected**2, rel=0.16)
    assert np.abs(result.mean()[-1] - 1).max() < 4.5 * expected
    overall = result.standard_error(lambda run: run.mean[-1].mean())
    assert overall == pytest.approx(expected / np.sqrt(50), rel=0.5)


def test_a_seed_repeats_and_each_member_can_be_run_again():
    scheme = ef.PatchScheme(NoisyBox(), GRID)
    few, more = (ef.ensemble(scheme, 1, 0.01, runs=n, seed=3) for n in (2, 3))
    assert_array_equal(few.runs[1].micro, more.runs[1].micro)
    again = scheme.simulate(1, 0.01, seed=more.runs[2].settings["seed"])
    assert_array_equal(again.micro, more.runs[2].micro)


def test_an_unseeded_run_records_its_seed():
    scheme = ef.PatchScheme(NoisyBox(), GRID)
    first, second = scheme.simulate(1, 0.01), scheme.simulate(1, 0.01)
    assert (first.macro[-1] != second.macro[-1]).all()
    assert_array_equal(scheme.simulate(1, 0.01, seed=first.settings["seed"]).micro, first.micro)


def test_one_run_has_no_standard_error():
    with pytest.raises(ValueError, match="runs must be at least 2"):
        ef.ensemble(ef.PatchScheme(EulerBox(), GRID), 1, 1, runs=1)


def test_the_plot_shows_the_mean():
    result = ef.ensemble(ef.PatchScheme(NoisyBox(), GRID), 1, 0.01, runs=2, seed=1)
    (drawn,) = result.plot(t=result.t[-1], kind="macro").collections[0].get_segments()
    assert_array_equal(drawn[:, 1], sum(run.macro[-1, 0] for run in result.runs) / 2)


def test_the_error_bars_of_two_runs_reach_from_one_to_the_other():
    result = ef.ensemble(ef.PatchScheme(NoisyBox(), GRID), 1, 0.01, runs=2, seed=1)
    ax = result.plot()
    ends = np.array(ax.containers[-1].lines[2][0].get_segments())[..., 1]
    assert_allclose(ends, np.sort([run.macro[-1, 0] for run in result.runs], axis=0).T)
    assert len(ax.containers) == len(result.t)
    assert ax.get_ylim()[0] < ends.min() < ends.max() < ax.get_ylim()[1]
    with pytest.raises(ValueError, match="standard_error"):
        result.plot(show="standard error")


def test_a_plane_states_its_standard_error_or_maps_it():
    grid = ef.PatchGrid([(0, 4)] * 2, 4, 3, ratio=0.1)
    result = ef.ensemble(ef.PatchScheme(NoisyBox(), grid), 1, 0.01, runs=2, seed=1)
    half = np.abs(result.runs[0].macro - result.runs[1].macro)[-1, 0] / 2
    assert result.plot(kind="macro").get_title().endswith(f"≤ {half.max():.2g}")
    assert_allclose(
        result.plot(kind="macro", show="standard_error").collections[0].get_array(), half.T
    )
