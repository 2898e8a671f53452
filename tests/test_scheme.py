import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from support import TAU, Inert, Reaction, jacobian, toolbox_case, toolbox_names

import eqfree as ef
from microsims import GinzburgLandau

LINE = ef.PatchGrid([(0, TAU)], 8, 5, ratio=0.2)
PLANE = ef.PatchGrid([(0, TAU), (0, 3)], [6, 5], [5, 7], ratio=0.2)


class Burgers(ef.RateSimulator):
    def rate(self, t, u, patches):
        (dx,), left, mid, right = patches.dx, u[:, :-2], u[:, 1:-1], u[:, 2:]
        return (right - 2 * mid + left) / dx**2 - 30 * mid * (right - left) / (2 * dx)


@pytest.mark.parametrize("name", toolbox_names("run"))
def test_runs_agree_with_the_toolbox(name):
    case, grid, coupling = toolbox_case(name)
    if "burgers" in name:
        simulator, initial = Burgers(), lambda x: 0.3 * (1 + np.sin(x))
    else:
        simulator = GinzburgLandau(case["alpha"])
        initial = lambda x, y: 0.2 + 0.6 * np.sin(x) * np.cos(np.pi * y / 2)  # noqa: E731
    scheme = ef.PatchScheme(simulator, grid, coupling)
    expected = np.array(case["final"], float)
    known = np.isfinite(expected)
    shock = pytest.warns(ef.SimulationWarning, match="do not resolve")
    with shock if "burgers" in name else contextlib.nullcontext():
        run = scheme.simulate(initial, case["times"][1], rtol=1e-9, atol=1e-10)
    assert_allclose(run.micro[-1][known], expected[known], rtol=0, atol=1e-7)
    y = scheme.initial_state(initial)
    solved = solve_ivp(scheme.rhs, case["times"], y, rtol=1e-10, atol=1e-11)
    assert_allclose(solved.y[:, -1], expected[known], rtol=0, atol=1e-7)


def test_the_toolboxs_burgers_shock_deserves_its_warning():
    case, grid, _ = toolbox_case("run_1d_burgers_midline_order4")
    x, dx = np.linspace(0, TAU, 105, endpoint=False, retstep=True)

    def rate(t, u):
        left, right = np.roll(u, 1), np.roll(u, -1)
        return (left - 2 * u + right) / dx**2 - 15 * u * (right - left) / dx

    full = solve_ivp(rate, case["times"], 0.3 * (1 + np.sin(x)), rtol=1e-6).y[:, -1]
    error = np.array(case["final"][0][3]) - np.interp(grid.centers[0], x, full)
    assert np.abs(error).max() > 0.1 * np.ptp(full)


