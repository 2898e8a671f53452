"""Edge gradients that run the wrong way, and steps that rounding must not shorten."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Reaction

import eqfree as ef
from eqfree.analysis.checks.edges import edge_error
from eqfree.linear.scales import Layout, step_sizes

GRID = ef.PatchGrid([(0, 2 * np.pi)], 16, 7, ratio=0.2)


class Rods(ef.MicroSimulator):
    """Diffusion along the last axis, and any other, by cells with fluxes at their faces."""

    def __init__(self, swapped=False, implicit=0, decay=0):
        self.swapped, self.implicit, self.decay = swapped, implicit, decay

    def time_step(self, patches):
        return (self.implicit or 0.2) * min(patches.dx) ** 2

    def lift(self, u, patches):
        return u

    def restrict(self, u, patches):
        return u

    def advance(self, u, edges, t, dt, patches):
        inside = (slice(None), *[slice(1, -1)] * len(patches.dx))
        cells, change = u[inside], 0
        for axis, dx in enumerate(patches.dx):
            sides = "+-" if self.swapped and axis == len(patches.dx) - 1 else "-+"
            left, right = (np.expand_dims(edges.gradient(axis, s), 1 + axis) for s in sides)
            if axis == 0 and len(patches.dx) == 2:
                left, right = left[:, :, 1:-1], right[:, :, 1:-1]
            elif axis == 1:
                left, right = left[:, 1:-1], right[:, 1:-1]
            slopes = np.concatenate([left, np.diff(cells, axis=1 + axis) / dx, right], 1 + axis)
            change = change + dt * np.diff(slopes, axis=1 + axis) / dx
        if self.implicit:
            differences = np.diff(np.eye(cells.shape[1]), axis=0)
            matrix = np.eye(cells.shape[1]) + self.implicit * differences.T @ differences
            change = np.linalg.solve(matrix, change)
        u[inside] = (cells + change) / (1 + self.decay)
        return u


@pytest.mark.parametrize("initial", [None, "sin(x)"])
def test_a_right_wrapper_is_checked_in_full(initial):
    report = ef.check_simulator(Rods(), GRID, initial=initial)
    assert report.ok
    assert not report.skipped


@pytest.mark.parametrize("coupling", [ef.MidlineCoupling(), ef.EdgeCoupling()])
@pytest.mark.parametrize("implicit", [0, 50])
@pytest.mark.parametrize("initial", [None, "300 + 0.01*sin(x)"])
def test_swapped_gradients_fail(initial, implicit, coupling):
    report = ef.check_simulator(Rods(True, implicit), GRID, coupling, initial=initial)
    assert "Failed: consistent edges" in str(report)


def test_gradients_swapped_along_one_axis_of_two_reverse_the_rate():
    grid = ef.PatchGrid([(0, 6)] * 2, 6, 5, ratio=0.2)
    errors = [
        edge_error(ef.PatchScheme(Rods(swapped), grid), np.ones((1, 5, 5)))
        for swapped in (False, True)
    ]
    assert_allclose(errors, [0, 2], atol=0.01)


def test_a_lag_behind_a_fast_decay_is_no_reversal():
    assert edge_error(ef.PatchScheme(Rods(implicit=5, decay=3), GRID), np.ones((1, 7))) < 0.01


def test_the_estimate_warns_of_swapped_gradients():
    with pytest.warns(ef.SimulationWarning, match="must not be swapped"):
        ef.estimate_error(ef.PatchScheme(Rods(True), GRID), np.sin, 0.01)


@pytest.mark.parametrize("patches", [7, 13])
def test_the_brusselator_has_its_exact_rates(patches):
    def reaction(t, w):
        return np.stack([2 - 4 * w[0] + w[0] ** 2 * w[1], 3 * w[0] - w[0] ** 2 * w[1]])

    grid = ef.PatchGrid([(0, 1)], patches, 5, ratio=0.1, periodic=False)
    scheme = ef.PatchScheme(Reaction(reaction, ("u", "v")), grid, boundary=ef.Neumann(0))
    rate = ef.spectrum(scheme, about={"u": 2, "v": 1.5}).eigenvalues[0]
    assert_allclose([rate.real, abs(rate.imag)], [-1, 3**0.5], atol=1e-6)


@pytest.mark.parametrize("size", [3, 40])
def test_rounding_within_a_linear_function_does_not_shorten_the_step(size):
    rng = np.random.default_rng(1)
    for _ in range(60):
        level, dt = 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-5, -0.5)
        z = level * (1 + rng.choice([0, 1e-8, 0.3]) * rng.random((size, 1)))

        def rate(u, dt=dt):
            return (u + dt * (np.roll(u, 1) - 2 * u + np.roll(u, -1)) - u) / dt

        assert step_sizes(rate, z, Layout.of((1, size, 1)))[0] > level / 64
