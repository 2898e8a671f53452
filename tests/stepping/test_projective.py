"""Projective integration with no patches."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import eqfree as ef

EPS, START, SPAN = 1e-4, [1, 0], (0, 6)
MAPS = {"restrict": lambda u: u[:1], "lift": lambda x: [x[0], 0.5]}
LENGTH = {"burst_length": 15 * EPS}


def enzyme(t, u):
    x, y = u
    return np.array([-x + (x + 0.5) * y, (x - (x + 1) * y) / EPS])


def euler(t, u, duration):
    steps = max(1, round(duration / (0.4 * EPS)))
    states = [u]
    for _ in range(steps):
        states.append(states[-1] + duration / steps * enzyme(t, states[-1]))
    return np.linspace(t, t + duration, steps + 1), np.array(states)


def forced(t):
    """The slow solution of x' = −x + cos t + sin t, εy' = x − y."""
    return np.array([np.sin(t), (np.sin(t) - EPS * np.cos(t)) / (1 + EPS**2)])


def exact_burst(t, u, duration, count=17):
    times = np.linspace(t, t + duration, count)
    x, y = u - forced(t)
    slow, fast = np.exp(t - times), np.exp((t - times) / EPS)
    free = [x * slow, x / (1 - EPS) * (slow - fast) + y * fast]
    return times, (forced(times) + free).T


@functools.cache
def reference():
    return solve_ivp(enzyme, SPAN, START, "Radau", dense_output=True, rtol=1e-9, atol=1e-12).sol


@functools.cache
def rk45_evaluations():
    """A lower bound, from short stretches: each is as stiff as the least stiff of its third."""
    return sum(40 * solve_ivp(enzyme, (0, 0.05), reference()(t)).nfev for t in (2, 4, 6))


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"order": 4}], ids=str)
def test_enzyme_kinetics_meet_the_tolerance_in_a_fiftieth_of_the_evaluations(options):
    calls = []
    result = ef.projective(lambda t, u: calls.append(t) or enzyme(t, u), START, SPAN, **options)
    assert (result.success, result.status, result.t[0], result.t[-1]) == (True, 0, 0, 6)
    assert_allclose(result.y, reference()(result.t), rtol=1e-3, atol=1e-9)
    assert 50 * result.nfev == 50 * len(calls) < rk45_evaluations()
    assert 0 <= min(calls) <= max(calls) <= 6


def test_a_tight_tolerance_holds_between_steps_and_in_the_transient():
    times = np.append([0, 5e-5, 2e-4], np.linspace(0.01, 6, 200))
    result = ef.projective(enzyme, START, SPAN, t_eval=times, rtol=1e-6, atol=1e-9)
    assert_array_equal(result.t, times)
    assert_allclose(result.y, reference()(times), rtol=1e-6)


def test_steps_stay_long_near_the_accuracy_of_the_bursts():
    result = ef.projective(enzyme, START, (0, 0.5), t_eval=[0.2, 0.5], rtol=1e-8)
    assert_allclose(result.y, reference()(result.t), rtol=1e-8)
    assert result.nfev < rk45_evaluations() / 12  # its share of the whole run


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kind", ["rate", "burst"])
def test_fixed_steps_have_their_order(order, kind):
    if kind == "rate":
        run, end = functools.partial(ef.projective, enzyme, START, (0, 4)), reference()(4)
    else:
        run = functools.partial(ef.projective, exact_burst, forced(0), (0, 2), **LENGTH)
        end = forced(2)
    coarse, fine = (abs(run(order=order, dt=dt).y[:, -1] - end).max() for dt in (0.25, 0.125))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(
    "burst",
    [
        exact_burst,
        lambda t, u, duration: exact_burst(t, u, duration, count=2),
        lambda t, u, duration: [part.T for part in exact_burst(t, u, duration)],
        lambda t, u, duration: [part.T for part in exact_burst(t, u, duration, count=2)],
        lambda *arguments: exact_burst(*arguments),
    ],
    ids=["rows", "ends", "columns", "ends by column", "no signature"],
)
def test_a_burst_is_read_in_any_form(burst):
    times = np.array([1, 1 + EPS, 1.5, 3])
    result = ef.projective(burst, forced(1) + np.array([0, 1]), (1, 3), t_eval=times, **LENGTH)
    expected = forced(times) + np.outer([0, 1], np.exp((1 - times) / EPS))
    assert_allclose(result.y, expected, rtol=1e-3)


def test_scipy_can_make_the_bursts():
    def burst(t, u, duration):
        return solve_ivp(enzyme, (t, t + duration), u, rtol=1e-8, atol=1e-10)

    for function in burst, enzyme:
        result = ef.projective(function, START, (0, 0.3), t_eval=[0.3], **LENGTH)
        assert_allclose(result.y[:, 0], reference()(0.3), rtol=1e-3)


@pytest.mark.parametrize(("function", "options"), [(enzyme, {}), (euler, LENGTH)])
def test_a_backward_run_follows_the_slow_manifold(function, options):
    """To order ε, y = x/(x + 1) and x' = −y/2, so x + log x + t/2 is constant."""
    result = ef.projective(function, [0.2, 0.2 / 1.2], (0, -4), t_eval=[0, -1, -4], **options)
    x, y = result.y
    assert_allclose(y, x / (x + 1), rtol=2 * EPS)
    assert_allclose(x + np.log(x) + result.t / 2, 0.2 + np.log(0.2), atol=1e-3)


