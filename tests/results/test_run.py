from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_macro_of_a_linear_field_is_its_value_at_the_centres(make_run, ndim):
    run = make_run(ndim)
    plane = sum(10**axis * x for axis, x in enumerate(np.ix_(*run.grid.centers)))
    assert_allclose(run.macro[:, 0], np.add.outer(run.t, plane))


def test_macro_takes_only_the_central_points(make_run):
    run = make_run(2)
    run.micro[:] = np.random.default_rng(0).normal(size=run.micro.shape)
    assert_allclose(run.macro, (run.micro[:, :, 2, 2] + run.micro[:, :, 2, 3]) / 2)


@pytest.mark.parametrize(("halo", "variance"), [(1, 2 / 3), (2, 0)])
def test_mean_leaves_out_the_halo(make_run, halo, variance):
    run = make_run(1, halo=halo)
    assert_allclose(run.mean[0, 1], run.grid.centers[0] ** 2 + variance * run.grid.dx[0] ** 2)


def test_summary_is_one_line(make_run):
    assert str(make_run(2)) == (
        "Run of u, v on 4×3 patches of 5×6 points, 3 times from t = 0 to 1; "
        "RK: 1,200 steps, 7,200 evaluations, 0.25 s"
    )
    assert "no saved times" in repr(make_run(1, t=()))
    assert "t = 2;" in repr(make_run(1, t=(2,)))


def test_dataset_labels_match_the_values(make_run):
    data = make_run(3).to_xarray().sel(field="u")
    micro = data.t + data.x_micro + 10 * data.y_micro + 100 * data.z_micro
    assert abs(data.micro - micro).max() < 1e-12
    assert abs(data.macro - (data.t + data.x + 10 * data.y + 100 * data.z)).max() < 1e-12


def test_changing_the_dataset_leaves_the_run_alone(make_run):
    run = make_run(1)
    run.to_xarray().micro.values[:] = np.nan
    assert np.isfinite(run.micro).all()


def test_a_wrong_shape_is_refused(make_run):
    with pytest.raises(ValueError, match=r"must have \(3, 1, 5, 4\)"):
        replace(make_run(1), fields=("u",))