@pytest.mark.parametrize(
    ("order", "rates"),
    [
        (2, [0.503520, 1.007081, 1.014276, 1.517922, 2.028896]),
        (4, [0.583284, 1.166584, 1.339130, 1.922510, 2.678615]),
        (6, [0.604281, 1.208568, 1.511142, 2.115494, 3.022605]),
    ],
)
def test_the_spectrum_of_diffusion(order, rates):
    grid = ef.PatchGrid([(0, 8), (0, 8)], 4, 5, ratio=0.25)
    scheme = ef.PatchScheme(GinzburgLandau(0), grid, ef.CenterCoupling(order))
    found = np.sort(-np.linalg.eigvals(jacobian(scheme)).real)
    expected = [0, *np.repeat(rates, [4, 4, 2, 4, 1]), 41.372583]
    assert_allclose(found[:17], expected, rtol=0, atol=6e-7)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: ef.PatchGrid([(0, 1)], 4, 5), ValueError, "exactly one of ratio and dx"),
        (lambda: ef.PatchGrid([(0, 1)], 4, 5, ratio=0.1, dx=0.1), ValueError, "exactly one"),
        (lambda: ef.PatchGrid([(1, 0)], 4, 5, ratio=0.1), ValueError, "reversed.*a < b"),
        (lambda: ef.PatchGrid([(0, np.inf)], 4, 5, ratio=0.1), ValueError, "finite"),
        (lambda: ef.PatchGrid([(0, 1)] * 4, 4, 5, ratio=0.1), ValueError, "1D, 2D or 3D"),
        (lambda: ef.PatchGrid([(0, 1)], 4, 5, ratio=np.nan), ValueError, "ratio.*finite"),
        (lambda: ef.PatchGrid([(0, 1)], 4, 5, dx=-1), ValueError, "dx.*above zero"),
        (lambda: ef.PatchGrid([(0, 1)], 4, 5, dx=1), ValueError, "dx smaller"),
        (lambda: ef.PatchGrid([(0, 1)], 4.5, 5, dx=0.01), TypeError, "whole number"),
        (lambda: ef.PatchGrid([(0, 1)], [4, 4], 5, dx=0.01), ValueError, "one per axis"),
        (lambda: ef.PatchGrid([(0, 1)], 10**13, 5, ratio=0.1), MemoryError, "GB"),
        (lambda: ef.PatchScheme(Inert(), LINE, ef.MidlineCoupling(3)), ValueError, "Use 2 or 4"),
        (lambda: ef.MidlineCoupling("fourier"), ValueError, "spectral"),
        (lambda: ef.MidlineCoupling(gamma=np.nan), ValueError, "gamma.*finite"),
        (lambda: GinzburgLandau(np.inf), ValueError, "alpha.*finite"),
        (lambda: ef.PatchScheme(Inert(2), LINE), ValueError, "at least points=6"),
        (lambda: ef.PatchScheme(Inert, LINE), TypeError, "Call it"),
        (lambda: ef.PatchScheme(Inert(fields="uv"), LINE), TypeError, "tuple"),
        (lambda: ef.PatchScheme(Inert(), LINE, ef.ElementCoupling()), ValueError, "ratio=1"),
        (
            lambda: ef.PatchScheme(
                Inert(), ef.PatchGrid((0, 1), 4, 6, dx=0.01), ef.CenterCoupling()
            ),
            ValueError,
            "points=7, or EdgeCoupling",
        ),
        (lambda: ef.PatchScheme(Inert(), LINE).couple(np.ones((1, 8, 5))), ValueError, r"1, 5, 8"),
        (lambda: ef.PatchScheme(Inert(), LINE).rhs(0, np.ones(40)), ValueError, r"\(24,\)"),
        (lambda: ef.find_simulator("ginzberg-landau"), ValueError, "mean 'ginzburg-landau'"),
    ],
)
def test_an_impossible_set_up_names_the_fix(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize(
    ("initial", "error", "message"),
    [
        (lambda x, y: np.exp(1j * x), TypeError, "set dtype = complex"),
        (np.ones((6, 5)), ValueError, r"must have \(1, 5, 7, 6, 5\)"),
        (lambda x, y: np.ones(5), ValueError, "must broadcast"),
        (lambda x, y: (x, y), ValueError, "2 field"),
        ({"v": 1}, ValueError, "no field 'v'"),
        ({}, ValueError, "lacks the field 'u'"),
        (lambda x, y: np.where(x + 0 * y > 5, np.nan, 0), ValueError, r"'u' of patch \(5, 0\)"),
        (None, TypeError, "real numbers"),
    ],
)
def test_a_bad_initial_state_is_refused(initial, error, message):
    with pytest.raises(error, match=message):
        ef.PatchScheme(Inert(), PLANE).simulate(initial, 1)


def test_every_form_of_initial_state_gives_the_same_vector():
    scheme = ef.PatchScheme(Inert(fields=("a", "b")), PLANE)
    x, y = PLANE.coords
    u = np.stack(np.broadcast_arrays(np.sin(x) + y, 2.0))
    for initial in u, lambda x, y: (np.sin(x) + y, 2), {"b": 2, "a": u[0]}:
        assert_array_equal(scheme.initial_state(initial), u[:, 1:-1, 1:-1].ravel())


def test_integers_are_promoted():
    run = ef.PatchScheme(Reaction(lambda t, u: -u), LINE).simulate(np.ones(LINE.shape, int), 1)
    assert_allclose(run.macro[-1], np.exp(-1), rtol=1e-6)


def test_a_rate_of_the_wrong_shape_is_not_broadcast():
    class Flat(ef.RateSimulator):
        def rate(self, t, u, patches):
            return u[0, 1:-1]

    with pytest.raises(
        ValueError, match=r"Flat.rate has shape \(3, 8\), but must have \(1, 3, 8\)"
    ):
        ef.PatchScheme(Flat(), LINE).simulate(1, 1)


def test_a_simulator_may_spoil_its_input_and_reuse_its_output():
    class Careless(Reaction):
        buffer = np.empty((1, 3, 8))

        def rate(self, t, u, patches):
            assert u.flags.c_contiguous
            self.buffer[:] = super().rate(t, u, patches)
            u[:] = np.nan
            return self.buffer

    u = np.asfortranarray(np.sin(LINE.coords[0]))
    scheme = ef.PatchScheme(Careless(), LINE)
    expected = ef.PatchScheme(Reaction(), LINE).simulate(u, 0.2)
    assert_array_equal(scheme.simulate(u, 0.2).micro, expected.micro)
    assert_array_equal(u, np.sin(LINE.coords[0]))
    y = scheme.initial_state(u)
    first, second = scheme.rhs(0, y), scheme.rhs(0, 2 * y)
    assert_allclose(second, 2 * first)


def test_a_run_too_large_for_memory_is_refused_at_once():
    grid = ef.PatchGrid([(0, 1)] * 3, 10_000, 7, ratio=0.1)
    scheme = ef.PatchScheme(GinzburgLandau(1), grid)
    for call in lambda: scheme.simulate(0, 1), lambda: scheme.initial_state(0):
        with pytest.raises(MemoryError, match=r"GB.*fewer patches"):
            call()


def test_a_constant_expression_sets_every_field_but_a_list_of_expressions_is_refused():
    scheme = ef.PatchScheme(Reaction(fields=("u", "v")), LINE)
    assert_array_equal(scheme.initial_state("2^3"), np.full(48, 8))
    for initial in "sin(x)", ["sin(x)", 0]:
        with pytest.raises((TypeError, ValueError), match="a dict by field name"):
            scheme.initial_state(initial)


def test_a_scheme_shows_its_set_up():
    grid = ef.PatchGrid([(0, 1), (0, 2)], (6, 8), 5, ratio=0.5, periodic=(False, True))
    assert repr(ef.PatchScheme(GinzburgLandau(1), grid, boundary=ef.Neumann("y"))) == (
        "PatchScheme(GinzburgLandau(alpha=1.0), PatchGrid([(0, 1), (0, 2)], patches=(6, 8), "
        "points=5, ratio=0.5, dx=(0.0416667, 0.0625), periodic=(False, True)), "
        "MidlineCoupling(order=4, gamma=1.0), boundary=Neumann('y'))"
    )