@pytest.mark.parametrize(("function", "options"), [(enzyme, {}), (euler, LENGTH)])
@pytest.mark.parametrize("end", [4, -1])
def test_restrict_and_lift_give_the_macroscale(function, options, end):
    result = ef.projective(function, [1], (0, end), **MAPS, **options)
    (x,) = result.y
    assert_allclose(x + np.log(x) + result.t / 2, 1, atol=1e-3)


@pytest.mark.parametrize(("units", "second"), [([1e-9, 1e20], 1e-12), ([1e12, 1e-15], 1e7)])
def test_units_do_not_matter(units, second):
    def rate(t, u):
        return enzyme(t, u / units) * units / second

    result = ef.projective(rate, [units[0], 0], (0, 6 * second))
    assert_allclose(result.y.T / units, reference()(result.t / second).T, rtol=1e-3, atol=1e-9)
    assert result.nfev < 2000


def test_plain_steps_cross_the_jump_of_a_relaxation_oscillation():
    """On its slow branches log|x| − x²/2 − t is constant, and it jumps from 1 to −2."""
    result = ef.projective(
        lambda t, u: [u[1], ((1 - u[0] ** 2) * u[1] - u[0]) / 1e-6], [2, 0], (0, 1.3)
    )
    x, jump = result.y[0, -1], 1.5 - np.log(2)
    assert x < 0
    assert np.log(-x / 2) - x**2 / 2 + 2 == pytest.approx(1.3 - jump, abs=2e-3)


@pytest.mark.parametrize(("function", "options"), [(enzyme, {}), (euler, LENGTH)])
def test_the_slopes_and_bursts_are_returned(function, options):
    result = ef.projective(function, START, (0, 1), keep_bursts=True, **options)
    x = reference()(result.t_slopes)[0]
    assert_allclose(result.slopes[0], -x / (x + 1) / 2, rtol=5e-3)
    assert len(result.bursts) > len(x) > 2
    for times, states in result.bursts:
        assert states.shape == (2, len(times))
        assert np.ptp(times) < 20 * EPS


def test_an_empty_span_returns_the_start():
    assert_array_equal(ef.projective(enzyme, START, (2, 2)).y, [[1], [0]])


def test_with_no_gap_it_warns_and_is_still_right():
    with pytest.warns(ef.SimulationWarning, match="no spectral gap") as caught:
        result = ef.projective(lambda t, y: -y, 1, (0, 3))
    assert caught[0].filename == __file__
    assert_allclose(result.y[0], np.exp(-result.t), rtol=1e-3)


