"""A simulator that breaks an assumption is caught, and one that keeps them all is not."""

import warnings

import numpy as np
import pytest
from boxes import Cell
from measurable import (
    Chain,
    LongJumps,
    Silent,
    fick,
    graded,
    measure,
    remembering,
    saturating,
)

import eqfree as ef

KINDS = {
    "random": lambda law, **options: Chain(
        law, noise=0.005 if options.get("traps") else 0.03, **options
    ),
    "deterministic": Chain,
    "no flux": Silent,
}


def caught(simulator):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        found = measure(simulator)
    for name in found.assumptions.failed:
        assert any(f'"{name}" fails' in str(one.message) for one in given)
    return found.assumptions.failed


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("law", "options", "assumption"),
    [
        (saturating, {}, "linear in the gradient"),
        (remembering, {"lag": 200}, "no memory"),
        (remembering, {"lag": 200, "hidden": np.zeros_like}, "no memory"),
        (fick, {"lag": 40, "traps": True}, "no memory"),
        (graded, {}, "same everywhere"),
    ],
    ids=["saturation", "slow field", "ageing", "traps", "graded"],
)
def test_a_broken_assumption_is_named(kind, law, options, assumption):
    assert assumption in caught(KINDS[kind](law, **options))


@pytest.mark.parametrize("kind", KINDS)
def test_a_hidden_field_that_is_quick_is_no_cause_for_alarm(kind):
    found = measure(KINDS[kind](remembering, lag=0.3))
    assert abs(found.diffusivity(0.5)[0] - 0.75) < 0.02


def test_superdiffusion_is_caught():
    assert "independent of size" in caught(LongJumps())


def test_a_source_that_is_not_reported_is_caught():
    leaking = Chain(fick, noise=0.03, lag=40, traps=True)
    advance = leaking.advance
    leaking.advance = lambda state, *more: advance((state[0], 0 * state[0], None), *more)
    assert "no hidden source" in caught(leaking)


def test_dependence_on_time_is_caught_and_a_run_says_so_again():
    with pytest.warns(ef.SimulationWarning, match="same everywhere"):
        found = measure(Cell(lambda t, u, x: 1 + t / 1e5))
    with pytest.warns(ef.SimulationWarning, match='"same everywhere" failed'):
        found.simulate(0.5, 1)


def test_a_code_for_one_size_is_measured_all_the_same():
    class Fixed(Chain):
        def lift(self, u, patches):
            assert u.shape[1] == 7
            return super().lift(u, patches)

    assert measure(Fixed(fick)).assumptions.skipped == ("independent of size",)


@pytest.mark.parametrize("noise", [0, 0.002])
def test_quick_traps_and_a_flux_in_the_wrong_units_are_caught(noise):
    class Doubled(Chain):
        def flux(self, state, patches):
            return 2 * super().flux(state, patches)

    assert "no hidden storage" in caught(Doubled(fick, noise, substeps=2))
    assert "no hidden storage" in caught(Chain(fick, noise, lag=0.6, traps=True, substeps=2))


def test_a_steep_rise_that_no_polynomial_follows_is_not_passed_off():
    def law(u, slope, v, x):
        return -slope * (1.5 + 0.5 * np.tanh((u - 0.4) / 0.03))

    with pytest.warns(ef.SimulationWarning):
        measure(Chain(law, noise=0.01), rtol=0.2)


def test_a_negative_diffusivity_is_named():
    with pytest.warns(ef.SimulationWarning, match="D is negative at u = 0"):
        measure(Cell(lambda t, u, x: u - 0.5))
