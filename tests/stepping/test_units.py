"""A run does not depend on the units or the zero of a field, of x or of t."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import TAU, EulerBox, Reaction, diffusion

import eqfree as ef

GRID = ef.PatchGrid([(0, TAU)], 8, 5, ratio=0.1)
REACTIONS = {
    "source": lambda t, u, v: (0 * u, np.cos(3 * t) + 0 * v),
    "chain": lambda t, u, v: (u - u**3, u**2 - v),
    "oscillator": lambda t, u, v: (-2 * v, 2 * u),
}


class Scaled(ef.RateSimulator):
    fields = ("u", "v")

    def __init__(self, reaction, units, zeros, length, time):
        self.reaction, self.length, self.time = reaction, length, time
        self.units, self.zeros = (np.reshape(a, (2, 1, 1)) for a in (units, zeros))

    def rate(self, t, u, patches):
        plain = (u[:, 1:-1] - self.zeros) / self.units
        reaction = self.units * np.array(self.reaction(t / self.time, *plain))
        return (self.length**2 * diffusion(u, patches.dx) + reaction) / self.time


@functools.cache
def solve(name, method, units=(1, 1), offsets=(0, 0), length=1.0, time=1.0):
    units, zeros = np.array(units, float), np.multiply(units, offsets)
    grid = ef.PatchGrid([(0, TAU * length)], 8, 5, ratio=0.2)
    simulator = Scaled(REACTIONS[name], units, zeros, length, time)
    scheme = ef.PatchScheme(simulator, grid, ef.MidlineCoupling(8))
    start = {"u": lambda x: zeros[0] + units[0] * np.sin(x / length), "v": zeros[1]}
    run = scheme.simulate(start, time / 2, method=method, rtol=1e-4)
    return (run.macro[-1] - zeros[:, None]) / units[:, None], run.stats["evaluations"]


def powers(low, high):
    return st.integers(low, high).map(lambda k: 10.0**k)


@settings(max_examples=20)
@given(
    name=st.sampled_from(list(REACTIONS)),
    method=st.sampled_from(["auto", "rk45", "BDF"]),
    units=st.tuples(*[powers(-12, 12)] * 2),
    offsets=st.tuples(*[st.sampled_from([0, 1, -300, 1e7])] * 2),
    length=powers(-9, 6),
    time=powers(-9, 9),
)
def test_a_run_and_its_cost_are_the_same_in_any_units(name, method, units, offsets, length, time):
    (plain, cost), (scaled, other) = (
        solve(name, method, *more) for more in ((), (units, offsets, length, time))
    )
    assert_allclose(scaled, plain, atol=1e-3 * np.ptp(plain))
    assert 0.5 < other / cost < 2


@pytest.mark.parametrize("method", ["auto", "Radau"])
def test_a_tiny_seed_grows_beside_a_large_field(method):
    simulator = Reaction(lambda t, u: u * (1 - u), fields=("large", "seed"))
    scheme = ef.PatchScheme(simulator, ef.PatchGrid([(0, 100)], 5, 3, ratio=0.2))
    run = scheme.simulate({"large": 1, "seed": 1e-15}, np.log(1e15), method=method)
    assert_allclose(run.macro[-1, 1], 0.5, rtol=1e-3)


def test_a_tiny_wall_heats_a_rod_from_zero():
    rod = ef.PatchGrid([(0, 1)], 12, 5, ratio=0.2, periodic=False)
    walls = {"x-": ef.Dirichlet(1e-12), "x+": ef.Dirichlet(0)}
    run = ef.PatchScheme(Reaction(), rod, boundary=walls).simulate(0, 0.1)
    x, k = rod.centers[0], np.pi * np.arange(1, 30)[:, None]
    exact = 1 - x - (2 / k * np.sin(k * x) * np.exp(-0.1 * k**2)).sum(axis=0)
    assert_allclose(run.macro[-1, 0] / 1e-12, exact, atol=3e-4)


def test_a_field_that_holds_only_rounding_noise_costs_little():
    def reaction(t, u):
        return np.array([0 * u[0], (u[0] + 0.1) ** 2 - u[0] ** 2 - 0.2 * u[0] - 0.01])

    noisy = ef.PatchScheme(Reaction(reaction, ("u", "v")), GRID).simulate({"u": np.sin, "v": 0}, 1)
    alone = ef.PatchScheme(Reaction(), GRID).simulate(np.sin, 1)
    assert noisy.stats["evaluations"] < 2 * alone.stats["evaluations"]


def test_leaps_follow_a_small_wave_on_a_large_offset():
    grid = ef.PatchGrid([(0, TAU)], 8, 5, ratio=0.02)
    scheme = ef.PatchScheme(EulerBox(0.2), grid, ef.MidlineCoupling("spectral"))
    run = scheme.simulate("300 + 0.01*sin(x)", 1, method="projective2", rtol=1e-4)
    assert run.stats["leaps"]
    assert_allclose(100 * (run.macro[-1, 0] - 300), np.sin(grid.centers[0]) / np.e, atol=2e-3)


def test_a_signal_that_rounding_swamps_is_warned_of():
    with pytest.warns(ef.SimulationWarning, match="Subtract the offset"):
        ef.PatchScheme(Reaction(), GRID).simulate("1e11 + sin(x)", 1)