def three_scales(t, u):
    return [-u[0], 15 * (u[0] - u[1]), 1e5 * (u[0] - u[2])]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((three_scales, [1, 15 / 14, 1], (0, -2)), {}, "backward run is unstable"),
        ((enzyme, [0.2, 0.5], (0, -1)), {}, "not on the slow manifold"),
        ((enzyme, [0.5], (0, 1)), MAPS | {"rtol": 1e-6}, "after a lift shifts"),
        ((exact_burst, forced(1), (1, 3)), {"burst_length": 0.1, "rtol": 1e-2}, "bursts' own"),
    ],
)
def test_a_doubtful_run_warns(arguments, options, message):
    with pytest.raises(ef.SimulationWarning, match=message):
        ef.projective(*arguments, **options)


def broken(t, u, duration):
    times, states = exact_burst(t, u, duration)
    return times, states * (np.nan if t > 1 else 1)


@pytest.mark.filterwarnings("ignore::eqfree.SimulationWarning")
@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((lambda t, y: -y, 1, (0, -3)), {}, "no spectral gap"),
        ((euler, START, SPAN), {"burst_length": EPS / 10}, "too short to damp"),
        ((euler, START, SPAN), {"burst_length": EPS, "dt": 0.5}, "too short to damp"),
        ((three_scales, [1, 1, 1], SPAN), {"dt": 0.25}, "shorter step than dt"),
        (
            (lambda t, u: [-(u[0] ** 2), -1e6 * u[1]], [1, 0], (0, -2)),
            {"dt": 0.1},
            "backward run is unstable",
        ),
        ((broken, [0, 0], SPAN), LENGTH, "stops being finite"),
        ((broken, [0, 0], (2, 3)), LENGTH, "not finite"),
    ],
)
def test_a_run_that_cannot_go_on_says_why(arguments, options, message):
    with pytest.raises(ef.SimulationError, match=message) as caught:
        ef.projective(*arguments, **options)
    assert (caught.value.run.success, caught.value.run.status) == (False, -1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"burst": 3}, "must be a function"),
        ({"burst": lambda y: y}, "needs two arguments is a rate"),
        ({"burst": euler}, "needs burst_length"),
        ({"burst": lambda t, u, eps: enzyme(t, u)} | LENGTH, "The burst returns"),
        ({"burst": lambda t, u, duration=1e-3: euler(t, u, duration)}, "is a burst"),
        ({"burst": lambda t, u: u[:1]}, r"shape \(1,\), but must have \(2,\)"),
        ({"burst": lambda t, u: u * np.nan}, "not finite at the start"),
        ({"burst": lambda t, u, d: euler(0, u, d)} | LENGTH, "not from zero"),
        ({"burst": lambda t, u, d: euler(t, u, d / 9)} | LENGTH, r"end at t \+ duration"),
        ({"burst": lambda t, u, d: ([t, t + d], np.ones((2, 3)))} | LENGTH, "a row for each"),
        ({"burst": lambda t, u, d: ([t, t + d], np.ones((2, 2)))} | LENGTH, "cannot be told"),
        ({"y0": [[1, 0]]}, "y0 must be a vector"),
        ({"y0": [1, np.inf]}, "finite numbers"),
        ({"t_span": [0, 1, 2]}, "two finite times"),
        ({"t_eval": [2, 1]}, "same order"),
        ({"t_eval": [7]}, "within t_span"),
        ({"order": 3}, "2 or 4"),
        ({"rtol": 1}, "below 1"),
        ({"atol": [1, 2, 3]}, "atol must be"),
        ({"dt": -1}, "above zero"),
        ({"dt": 1e-3} | LENGTH, "must exceed burst_length"),
        ({"t_span": (1e12, 1e12 + 1)} | LENGTH, "lost in the rounding"),
        ({"lift": MAPS["lift"]}, "both restrict and lift"),
        (MAPS, "holds the macroscale variables"),
        (MAPS | {"y0": [1], "lift": lambda x: [2, 0]}, "must be y0"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ef.projective(**{"burst": enzyme, "y0": START, "t_span": SPAN} | changes)


def test_a_small_change_of_a_large_value_is_followed():
    def cooling(t, u):
        return np.array([300 - u[1], 1e5 * (u[0] - u[1])])

    excess = ef.projective(cooling, [300.1, 300.1], (0, 3)).y[0, -1] - 300
    assert abs(excess - 0.1 * np.exp(-3)) < 1e-3 * 0.7
