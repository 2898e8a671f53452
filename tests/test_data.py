"""Interpolating a DataArray, and starting from one."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import eqfree as ef
from eqfree.analysis.accuracy.references import needs_any_grid
from eqfree.geometry.data import interpolant, is_data

FINE = np.linspace(0, 1, 2001)


def box(ndim=1, periodic=False):
    return ef.PatchGrid([(0, 1)] * ndim, 8, 5, ratio=0.1, periodic=periodic)


def line(x, f):
    return xr.DataArray(f(x) if callable(f) else f, {"x": x}, "x")


def wave(x):
    return np.sin(2 * np.pi * x + 0.4)


def centres(n):
    return (np.arange(n) + 0.5) / n


LAYOUTS = {
    "nodes": lambda n: np.linspace(0, 1, n + 1),
    "centres": centres,
    "descending": lambda n: np.linspace(1, 0, n + 1),
    "uneven": lambda n: (s := np.linspace(0, 1, n + 1)) + 0.05 * np.sin(2 * np.pi * s),
    "wider": lambda n: np.arange(-n, 2 * n) / n,
}


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_smooth_data_are_of_fourth_order(layout, periodic):
    for n in (32, 64, 128, 256):
        found = interpolant("k", line(layout(n), wave), box(1, periodic))(FINE)
        # Hermite's error with exact slopes is (kh)⁴/384; the ends and uneven steps add to it.
        assert abs(found - wave(FINE)).max() < (2 * np.pi / n) ** 4 / (100 if periodic else 15)


@pytest.mark.parametrize("x", [np.arange(64) / 64, centres(64) - 0.5, np.linspace(0, 1, 65)])
def test_periodic_data_wrap(x):
    found = interpolant("k", line(x.astype("f4"), wave(x)), box(1, True))
    assert_allclose(found(5 * FINE - 2), wave(5 * FINE - 2), atol=1e-6)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("n", [3, 4, 5, 9])
def test_no_jump_overshoots_even_beyond_a_wall(n, periodic):
    for start, stop in zip(*np.triu_indices(n + 1, 1), strict=True):
        k = np.full(n, 1e-3)
        k[start:stop] = 1
        found = interpolant("k", line(centres(n), k), box(1, periodic))(1.2 * FINE[::5] - 0.1)
        assert 1e-3 - 1e-14 <= found.min() <= found.max() <= 1 + 1e-14


def test_a_disc_does_not_overshoot_and_rough_data_stay_positive():
    x, y = np.ix_(centres(20), centres(30))
    coords, places = {"x": x.ravel(), "y": y.ravel()}, np.ix_(FINE[::10], FINE[::10])
    disc = xr.DataArray(1 + 99 * (np.hypot(x - 0.4, y - 0.7) < 0.35), coords)
    assert abs(interpolant("k", disc, box(2))(*places) - 50.5).max() < 49.5 + 1e-12
    rough = xr.DataArray(np.random.default_rng(1).lognormal(0, 3, (20, 30)), coords)
    found = interpolant("k", rough, box(2))
    assert found(*places).min() > 0
    assert_allclose(found(x, y), rough, rtol=1e-9)


def test_dimensions_are_matched_by_name_and_may_be_missing():
    x, z = np.linspace(0, 1, 41), centres(50)
    values = (wave(z)[:, None] * np.exp(1j * x))[None]
    data = xr.DataArray(values, {"time": [3], "Z": z, "X": x})
    found = pickle.loads(pickle.dumps(interpolant("k", data, box(3))))
    a, _, c = coords = box(3).coords
    assert found(*coords).shape == box(3).shape
    assert abs(found(*coords) - wave(c) * np.exp(1j * a)).max() < 2e-5
    assert found(0.5, 0, 0.25) == pytest.approx(wave(0.25) * np.exp(0.5j), abs=2e-5)
    assert_allclose(interpolant("k", xr.DataArray(2), box(1))(FINE), np.full(2001, 2))


def test_values_outside_the_domain_may_be_missing():
    x = (np.arange(-5, 15) + 0.5) / 10
    found = interpolant("k", line(x, np.where(abs(x - 0.5) < 0.5, 1 + x, np.nan)), box())
    assert_allclose(found([-0.01, 0, 0.33, 1.01]), [0.99, 1, 1.33, 2.01])


X = np.linspace(0, 1, 21)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (line(X, np.where(X == 0.5, np.nan, 1)), "1 missing .* at x = 0.5"),
        (line(X, np.ma.masked_equal(X, 0.25)), "at x = 0.25"),
        (line(X, np.where(X == 0, np.inf, 1)), "at x = 0"),
        (line(X[:-2], wave), "does not cover .* from 0 to 0.9"),
        (line(np.delete(X, [9, 10, 11]), wave), "gap from x = 0.4 to 0.6"),
        (line(np.append(X, 0.5), wave), "repeats the coordinate x = 0.5"),
        (line(np.append(X, np.nan), wave), "x = 'nan'"),
        (line(["a", "b"], [1, 2]), "x = 'a'"),
        (line(X[:0], wave), "empty"),
        (line(X, X.astype(str)), "must hold numbers"),
        (xr.DataArray(X, dims="x"), "no coordinates along 'x'"),
        (line(X, wave).rename(x="y"), "dimension 'y'"),
    ],
)
def test_bad_data_are_refused_by_name(data, message, periodic):
    with pytest.raises((ValueError, TypeError), match=f"^kappa .*{message}"):
        interpolant("kappa", data, box(1, periodic))


class Heat(ef.RateSimulator):
    def rate(self, t, u, patches):
        return (u[:, 2:] - 2 * u[:, 1:-1] + u[:, :-2]) / patches.dx[0] ** 2


def test_a_run_starts_from_data_or_from_the_labelled_points_of_another():
    scheme, data = ef.PatchScheme(Heat(), box(1, True)), line(centres(100), wave)
    assert is_data(data)
    assert not is_data(data.values)
    exact = wave(scheme.grid.coords[0])
    for initial in (data, {"u": data}):
        assert_allclose(scheme.initial_state(initial), exact[1:-1].ravel(), atol=1e-7)
        needs_any_grid(initial)
    micro = xr.DataArray(exact[None], {"x": scheme.grid.centers[0]}, ["field", "x_offset", "x"])
    for points in (micro, micro[0]):
        assert_allclose(scheme.initial_state(points), exact[1:-1].ravel(), atol=1e-7)
        with pytest.raises(TypeError, match="several grids"):
            needs_any_grid(points)
    with pytest.raises(ValueError, match=r"initial\['u'\] does not cover"):
        scheme.initial_state({"u": data[:50]})
