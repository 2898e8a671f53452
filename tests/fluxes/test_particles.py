"""Particles that the library lifts, holds and counts."""

from types import SimpleNamespace

import numpy as np
import pytest
from boxes import Brownian
from scipy.special import erfc
from support import TAU

import eqfree as ef
from eqfree.geometry.patches import Patches

RING = ef.PatchGrid((0, TAU), 6, 5, ratio=0.3)


def wave(run):
    """The complex amplitude of the longest wave along x, over that at the start."""
    along = run.macro[:, 0].reshape(len(run.t), run.grid.patches[0], -1).mean(axis=-1)
    first, last = np.fft.fft(along)[[0, -1], 1]
    return last / first


def test_walkers_spread_and_drift_and_none_is_lost():
    """The flux's noise in a core of length L is √(2 D u m/(L t)), or 0.03. The wave's is 0.02."""
    run = ef.PatchScheme(Brownian(1e-4, drift=1), RING).simulate("1 + 0.8*sin(x)", 0.5, seed=1)
    assert wave(run) == pytest.approx(np.exp(-(1 + 1j) * run.t[-1]), abs=0.05)
    assert run.macro[-1].mean() == pytest.approx(1, abs=1e-14)


def test_walkers_in_two_dimensions_with_a_property_of_their_own():
    class Tagged(Brownian):
        def create(self, positions, patch):
            return np.column_stack([positions, np.full(len(positions), 2.0)])

        def move(self, particles, t, dt, patch):
            steps = patch.rng.normal(size=(len(particles), 2))
            particles[:, :2] += steps * np.sqrt(2 * particles[:, 2:] * dt)
            return particles

    grid = ef.PatchGrid([(0, TAU), (0, 2)], [6, 1], 5, dx=0.16)
    run = ef.PatchScheme(Tagged(1e-4, 0.05), grid).simulate("1 + 0.8*sin(x)", 0.15, seed=1)
    assert wave(run) == pytest.approx(np.exp(-2 * run.t[-1]), abs=0.06)


def test_the_core_of_a_long_narrow_box_gets_the_gradient_asked_for():
    """Uncorrected strips put the flux about 6 % out. Its noise is √(2 u m/(V t)), or 1.4 %."""
    grid = ef.PatchGrid([(-5, 5), (0, 200)], 1, [5, 100], dx=1)
    patch, walkers = next(iter(Patches(grid, seed=1))), Brownian(0.04)
    u = (1 + 0.4 * patch.coords[0] + 0 * patch.coords[1])[None]
    edges = SimpleNamespace(values=u, slope=np.array([[0.4, 0]]))
    box = walkers.lift(u, patch)
    fluxes = [walkers.advance(box, edges, 0, 0.05, patch).flux[0] for _ in range(260)]
    assert np.mean(fluxes[80:]) == pytest.approx(-0.4, rel=0.045)


class Dying(Brownian):
    def move(self, particles, t, dt, patch):
        return particles[1:]


@pytest.mark.parametrize(
    ("simulator", "coupling", "message"),
    [
        (Brownian(1e-3, 2), None, "strips are only"),
        (Brownian(1e-3, drift=np.nan), None, "move nan"),
        (Dying(1e-3), None, "neither add nor remove"),
        (Brownian(1e-3), ef.EdgeCoupling(), "Use FluxCoupling"),
        (Brownian(0), None, "mass"),
        (Brownian(1e-20), None, "Raise Brownian.mass"),
    ],
)
def test_a_wrong_set_up_is_named(simulator, coupling, message):
    with pytest.raises((ValueError, MemoryError, ef.SimulationError), match=message):
        ef.PatchScheme(simulator, RING, coupling).simulate(1, 0.1)


def test_walkers_enter_an_empty_rod():
    grid = ef.PatchGrid((0, 2), 7, 5, ratio=0.25, periodic=False)
    walls = {"x-": ef.Dirichlet(1), "x+": ef.Dirichlet(0)}
    run = ef.PatchScheme(Brownian(1e-4, 0.1), grid, boundary=walls).simulate(0, 0.1, seed=1)
    exact = erfc(grid.centers[0] / (2 * run.t[-1] ** 0.5))
    assert run.macro[-1, 0] == pytest.approx(exact, abs=0.04)
