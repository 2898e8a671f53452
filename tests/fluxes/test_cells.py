"""Steady cells, and with them the mesh of flux coupling and its implicit steps."""

import functools

import numpy as np
import pytest
from boxes import Cell
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from support import TAU

import eqfree as ef

TENSOR = np.array([[1, 0.4, 0], [0.4, 2, 0.1], [0, 0.1, 1]])


def scheme(cell, patches=16, ndim=1, order=4, boundary=None, length=None):
    length = length or (np.pi if boundary else TAU)
    grid = ef.PatchGrid([(0, length)] * ndim, patches, 3, ratio=0.05, periodic=not boundary)
    return ef.PatchScheme(cell, grid, ef.FluxCoupling(order), boundary=boundary)


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_order_with_a_full_tensor(ndim, order):
    k, errors = np.array([1, 2, -1])[:ndim], []
    for patches in 16, 32:
        one = scheme(Cell(TENSOR[:ndim, :ndim]), patches, ndim, order)
        y = one.initial_state(lambda *x: np.sin(sum(map(np.multiply, k, x))))
        errors.append(np.abs(one.rhs(0, y) + k @ TENSOR[:ndim, :ndim] @ k * y).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("order", [2, 4])
def test_every_kind_of_wall_is_of_second_order_or_better(order):
    """u = exp(−3.8t) sin(x + y), under the first two rows and columns of the tensor."""
    u, slope = "exp(-3.8*t)*sin(x + y)", "exp(-3.8*t)*cos(x + y)"
    walls = {
        "x-": ef.Dirichlet(u),
        "x+": ef.Neumann(slope),
        "y-": ef.Robin(2, 1, f"2*{u} - {slope}"),
        "y+": ef.Dirichlet(u),
    }
    errors = []
    for patches in 9, 17:
        one = scheme(Cell(TENSOR[:2, :2]), patches, 2, order, walls, 2)
        run = one.simulate("sin(x + y)", 0.2, rtol=1e-7)
        errors.append(np.abs(run.micro[1] - np.exp(-0.76) * np.sin(sum(one.grid.coords))).max())
    assert np.log2(errors[0] / errors[1]) > (1.8, 3)[order > 2]


@pytest.mark.parametrize(
    ("wall", "rates"),
    [(ef.Dirichlet(0), [2, 5, 5, 8]), (ef.Neumann(0), [0, 1, 1, 2]), (ef.NoFlux(), [0, 1, 1, 2])],
)
def test_a_plates_spectrum_has_no_checkerboard(wall, rates):
    found = ef.spectrum(scheme(Cell(), 11, 2, 4, wall))
    assert_allclose(-found.eigenvalues[:4], rates, rtol=1e-2, atol=1e-10)
    assert found.stable
    assert not len(found.fast)
    assert found.mode(0).shape == (1, 3, 3, 11, 11)


def test_a_closed_wall_stops_a_drift_and_keeps_the_total():
    one = scheme(Cell(drift=1.0), 17, boundary=ef.NoFlux(), length=2)
    settled = 2 * np.exp(one.grid.centers[0]) / np.expm1(2)
    assert_allclose(one.simulate(1, 20).macro[-1, 0], settled, rtol=1e-4)
    assert_allclose(ef.steady_state(one, 1).run.macro[0, 0], settled, rtol=1e-4)


@pytest.mark.parametrize("place", [0.5, 0.37, 0.613])
def test_two_materials_in_series_converge(place):
    walls = {"x-": ef.Dirichlet(0), "x+": ef.Dirichlet(1)}
    cell = Cell(lambda t, u, x: np.where(x < place, 1, 10))
    for patches in 16, 128:
        one = scheme(cell, patches, boundary=walls, length=1)
        x = one.grid.centers[0]
        exact = (np.minimum(x, place) + np.maximum(x - place, 0) / 10) / (0.1 + 0.9 * place)
        assert np.abs(one.simulate("x", 5, rtol=1e-3).macro[-1, 0] - exact).max() < 1.2 / patches
    with pytest.warns(ef.SimulationWarning, match="conductivity jumps"):
        ef.estimate_error(scheme(cell, boundary=walls, length=1), "x", 5, rtol=1e-2)


@pytest.mark.parametrize(("unit", "zero", "length"), [(1, 0, 1), (1e-9, 3e-5, 1e-6)])
def test_two_fields_in_any_units(unit, zero, length):
    def reaction(t, u, x):
        return np.array([(u[1] - zero) / unit, -unit * u[0]])

    rates = length**2 * np.array([1, 0.1])[:, None, None]
    one = scheme(Cell(rates, reaction, fields=("u", "v")), order=8, length=TAU * length)
    run = one.simulate({"u": lambda x: np.sin(x / length), "v": zero}, 2)
    expected = np.outer(expm(2 * np.array([[-1, 1], [-1, -0.1]]))[:, 0], run.macro[0, 0])
    assert_allclose((run.macro[1] - [[0], [zero]]) / [[1], [unit]], expected, atol=2e-5)
    assert run.stats["evaluations"] < 120


def test_implicit_steps_save_cell_solves():
    calls = []
    for method in "auto", "rk45":
        Cell.calls = 0
        run = scheme(Cell(), 64).simulate(np.sin, 1, method=method)
        calls.append(Cell.calls)
        assert_allclose(run.macro[1], run.macro[0] / np.e, atol=1e-5)
    assert calls[0] < calls[1] / 10


def test_a_large_3d_problem_is_solved_by_iteration():
    run = scheme(Cell(), 12, 3, 2).simulate("sin(x)", 1)
    rate = (np.sin(np.pi / 12) / (np.pi / 12)) ** 2
    assert_allclose(run.macro[1], np.exp(-rate) * run.macro[0], atol=3e-5)


def test_a_pulse_in_a_source_is_seen():
    run = scheme(Cell(reaction=lambda t, u, x: 200.0 * (0.613 < t < 0.618)), 8).simulate(0, 1)
    assert_allclose(run.macro[-1], 1, rtol=1e-4)


def test_an_event_and_a_continued_run():
    one = scheme(Cell(), order=8)
    top = np.sin(one.grid.centers[0]).max()
    half = one.simulate(np.sin, 2, stop_when=lambda t, u: u.max() - top / 2)
    assert half.t[-1] == pytest.approx(np.log(2), rel=2e-5)
    rest = one.simulate(half, 2, t_start=half.t[-1])
    assert_allclose(rest.macro[-1], half.macro[0] / np.e**2, atol=1e-5)


@pytest.mark.parametrize("method", ["auto", "chebyshev"])
def test_a_store_resumes_bit_for_bit(method, tmp_path, quick_disk):
    def stop(t, macro):
        assert t < 0.2

    one = scheme(Cell(lambda t, u, x, y: 1 + u), 11, 2, 2, ef.Dirichlet(0))
    options = {"save_at": [0, 0.1, 0.2], "checkpoint_every": 0, "method": method, "rtol": 1e-3}
    run = functools.partial(one.simulate, "sin(x)*sin(y)", 0.2, **options)
    with pytest.raises(AssertionError):
        run(store=tmp_path, callback=stop)
    assert_array_equal(run(store=tmp_path).micro, run().micro)


def test_the_estimate_and_a_diagram():
    one = scheme(Cell(), 9, boundary=ef.Dirichlet(0))
    true = one.simulate(np.sin, 1).macro[-1] - np.sin(one.grid.centers[0]) / np.e
    assert_allclose(ef.estimate_error(one, np.sin, 1), true, atol=np.abs(true).max() / 10)

    def family(p):
        return scheme(Cell(reaction=lambda t, u, x: p * (u - u**3)), 9, boundary=ef.Dirichlet(0))

    (point,) = ef.bifurcation_diagram(family, (0.5, 1.5), step=0.2).bifurcations
    assert point.parameter == pytest.approx(1, abs=1e-3)


def test_a_flux_up_the_gradient_is_not_silent():
    with pytest.warns(ef.SimulationWarning, match="up the gradient"):
        scheme(Cell(-1.0)).simulate(np.sin, 0.1)
    with pytest.raises(ValueError, match="needs FluxCoupling"):
        ef.PatchScheme(Cell(), scheme(Cell()).grid, ef.MidlineCoupling())


def test_a_source_between_the_patches_is_warned_of():
    one = scheme(Cell(reaction=lambda t, u, x: 10 * np.exp(-(((x - np.pi) / 0.05) ** 2)) - u))
    for analysis in lambda: one.simulate(np.sin, 1), lambda: ef.steady_state(one, 0):
        with pytest.warns(ef.SimulationWarning) as caught:
            analysis()
        assert "a source jumps" in str(caught[-1].message)


def test_a_thin_layer_at_a_closed_wall_is_warned_of():
    with pytest.warns(ef.SimulationWarning, match="do not resolve"):
        run = scheme(Cell(drift=40.0), 17, boundary=ef.NoFlux(), length=1).simulate(1, 0.2)
    assert run.macro[-1, 0, -1] < 0.9 * 40 * np.exp(40 * (run.grid.centers[0][-1] - 1))


@pytest.mark.parametrize("wall", [ef.Dirichlet(380), ef.Neumann(50), ef.Robin(1, 0.1, 380)])
def test_a_start_that_does_not_match_a_wall_is_no_cause_for_alarm(wall):
    walls = {"x-": ef.Dirichlet(300), "x+": wall}
    one = scheme(Cell(), 17, boundary=walls, length=1)
    slope = (wall.value - 300 * wall.a) / (wall.a + wall.b)
    assert one.simulate(300, 0.05).macro.max() > 305
    assert_allclose(one.simulate(300, 9).macro[-1, 0], 300 + slope * one.grid.centers[0], atol=1e-3)
