"""t_start, max_step, breaks, events and callbacks, for every kind of simulator and method.

Diffusion leaves the mean alone, so the references are solutions of plain ODEs. A small wave is
added where the stiff methods are to have work to do.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TAU, EulerBox, Reaction, diffusion

import eqfree as ef
from microsims import LatticePDE

GRID = ef.PatchGrid([(0, TAU)], 6, 5, ratio=0.4)
SMALL = ef.PatchGrid([(0, TAU)], 6, 5, ratio=0.01)


class Midpoint(ef.Solver):
    order = 2

    def step(self, system, t, y, dt, memory):
        return y + dt * system.rate(t + dt / 2, y + dt / 2 * system.rate(t, y))


class Forced(EulerBox):
    def __init__(self, source, courant=0.01):
        self.source, self.courant = source, courant

    def advance(self, state, edges, t, dt, patches):
        u = edges.values
        u[:, 1:-1] += dt * diffusion(u, patches.dx)
        return {"u": u + dt * self.source(t, state["u"])}


RATE_CASES = [
    *((GRID, m) for m in ("auto", "rk4", "chebyshev", "RK45", "BDF", "LSODA", Midpoint())),
    *((SMALL, m) for m in ("auto", "projective2", "projective4", "Radau")),
]
rates = pytest.mark.parametrize(("grid", "method"), RATE_CASES)


def pulse(t, u):
    return 100.0 * (5 <= t < 5.01)


def logistic(t, u):
    return u * (1 - u)


@rates
@pytest.mark.parametrize("start", [-3.0, 1e6])
def test_a_forced_run_split_in_two_equals_the_exact_whole(grid, method, start):
    scheme = ef.PatchScheme(Reaction(lambda t, u: np.cos(t) - u), grid)
    options = {"method": method, "rtol": 1e-6}
    first = scheme.simulate("1 + sin(x)", start + 0.7, t_start=start, **options)
    second = scheme.simulate(first, start + 2, t_start=first.t[-1], **options)

    def forced(t):
        return (np.cos(t) + np.sin(t)) / 2

    assert_array_equal(second.t, [start + 0.7, start + 2])
    exact = forced(start + 2) + (1 - forced(start)) / np.e**2
    assert_allclose(second.macro[-1].mean(), exact, atol=2e-5)


def test_a_compiled_rate_and_moving_walls_see_the_same_clock():
    scheme = ef.PatchScheme(LatticePDE("laplace(u) + cos(t)"), GRID)
    run = scheme.simulate(0, 12, t_start=10, dt=1e-3)  # enough steps for the compiled loop
    assert_allclose(run.macro[-1], np.sin(12) - np.sin(10), atol=1e-10)
    rod = ef.PatchGrid([(0, 1)], 5, 5, ratio=0.3, periodic=False)
    scheme = ef.PatchScheme(Reaction(), rod, boundary=ef.Dirichlet("2*t + x^2"))
    run = scheme.simulate("20 + x^2", 10.1, t_start=10, rtol=1e-9)
    assert_allclose(run.macro[-1, 0], 20.2 + rod.centers[0] ** 2, atol=1e-7)


def test_own_steps_split_in_two_equal_the_whole():
    scheme = ef.PatchScheme(Forced(lambda t, u: np.cos(t)), GRID)
    whole = scheme.simulate(np.sin, 4, t_start=3, save_at=[3.5, 4])
    half = scheme.simulate(np.sin, 3.5, t_start=3)
    rest = scheme.simulate(half, 4, t_start=half.t[-1])
    assert_allclose(rest.macro[-1], whole.macro[-1], atol=1e-13)
    assert_allclose(whole.macro[-1].mean(), np.sin(4) - np.sin(3), atol=whole.stats["dt"])


@rates
def test_breaks_make_a_pulse_exact(grid, method):
    scheme = ef.PatchScheme(Reaction(pulse), grid)
    options = {"method": method, "save_at": [5, 5.005, 6]}
    run = scheme.simulate("1 + sin(x)", 6, t_start=4, breaks=[5.01, -1, 5, 99], **options)
    assert_allclose(run.macro.mean(axis=(1, 2)), [1, 1.5, 2], rtol=3e-5)


@pytest.mark.parametrize("method", ["auto", "BDF", Midpoint()])
def test_max_step_finds_a_pulse(method):
    scheme = ef.PatchScheme(Reaction(lambda t, u: np.exp(-(((t - 0.7) / 0.005) ** 2))), GRID)
    run = scheme.simulate(1, 1, max_step=0.005, method=method, rtol=1e-7)
    assert run.stats["steps"] >= 200
    assert_allclose(run.macro[-1] - 1, 0.005 * np.pi**0.5, rtol=1e-3)


@pytest.mark.parametrize(("grid", "method"), [(GRID, "direct"), (SMALL, "projective2")])
def test_own_steps_take_a_break_at_the_nearest_step(grid, method):
    scheme = ef.PatchScheme(Forced(lambda t, u: 1.0 * (0.3 < t <= 0.4), 0.1), grid)
    run = scheme.simulate(1, 1, breaks=[0.3, 0.4], max_step=0.05, method=method)
    dt = run.stats["dt"]
    assert_allclose(run.macro[-1], 1 + (round(0.4 / dt) - round(0.3 / dt)) * dt, rtol=1e-10)
    assert method == "direct" or run.stats["leaps"] >= 19


@rates
def test_an_event_is_located_to_the_tolerance(grid, method):
    scheme, seen = ef.PatchScheme(Reaction(logistic), grid), []
    run = scheme.simulate(
        "0.1 + 1e-4*sin(x)",
        20,
        t_start=1,
        save_at=[1, 2, 20],
        method=method,
        rtol=1e-6,
        stop_when=lambda t, macro: macro.mean() - 0.5,
        callback=lambda t, macro: seen.append((t, macro)),
    )
    assert run.stats["stopped"]
    assert_allclose(run.t, [1, 2, 1 + np.log(9)], rtol=1e-5)
    assert 0 <= run.macro[-1].mean() - 0.5 < 1e-7
    assert_array_equal([t for t, _ in seen], run.t)
    assert_array_equal([macro for _, macro in seen], run.macro)


def test_own_steps_stop_at_the_first_step_beyond_the_event():
    scheme = ef.PatchScheme(Forced(logistic), GRID)
    run = scheme.simulate(0.1, 20, stop_when=lambda t, macro: 0.5 - macro.max())
    u, steps, dt = 0.1, 0, run.stats["dt"]
    while u < 0.5:
        u, steps = u + dt * u * (1 - u), steps + 1
    assert_allclose([run.t[-1], run.macro[-1].max()], [steps * dt, u], rtol=1e-12)


def test_an_event_within_a_leap_is_located():
    scheme = ef.PatchScheme(Forced(logistic, 0.2), SMALL)
    run = scheme.simulate(0.1, 20, method="projective2", stop_when=lambda t, u: u.max() - 0.5)
    assert run.stats["leaps"]
    error = np.abs(scheme.simulate(0.1, np.log(9), method="projective2").macro[-1] - 0.5).max()
    assert abs(run.t[-1] - np.log(9)) < 2 * error / 0.25  # the solution's error, over its slope
    assert 0 <= run.macro[-1].max() - 0.5 < run.stats["dt"]


def test_a_condition_that_never_changes_sign_changes_nothing():
    scheme = ef.PatchScheme(Reaction(logistic), SMALL)
    watched = scheme.simulate("0.5 + sin(x)/4", 1, stop_when=lambda t, macro: t)  # zero at first
    assert watched.stats["stopped"] is False
    assert_array_equal(watched.micro, scheme.simulate("0.5 + sin(x)/4", 1).micro)


def test_a_run_that_is_over_before_its_method_is_needed_gives_no_warning():
    assert ef.PatchScheme(Reaction(), SMALL).simulate(1, 1, method="projective2").stats["steps"] < 8


def test_an_event_at_a_saving_time_is_saved_once():
    scheme = ef.PatchScheme(Reaction(), GRID)
    run = scheme.simulate(1, 2, save_at=[0, 1, 2], stop_when=lambda t, macro: t - 1)
    assert_array_equal(run.t, [0, 1])


def test_a_model_has_the_clock_and_events_too():
    model = ef.slow_manifold("laplace(u) + alpha*u", dim=1, subgrid=1, order=2)
    system = model.on_grid([(0, 1)], 4, parameters={"alpha": 1})
    run = system.simulate(1, 9, t_start=5, stop_when=lambda t, macro: macro.max() - 2)
    assert_allclose(run.t, [5, 5 + np.log(2)], rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", Midpoint()])
def test_a_store_resumes_between_breaks_and_stays_stopped(method, tmp_path, quick_disk):
    def run(level=1.75, **more):
        scheme = ef.PatchScheme(Reaction(pulse), ef.PatchGrid([(0, TAU)], 6, 3, ratio=0.4))
        clock = {"t_start": 4, "save_at": [4, 5, 5.005, 6], "breaks": [5, 5.01], "method": method}
        stop = {"stop_when": lambda t, macro: macro.mean() - level}
        return scheme.simulate("1 + sin(x)", 6, **clock | stop | more)

    def fail(t, macro):
        if t > 5:
            raise OSError

    stored = {"store": tmp_path / "run", "checkpoint_every": 0}
    with pytest.raises(OSError, match=r"^$"):
        run(callback=fail, **stored)
    seen, whole = [], run()
    assert_allclose(whole.t[-1], 5.0075)
    for _ in range(2):
        assert_array_equal(run(callback=lambda t, u: seen.append(t), **stored).micro, whole.micro)
    assert seen == list(whole.t[2:])
    assert ef.load(stored["store"]).stats["stopped"]
    for other in ({"level": 1.8}, {"breaks": [5]}, {"max_step": 1}):
        with pytest.raises(ValueError, match="other settings"):
            run(**other, **stored)


def test_the_analyses_follow_the_clock():
    grids = [ef.PatchGrid([(0, TAU)], n, 3, dx=TAU / 64) for n in (8, 16)]
    schemes = [ef.PatchScheme(Reaction(lambda t, u: -u * (t < 0)), grid) for grid in grids]
    rate = (2 * np.sin(np.pi / 64) / (TAU / 64)) ** 2
    exact = np.exp(-rate - 0.5) * np.sin(grids[0].centers[0])
    clock = {"t_start": -0.5, "breaks": [0]}
    error = schemes[0].simulate(np.sin, 0.5, rtol=1e-9, **clock).macro[-1] - exact
    estimate = ef.estimate_error(schemes[0], np.sin, 0.5, **clock)
    assert_allclose(estimate, error, rtol=0.15)
    assert_allclose(ef.convergence(schemes, np.sin, 0.5, **clock).errors[0], error.max(), rtol=1e-3)
    stopped = ef.estimate_error(schemes[0], np.sin, 9, stop_when=lambda t, u: t - 0.5, **clock)
    assert_allclose(stopped, error, rtol=0.15)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"t_start": 2}, ValueError, "not a duration"),
        ({"t_start": np.nan}, ValueError, "t_start"),
        ({"t_start": 0.5, "save_at": [0, 1]}, ValueError, "between 0.5 and t_end=1"),
        ({"max_step": 0}, ValueError, "max_step"),
        ({"max_step": 1e-13}, ValueError, "Check t_end and max_step"),
        ({"breaks": [np.nan]}, ValueError, "breaks"),
        ({"stop_when": 1}, TypeError, r"stop_when must be a function f\(t, macro\)"),
        ({"callback": lambda t: 0}, TypeError, r"callback .* takes \(t\)"),
        ({"stop_when": lambda t, u: u.max() > 2}, TypeError, r"write macro.max\(\) - 2"),
        ({"stop_when": lambda t, u: u}, TypeError, "one number"),
        ({"stop_when": lambda t, u: np.nan}, ValueError, "NaN at t = 0"),
    ],
)
def test_a_bad_option_is_refused_and_leaves_no_store(options, error, message, tmp_path):
    with pytest.raises(error, match=message):
        ef.PatchScheme(Reaction(), GRID).simulate(1, 1, store=tmp_path / "run", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("start", "width"), [(0, 1e-9), (1e9, 1e-6)])
def test_breaks_may_be_very_close(start, width):
    on, off = start + 1, start + 1 + width
    scheme = ef.PatchScheme(Reaction(lambda t, u: (on < t < off) / (off - on)), GRID)
    run = scheme.simulate(0, start + 2, t_start=start, breaks=[on, off], max_step=np.inf)
    assert_allclose(run.macro[-1], 1, rtol=1e-6)


def test_two_breaks_within_one_own_step_are_warned_of():
    with pytest.warns(ef.SimulationWarning, match="between them is lost"):
        ef.PatchScheme(EulerBox(), GRID).simulate(1, 1, breaks=[0.5, 0.5 + 1e-6])


def test_a_step_of_the_simulators_own_cannot_be_shortened():
    with pytest.raises(ValueError, match="cannot be divided"):
        ef.PatchScheme(EulerBox(), GRID).simulate(1, 1, max_step=1e-9)
