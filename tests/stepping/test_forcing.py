"""With no option set, no forcing is missed. Each pulse adds 1 to the mean, by its integral."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d
from stepping.test_clock import GRID, SMALL, Forced, Midpoint
from support import Reaction

import eqfree as ef
from eqfree.equations import Step, function_of
from eqfree.equations.switches import switches
from microsims import LatticePDE

ROD = ef.PatchGrid([(0, 3)], 8, 5, ratio=0.05, periodic=False)
METHODS = ["auto", "rk4", "chebyshev", "RK45", "BDF", "LSODA", Midpoint()]
PULSES = {
    "box": lambda t: 200.0 * (0.613 < t < 0.618),
    "bell": lambda t: np.exp(-(((t - 0.613) / 0.0015) ** 2)) / (0.0015 * np.pi**0.5),
    "small box on a wave": lambda t: 200.0 * (0.613 < t < 0.618) + 1e4 * np.cos(2 * np.pi * t),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_of_half_a_percent_in_a_users_rate_is_seen(name, method):
    scheme = ef.PatchScheme(Reaction(lambda t, u: PULSES[name](t)), GRID)
    run = scheme.simulate(0, 1, method=method)
    assert_allclose(run.macro[-1], 1, rtol=0.15 if "wave" in name else 1e-3)


def test_a_pulse_that_multiplies_a_field_which_starts_at_zero_is_seen():
    scheme = ef.PatchScheme(Reaction(lambda t, u: 1.0 * (t < 0.1) + u * PULSES["box"](t)), GRID)
    assert_allclose(scheme.simulate(0, 1).macro[-1], 0.1 * np.e, rtol=1e-4)


def test_the_rounding_of_a_smooth_wall_is_not_taken_for_jumps():
    times = []

    def wall(t, x):
        times.append(t)
        return 1 + t

    ef.PatchScheme(Reaction(lambda t, u: 1), ROD, boundary=ef.Dirichlet(wall)).simulate(1, 1e-4)
    assert len(times) < 2 * 3 * 300  # two walls; sampled before and after, and a short run


def test_a_pulse_that_waits_for_the_state_to_change_is_seen():
    scheme = ef.PatchScheme(Reaction(lambda t, u: 1 + 10 * (u > 2) * (7.31 < t < 7.41)), SMALL)
    assert_allclose(scheme.simulate(0, 10).macro[-1], 11, rtol=1e-3)


def test_such_a_pulse_beside_other_forcing_is_warned_of():
    def reaction(t, u):
        return 1 + 0.01 * t + 10 * (u > 2) * (7.31 < t < 7.41)

    scheme = ef.PatchScheme(Reaction(reaction), SMALL)
    with pytest.warns(ef.SimulationWarning, match=r"breaks=\[7.31, 7.41\]"):
        scheme.simulate(0, 10)
    assert_allclose(scheme.simulate(0, 10, breaks=[7.31, 7.41]).macro[-1], 11.5, rtol=1e-3)


@pytest.mark.parametrize("name", ["box", "bell"])
def test_leaps_do_not_pass_over_a_pulse(name):
    scheme = ef.PatchScheme(Forced(lambda t, u: PULSES[name](t), 0.2), SMALL)
    run = scheme.simulate(0, 1, method="projective2", rtol=1e-3)
    assert run.stats["leaps"]
    assert_allclose(run.macro[-1], 1, rtol=1e-2)


@pytest.mark.parametrize(
    "pulse",
    [
        "1e6*heaviside(t - 5)*heaviside(5 + 1e-6 - t)",
        "5e5*heaviside(1e-6 - abs(t - 5))",
        "exp(-((t - 5)/1e-6)^2)/(1e-6*sqrt(pi))",
        "1e5*heaviside(1e-6 - mod(t, 1))",
        "1e4*max(0, 1 - abs(t - 3.3)/1e-4)",
        "7.5e3*max(0, 1 - ((t - 3.317)/1e-4)^2)",
    ],
)
def test_a_typed_pulse_is_found_however_short(pulse):
    walls = {"x-": ef.Neumann(pulse), "x+": ef.Neumann(0)}
    lone = ef.PatchGrid([(0, 1)], 1, 5, ratio=0.5, periodic=False)
    run = ef.PatchScheme(Reaction(), lone, boundary=walls).simulate(0, 10)
    # The second-order wall gives the outermost interior points the weight 3/2.
    assert_allclose(run.micro[-1, 0, 1:-1, 0] @ [1.5, 1, 1.5] / 4, 1, rtol=1e-3)


def test_a_typed_equation_has_its_switches_found():
    simulator = LatticePDE(
        "laplace(u) + heaviside(t - a)*heaviside(a + w - t)/w", {"a": 5, "w": 1e-5}
    )
    assert_allclose(ef.PatchScheme(simulator, GRID).simulate(0, 10).macro[-1], 1, rtol=1e-6)


def test_switches_are_located_to_rounding():
    formula = function_of("x*floor(t^2) + heaviside(sin(t) + x)", ["t", "x"]).formula
    jumps, stops = switches(formula, Step("parameter", (), 0), {}, 0.5, 3.1)
    assert_allclose(jumps, np.sqrt(np.arange(1, 10)), rtol=1e-15)
    assert not stops


@pytest.mark.parametrize("method", ["auto", "projective4", "BDF"])
def test_no_function_is_called_outside_the_run(method):
    table = interp1d([2, 3], [0, 1])  # it raises beyond its ends
    wall = ef.Dirichlet(lambda t, x: table(t) + 0 * x)
    scheme = ef.PatchScheme(Reaction(lambda t, u: 1 + 0 * table(t)), ROD, boundary=wall)
    run = scheme.simulate("sin(pi*x/3)", 3, t_start=2, method=method, rtol=1e-3)
    wave = np.exp(-(np.pi**2) / 9) * np.sin(np.pi * ROD.centers[0] / 3)
    assert_allclose(run.macro[-1, 0], 1 + wave, atol=2e-3)


@pytest.mark.parametrize("kind", [Reaction, Forced])
def test_a_continued_run_warns_only_if_its_data_depend_on_the_time(kind):
    still, forced = (ef.PatchScheme(kind(f), GRID) for f in (lambda t, u: u, lambda t, u: t * u))
    first = still.simulate(1, 0.01)
    still.simulate(first, 0.01)
    forced.simulate(first, 0.02, t_start=0.01)
    with pytest.warns(ef.SimulationWarning, match="clock starts again at 0"):
        forced.simulate(first, 0.01)


def test_a_continued_run_matches_fields_by_name():
    one, other, third = (
        ef.PatchScheme(Reaction(fields=tuple(f)), GRID) for f in ("uv", "vu", "uw")
    )
    first = one.simulate({"u": 1, "v": 5}, 0.1)
    assert_allclose(other.simulate(first, 0.1).macro[-1, :, 0], [5, 1])
    with pytest.raises(ValueError, match="dict of arrays by name"):
        third.simulate(first, 0.1)
