"""Users' own solvers and tableaux."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.integrate import DOP853, RK45
from scipy.sparse.linalg import spsolve
from support import TAU, EulerBox, Reaction

import eqfree as ef

GRID = ef.PatchGrid([(0, TAU)], 4, 3, ratio=1)
SCHEME = ef.PatchScheme(Reaction(lambda t, u: np.cos(t) * u**2), GRID, ef.ElementCoupling())
EXACT = 1 / (2 - np.sin(1))  # of u' = u² cos t, from ½


class Euler(ef.Solver):
    order = 1

    def step(self, system, t, y, dt, memory):
        y += dt * system.rate(t, y)  # it may be changed in place
        return y


class Rosenbrock(ef.Solver):
    order = 1

    def step(self, system, t, y, dt, memory):
        matrix = sparse.eye_array(len(y), format="csc") - dt * system.jacobian(t, y)
        return y + dt * spsolve(matrix, system.rate(t, y))


class Heun(ef.Solver):
    order = 2

    def step(self, system, t, y, dt, memory):
        first = system.rate(t, y)
        second = system.rate(t + dt, y + dt * first)
        return y + dt / 2 * (first + second), dt / 2 * (second - first)


class Adams(ef.Solver):
    order = 2

    def init(self, system, t, y):
        return {"slope": system.rate(t, y), "dt": 1.0, "unused": None}

    def step(self, system, t, y, dt, memory):
        slope = system.rate(t, y)
        change = dt * slope + dt**2 / 2 * (slope - memory["slope"]) / memory["dt"]
        memory["slope"][:], memory["dt"] = slope, dt
        return y + change


CLASSICAL = ef.RungeKutta([[], [0.5], [0, 0.5], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6], 4)
FIFTH = ef.RungeKutta(RK45.A, RK45.B, 5, np.append(RK45.B, 0) + RK45.E)
EIGHTH = ef.RungeKutta(DOP853.A, DOP853.B, 8, np.append(DOP853.B, 0) - DOP853.E5)
SOLVERS = [Euler(), Rosenbrock(), Heun(), Adams(), CLASSICAL]


def error(method, **options):
    return np.abs(SCHEME.simulate(0.5, 1, method=method, **options).macro[-1] - EXACT).max()


@pytest.mark.parametrize("solver", SOLVERS)
def test_fixed_steps_converge_at_the_declared_order(solver):
    order = np.log2(error(solver, dt=1 / 64) / error(solver, dt=1 / 128))
    assert order == pytest.approx(solver.order, abs=0.1)


@pytest.mark.parametrize("solver", [Euler(), Heun(), Adams(), CLASSICAL, FIFTH, EIGHTH])
def test_adaptive_steps_follow_the_tolerance(solver):
    assert error(solver, rtol=1e-4) < 10 * 1e-4 * EXACT


def test_a_copy_of_dormand_prince_takes_the_steps_of_rk45():
    ours, copy = (SCHEME.simulate("sin(x)/2", 3, method=m, rtol=1e-10) for m in ("rk45", FIFTH))
    assert [copy.stats[k] for k in ("steps", "evaluations")] == [
        ours.stats[k] for k in ("steps", "evaluations")
    ]
    assert_allclose(copy.micro, ours.micro, atol=1e-13)


def test_evaluations_are_counted():
    few, more = (SCHEME.simulate(0.5, t, method=Heun(), dt=0.1).stats for t in (1, 2))
    assert (few["method"], few["steps"], more["steps"]) == ("Heun", 10, 20)
    assert more["evaluations"] - few["evaluations"] == 2 * 10


def test_a_store_keeps_the_solvers_memory(tmp_path):
    def fail(t, macro):
        assert t < 1

    options = {"method": Adams(), "save_at": [0, 0.5, 1], "checkpoint_every": 0}
    with pytest.raises(AssertionError):
        SCHEME.simulate("sin(x)/2", 1, store=tmp_path, callback=fail, **options)
    resumed = SCHEME.simulate("sin(x)/2", 1, store=tmp_path, **options)
    assert_array_equal(resumed.micro, SCHEME.simulate("sin(x)/2", 1, **options).micro)
    with pytest.raises(ValueError, match="method was 'Adams'"):
        SCHEME.simulate("sin(x)/2", 1, store=tmp_path, **options | {"method": Heun()})


def test_an_unstable_fixed_step_is_an_error_long_before_it_overflows():
    scheme = ef.PatchScheme(Reaction(), GRID, ef.ElementCoupling())
    limit, zigzag = GRID.dx[0] ** 2 / 2, "1 + 0.01*sin(2*x)"
    assert np.ptp(scheme.simulate(zigzag, 60 * limit, method=Euler(), dt=0.9 * limit).macro) < 0.03
    with pytest.raises(ef.SimulationError, match="shorter dt"):
        scheme.simulate(zigzag, 60 * limit, method=Euler(), dt=1.1 * limit)


@pytest.mark.parametrize("source", [lambda t: t > 0.7, lambda t: (1 + np.tanh(50 * t - 35)) / 2])
@pytest.mark.parametrize("solver", [Adams(), Euler()])
def test_a_change_late_in_a_step_is_seen(solver, source):
    scheme = ef.PatchScheme(Reaction(lambda t, u: source(t)), GRID, ef.ElementCoupling())
    assert_allclose(scheme.simulate(1, 1, method=solver, rtol=1e-4).macro[-1], 1.3, rtol=1e-3)


def test_an_estimate_that_is_blind_to_forcing_is_not_used():
    pair = ef.RungeKutta(CLASSICAL.a, CLASSICAL.b, 4, [1 / 6, 1 / 3, 1 / 3, 0, 1 / 6])
    scheme = ef.PatchScheme(Reaction(lambda t, u: np.cos(30 * t)), GRID, ef.ElementCoupling())
    assert_allclose(scheme.simulate(1, 1, method=pair).macro[-1], 1 + np.sin(30) / 30, atol=1e-4)


def test_a_start_from_rest_is_no_instability():
    scheme = ef.PatchScheme(Reaction(lambda t, u: t), GRID, ef.ElementCoupling())
    assert_allclose(scheme.simulate(0, 1, method=Rosenbrock(), dt=0.1).macro[-1], 0.45)


def solver(**members):
    return type("Own", (Euler,), members)()


@pytest.mark.parametrize(
    ("make", "kind", "message"),
    [
        (lambda: Euler, TypeError, r"Call it: Euler\(...\)"),
        (lambda: solver(order=None), TypeError, "Own.order"),
        (lambda: solver(step=lambda *_: None), TypeError, "result of Own.step"),
        (lambda: solver(step=lambda *_: np.ones(3)), ValueError, "that of y"),
        (lambda: solver(init=lambda *_: None), TypeError, "must return a dict"),
        (lambda: solver(init=lambda *_: {"past": []}), TypeError, r"memory\['past'\]"),
        (lambda: ef.RungeKutta([[], [1]], [0.5, 0.5], 3), ValueError, "has order 2"),
        (lambda: ef.RungeKutta([[0.5]], [1], 2), ValueError, "implicit"),
        (lambda: ef.RungeKutta([[1]], [0.5, 0.5], 2), ValueError, "a row for each"),
        (lambda: ef.RungeKutta([[], [1]], [0.5, 0.5], 2, [0.5, -0.5]), ValueError, "sum to 1"),
    ],
)
def test_a_faulty_solver_is_refused(make, kind, message):
    with pytest.raises(kind, match=message):
        SCHEME.simulate(0.5, 1, method=make())


def test_a_solver_cannot_step_a_simulator_that_takes_its_own_steps():
    with pytest.raises(ValueError, match="method=Euler is for a rate"):
        ef.PatchScheme(EulerBox(), GRID).simulate(1, 1, method=Euler())
