"""A run warns, once, when the patches miss something. Every other test shows that it is quiet."""

import numpy as np
import pytest
from support import TAU, EulerBox, Reaction

import eqfree as ef

RING = ef.PatchGrid([(0, TAU)], 16, 5, ratio=0.15)
ROD = ef.PatchGrid([(0, 1)], 12, 5, ratio=0.2, periodic=False)
WALLS = {"x-": ef.Dirichlet(0), "x+": ef.Dirichlet(1)}


class Medium(ef.RateSimulator):
    def __init__(self, diffusivity=np.ones_like, source=np.zeros_like):
        self.diffusivity, self.source = diffusivity, source

    def rate(self, t, u, patches):
        (x,), (dx,) = patches.coords, patches.dx
        flux = self.diffusivity(x[1:] - dx / 2) * np.diff(u, axis=1)
        return np.diff(flux, axis=1) / dx**2 + self.source(x[1:-1])


def warning(scheme, *arguments, **options):
    with pytest.warns(ef.SimulationWarning) as caught:
        scheme.simulate(*arguments, **options)
    (only,) = caught
    assert only.filename == __file__
    return str(only.message)


@pytest.mark.parametrize(("unit", "zero"), [(1, 0), (1e-9, 1e-4)])
def test_a_pinned_front(unit, zero):
    def bistable(t, u):
        u = (u - zero) / unit
        return unit * u * (1 - u) * (u - 0.25)

    def start(x):
        return zero + unit * (1 + np.tanh((25 - abs(x - 100)) / 8**0.5)) / 2

    scheme = ef.PatchScheme(Reaction(bistable), ef.PatchGrid([(0, 200)], 20, 5, dx=0.5))
    message = warning(scheme, start, 50)
    assert "do not resolve the solution: at t = 50" in message
    assert "centred at (75)" in message or "centred at (125)" in message
    with pytest.warns(ef.SimulationWarning, match="do not resolve"):
        ef.estimate_error(scheme, start, 50)


@pytest.mark.parametrize("simulator", [Reaction(), EulerBox(0.4)])
def test_a_narrow_start_that_has_since_spread(simulator):
    scheme = ef.PatchScheme(simulator, RING)
    assert "at t = 0 " in warning(scheme, "exp(-((x - 3)/0.1)^2)", 1)


def test_a_front_that_is_barely_resolved_and_travels_far():
    """It is as wide as the spacing, and its true speed is 1/√8."""
    scheme = ef.PatchScheme(
        Reaction(lambda t, u: u * (1 - u) * (u - 0.25)),
        ef.PatchGrid([(0, 192)], 64, 3, dx=0.5),
        ef.MidlineCoupling(2),
    )
    with pytest.warns(ef.SimulationWarning, match="do not resolve"):
        run = scheme.simulate("(1 + tanh((20 - abs(x - 96))/8^0.5))/2", 150, rtol=1e-3)
    x = scheme.grid.centers[0]
    assert (
        np.abs(
            run.macro[-1, 0] - (1 + np.tanh((20 - abs(x - 96) + 150 / 8**0.5) / 8**0.5)) / 2
        ).max()
        > 0.1
    )


def test_a_short_run_of_one_wave_on_three_patches_is_no_cause_for_alarm():
    scheme = ef.PatchScheme(Reaction(), ef.PatchGrid([(0, TAU)], 3, 5, ratio=0.1))
    run = scheme.simulate(np.sin, 0.05)
    assert np.abs(run.macro[1] - np.exp(-0.05) * run.macro[0]).max() < 0.01


def test_a_short_wave_that_the_centres_take_for_a_long_one():
    scheme = ef.PatchScheme(Reaction(), ef.PatchGrid([(0, TAU)], 16, 5, ratio=0.05))
    assert "at t = 0 " in warning(scheme, "sin(15*x)", 0.005)


def test_a_source_in_a_gap_that_is_on_only_for_a_while():
    class Flash(Medium):
        def rate(self, t, u, patches):
            x = patches.coords[0][1:-1]
            return super().rate(t, u, patches) + 100 * (0.3 < t < 0.4) * (abs(x - np.pi) < 0.06)

    assert "a source jumps" in warning(ef.PatchScheme(Flash(), RING), np.sin, 1)


def test_microscale_noise_at_the_start_is_no_cause_for_alarm():
    noise = np.random.default_rng(0).normal(size=RING.shape)
    assert np.ptp(ef.PatchScheme(Reaction(), RING).simulate(noise, 1).macro[-1]) < 1


def test_patches_that_leave_no_gaps_miss_nothing():
    grid = ef.PatchGrid([(0, 48)], 16, 5, dx=1)
    run = ef.PatchScheme(Medium(lambda x: 1 + 9 * (x > 20.2)), grid, ef.EdgeCoupling())
    assert np.ptp(run.simulate(lambda x: x > 30, 0.1).macro[-1]) > 0.9


@pytest.mark.parametrize("place", [0.5, ROD.centers[0][5] + 0.3 * ROD.dx[0]], ids=["gap", "patch"])
def test_a_coefficient_that_jumps(place):
    scheme = ef.PatchScheme(Medium(lambda x: 1 + 0.5 * (x > place)), ROD, boundary=WALLS)
    with pytest.warns(ef.SimulationWarning) as caught:
        scheme.simulate("x", 0.02)
    assert "a coefficient jumps" in str(caught[-1].message)


def test_a_source_in_a_gap():
    scheme = ef.PatchScheme(Medium(source=lambda x: 10.0 * (abs(x - np.pi) < 0.06)), RING)
    assert "a source jumps or changes sharply" in warning(scheme, np.sin, 1)


def test_smooth_physics_is_no_cause_for_alarm():
    scheme = ef.PatchScheme(Medium(lambda x: 2 + np.sin(x), np.cos), RING)
    assert np.isfinite(scheme.simulate(0, 0.5).macro).all()


def test_a_fixed_leap_that_is_unstable():
    scheme = ef.PatchScheme(EulerBox(0.2), ef.PatchGrid([(0, TAU)], 16, 5, ratio=0.02))
    options = {"method": "projective2", "burst": 40, "dt": 0.1}
    assert "shorten dt" in warning(scheme, "exp(2*cos(x) - 2)", 1.5, **options)


def test_a_growing_mode_within_the_patches():
    scheme = ef.PatchScheme(EulerBox(0.7), RING)
    assert "shorten time_step" in warning(scheme, np.sin, 0.05)


def test_a_conserved_total_that_drifts():
    class Leaky(ef.MidlineCoupling):
        def weights(self, grid, axis, patch, shifts):
            offsets, weights = super().weights(grid, axis, patch, shifts)
            gain = 1 + 0.9 * np.cos(grid.centers[0][patch])
            return offsets, (offsets == 0) + gain * (weights - (offsets == 0))

    assert "has drifted" in warning(ef.PatchScheme(Reaction(), RING, Leaky()), np.cos, 2)
