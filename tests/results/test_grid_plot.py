"""Pictures of grids."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqfree as ef


def drawn(ax, label):
    return [one for one in ax.get_children() if one.get_label() == label]


@pytest.mark.parametrize(("ndim", "walls", "dashed"), [(1, 2, 0), (2, 2, 2), (3, 8, 4)])
def test_every_point_and_side_is_drawn(ndim, walls, dashed):
    grid = ef.PatchGrid([(0, 7)] * ndim, 2, 3, dx=0.5, periodic=[False, True, True][:ndim])
    ax = grid.plot()
    (points,) = drawn(ax, "points")
    data = points.get_data_3d() if ndim == 3 else points.get_data()
    assert len(set(zip(*data, strict=True))) == 6**ndim
    assert_allclose(np.unique(data[0]), [0, 0.5, 1, 6, 6.5, 7])
    for along in data[1:ndim]:
        assert_allclose(np.unique(along), [1.25, 1.75, 2.25, 4.75, 5.25, 5.75])
    assert (len(drawn(ax, "_wall")), len(drawn(ax, "_periodic side"))) == (walls, dashed)
    ax.figure.canvas.draw()


def test_patches_are_drawn_to_scale_on_the_given_axes():
    _, ax = plt.subplots()
    assert ef.PatchGrid([(0, 4), (0, 1)], [2, 1], 5, ratio=0.25).plot(ax) is ax
    boxes = [path.get_extents().extents for path in drawn(ax, "patches")[0].get_paths()]
    assert_allclose(boxes, [[0.5, 0.25, 1.5, 0.75], [2.5, 0.25, 3.5, 0.75]])


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_huge_grid_is_thinned_and_says_so(ndim):
    ax = ef.PatchGrid([(0, 1)] * ndim, 10**5, 7, ratio=0.1).plot()
    assert "one patch in" in ax.get_title()
    assert not drawn(ax, "points")
    assert 100 < len(drawn(ax, "_centres")[0].get_xdata()) < 5000


def test_the_wrong_axes_are_refused():
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        ef.PatchGrid((0, 1), 4, 5, ratio=0.1).plot(plt.figure())
    with pytest.raises(ValueError, match='projection="3d"'):
        ef.PatchGrid([(0, 1)] * 3, 4, 5, ratio=0.1).plot(plt.subplots()[1])
