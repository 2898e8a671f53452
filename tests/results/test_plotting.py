import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from support import EulerBox

import eqfree as ef

KINDS = [(1, "patches"), (1, "macro"), (2, "patches"), (2, "macro"), (3, "slices"), (3, "macro")]


def test_1d_draws_a_line_per_patch_and_a_colour_per_time(make_run):
    run = make_run(1)
    ax = run.plot()
    assert len({tuple(lines.get_color()[0]) for lines in ax.collections}) == 3
    for t, lines in zip(run.t, ax.collections, strict=True):
        points = np.array(lines.get_segments())
        assert points.shape == (4, 5, 2)
        assert_allclose(points[..., 1], t + points[..., 0])
    assert len(run.plot(0.3).collections) == 1


def test_2d_draws_every_cell_in_one_collection(make_run):
    run = make_run(2)
    ax = run.plot()
    (surface,) = ax.collections
    x, y = ((c[:-1] + c[1:]) / 2 for c in (run.grid.coords[0], run.grid.coords[1].swapaxes(0, 1)))
    assert ax.name == "3d"
    assert_allclose(surface.get_array(), (1 + x + 10 * y.swapaxes(0, 1)).ravel())


@pytest.mark.parametrize(
    ("ndim", "at", "expected"),
    [
        (2, None, lambda x, y: x + 10 * y),
        (3, {"y": 0.4}, lambda x, z: x + 5 + 100 * z),
        (3, {"x": 0}, lambda y, z: 0.25 + 10 * y + 100 * z),
    ],
)
def test_flat_axes_get_a_colour_map_the_right_way_round(make_run, ndim, at, expected):
    _, ax = plt.subplots()
    assert make_run(ndim).plot(0, ax=ax, at=at) is ax
    corners = ax.collections[0].get_coordinates()
    middles = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    assert_allclose(ax.collections[0].get_array(), expected(middles[..., 0], middles[..., 1]))


def test_3d_slices_hold_the_chosen_plane(make_run):
    (planes,) = make_run(3).plot(field="v", at={"x": 1.8}).collections
    assert_allclose(planes.get_array(), np.full(4 * 3 * 2, 1.75**2))


@pytest.mark.parametrize(("ndim", "kind"), KINDS)
def test_constant_and_blown_up_states_can_be_drawn(make_run, ndim, kind):
    run = make_run(ndim, t=(2,))
    run.micro[:] = 1
    run.micro[..., 0] = np.nan
    ax = run.plot(kind=kind)
    ax.figure.canvas.draw()
    assert ax.get_title().startswith("t = 2")


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_animation_has_a_frame_per_time_on_one_scale(make_run, tmp_path, ndim):
    run = make_run(ndim, t=(0, 50))
    figure = plt.figure(figsize=(3, 2))
    ax = figure.add_subplot(projection="3d" if ndim > 1 else None)
    run.animate(tmp_path / "run.gif", ax=ax)
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 2
    (last,) = ax.collections
    assert last.norm.vmin <= run.macro[0, 0].min()
    assert last.norm.vmax >= run.macro[1, 0].max()


@pytest.mark.parametrize(
    ("ndim", "options", "message"),
    [
        (2, {"t": 0.5}, "saved times are 0, 0.3, 1"),
        (2, {"field": "w"}, "choices are u, v"),
        (2, {"kind": "patch"}, "Did you mean 'patches'"),
        (2, {"limits": (1, 0)}, "low < high"),
        (2, {"at": {"x": 1}}, "slices a 3D run"),
        (3, {"at": {"w": 1}}, "x, y or z"),
        (3, {"at": {"x": 9}}, "outside the domain"),
        (3, {"at": {"x": 1, "y": 1}, "kind": "macro"}, "one plane"),
    ],
)
def test_mistakes_name_the_fix_and_open_no_figure(make_run, ndim, options, message):
    with pytest.raises(ValueError, match=message):
        make_run(ndim).plot(**options)
    assert not plt.get_fignums()


def test_a_stepping_simulator_is_drawn_at_the_time_that_was_asked_for():
    grid = ef.PatchGrid([(0, 6)], 8, 5, ratio=0.2)
    run = ef.PatchScheme(EulerBox(), grid).simulate("sin(x)", 0.3)
    step = 0.1 * grid.dx[0] ** 2
    assert run.plot(0.3).get_title() == f"t = {round(0.3 / step) * step:g}" != "t = 0.3"
    with pytest.raises(ValueError, match="was not saved"):
        run.plot(0.3 - 2 * step)


def test_a_notebook_gets_a_player_and_no_still_picture():
    run = ef.PatchScheme(EulerBox(), ef.PatchGrid([(0, 6)], 8, 5, ratio=0.2)).simulate(0, 0.01)
    assert run.animate()._repr_html_().count("data:image/png") == 2
    assert not plt.get_fignums()


def test_impossible_pictures_are_refused(make_run, tmp_path):
    with pytest.raises(ValueError, match='projection="3d"'):
        make_run(2).plot(kind="patches", ax=plt.gca())
    with pytest.raises(ValueError, match="no saved times"):
        make_run(1, t=()).plot()
    with pytest.raises(ValueError, match=r"end in \.gif"):
        make_run(1).animate(tmp_path / "run.mp4")
