"""`Run.at`, against functions that are known everywhere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TAU, Inert

import eqfree as ef


def start(function, grid, coupling=None, **options):
    wall = None if all(grid.periodic) else ef.Dirichlet(lambda t, *x: function(*x))
    return ef.PatchScheme(Inert(), grid, coupling, boundary=wall).simulate(function, 0, **options)


@pytest.mark.parametrize("order", [2, 4])
def test_it_converges_faster_than_the_coupling_across_the_seam(order):
    x, errors = np.linspace(-TAU, 2 * TAU, 1001), []
    for patches in (16, 32):
        run = start(np.sin, ef.PatchGrid([(0, TAU)], patches, 5, dx=0.01), ef.EdgeCoupling(order))
        errors.append(np.abs(run.at(x) - np.sin(x)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 2, abs=0.1)


def test_spectral_coupling_gets_a_fourier_series(tmp_path):
    def wave(x, y):
        return np.sin(3 * x + 1) * np.cos(y)

    grid = ef.PatchGrid([(1, 1 + TAU), (0, TAU)], [8, 3], 5, dx=0.01)
    start(wave, grid, ef.MidlineCoupling("spectral"), store=tmp_path)
    x, y = np.linspace(0, 9, 7)[:, None], np.linspace(0, 9, 5)
    assert_allclose(ef.load(tmp_path).at(x, y), wave(x, y)[None], atol=1e-13)


@pytest.mark.parametrize("keep", ["micro", "macro"])
@pytest.mark.parametrize("centers", ["equispaced", "chebyshev"])
def test_a_polynomial_is_exact_up_to_the_walls_in_any_units(centers, keep):
    def cubic(x, y, z):
        return (x / 1e-6) ** 3 - 2 * (x / 1e-6) * (y / 1e3) ** 2 + 0 * z

    domain, periodic = [(0, 1e-6), (-1e3, 1e3), (0, 1)], [False, False, True]
    grid = ef.PatchGrid(domain, [7, 6, 2], 5, ratio=0.05, periodic=periodic, centers=centers)
    x, y = np.linspace(0, 1e-6, 301)[:, None], np.linspace(-1e3, 1e3, 41)
    assert_allclose(start(cubic, grid, keep=keep).at(x, y, 7)[0], cubic(x, y, 7), atol=1e-11)


def test_a_wall_has_its_own_value():
    grid = ef.PatchGrid([(0, 1)], 5, 5, ratio=0.2, periodic=False)
    run = start(lambda x: np.exp(5 * x), grid)
    assert_allclose(run.at([0, 1]), [[1, np.exp(5)]], rtol=1e-13)
    assert_allclose(run.at(grid.centers[0]), run.macro[-1], rtol=1e-13)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("step", [4, 5])  # from patch to patch, in points
def test_touching_patches_give_the_lattices_own_values(periodic, step):
    length = 6 * step if periodic else 5 * step + 6
    grid = ef.PatchGrid([(0, length)], 6, 7, dx=1, periodic=periodic)
    values = np.random.default_rng(0).normal(size=length + 1)
    values[-1] = values[0]

    def rough(x):
        return values[np.floor(x + 0.25).astype(int) % length]

    x = grid.coords[0][1:-1]
    assert_allclose(start(rough, grid, ef.EdgeCoupling(2)).at(x)[0], rough(x), atol=1e-12)


def test_times_and_shapes():
    grid = ef.PatchGrid([(0, 1)], 5, 5, ratio=0.2)
    scheme = ef.PatchScheme(Inert(fields=("u", "v")), grid)
    run = scheme.simulate({"u": 1, "v": 2}, 1e9 + 1, t_start=1e9)
    assert_allclose(run.at(0.3), [1, 2])
    assert run.at(np.zeros((3, 4)), t=1e9).shape == (2, 3, 4)
    assert_array_equal(run.at([]), np.empty((2, 0)))
    with pytest.raises(ValueError, match="was not saved"):
        run.at(0.3, t=1e9 + 0.5)


@pytest.mark.parametrize(
    ("coords", "error", "message"),
    [
        ((1.01,), ValueError, "outside the domain"),
        (([0, np.nan],), ValueError, "outside the domain"),
        ((0.5, 0), TypeError, r"at\(x, t=…\)"),
        (("a",), TypeError, "real numbers"),
    ],
)
def test_bad_places_are_refused(coords, error, message):
    with pytest.raises(error, match=message):
        start(np.sin, ef.PatchGrid([(0, 1)], 5, 5, ratio=0.2, periodic=False)).at(*coords)


def test_a_staggered_run_is_refused():
    run = start(np.sin, ef.PatchGrid([(0, 1)], 6, 7, ratio=0.2), ef.StaggeredCoupling())
    with pytest.raises(ValueError, match="by turns"):
        run.at(0.5)
