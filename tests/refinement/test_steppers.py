"""Refined runs of simulators that take their own steps."""

import numpy as np
import pytest
from lattices import bistable, front, grid, laplace, sites
from support import EulerBox, FluxBox, shifted

import eqfree as ef
from microsims import LatticeBoltzmann, MonteCarlo

REACTION = bistable(1).reaction


def euler(u, steps, reaction=REACTION, dt=0.1):
    for _ in range(steps):
        u = u + dt * (laplace(u) + reaction(u))
    return u


class Opaque(EulerBox):
    """Its state cannot be split, and holds more than its fields: a count of its steps."""

    def __init__(self):
        super().__init__()
        self.open, self.oldest = 0, 0

    def lift(self, u, patches):
        self.open += 1
        return {"u": u, "age": 0}

    def advance(self, state, edges, t, dt, patches):
        change = dt * REACTION(shifted(edges.values, 0, 0, 1))
        u = super().advance(state, edges, t, dt, patches)["u"]
        u[:, 1:-1] += change
        self.oldest = max(self.oldest, state["age"] + 1)
        return {"u": u, "age": state["age"] + 1}

    def close(self, state):
        self.open -= 1


def test_a_lattice_boltzmann_front_moves_as_on_its_full_lattice():
    """D1Q3, with a reaction that favours one side."""

    class Boltzmann(ef.MicroSimulator):
        def time_step(self, patches):
            return 0.1 * patches.dx[0] ** 2

        def lift(self, u, patches):
            return weights[..., None] * u

        def advance(self, state, edges, t, dt, patches):
            return step(edges.values, weights[..., None])

        def restrict(self, state, patches):
            return state.sum(axis=0, keepdims=True)

        def exchange(self, state, patches):
            return state

    def step(f, w):
        u = f.sum(axis=0)
        f = f + (w * u - f) / 0.8 + 0.025 * w * REACTION(u)
        return np.array([f[0], np.roll(f[1], 1, 0), np.roll(f[2], -1, 0)])

    weights, line = np.array([[4], [1], [1]]) / 6, grid(384, 8, 5)
    (x,) = sites(line)
    f = weights * (start := front(30 - np.abs(x - 170), 1))
    for _ in range(2400):
        f = step(f, weights)
    run = ef.PatchScheme(Boltzmann(), line).simulate(
        lambda x: front(30 - np.abs(x - 170), 1), 60, refine=1e-3
    )
    assert (run.at(x)[0] - start).sum() == pytest.approx((f.sum(axis=0) - start).sum(), rel=1e-3)
    assert np.abs(run.at(x)[0] - f.sum(axis=0)).max() < 20e-3
    assert run.stats["coverage"] < 0.45


def test_the_bundled_lattice_boltzmann_from_a_wall_that_jumps():
    from scipy.special import erfc

    walls = {"x-": ef.Dirichlet(1), "x+": ef.Dirichlet(0)}
    scheme = ef.PatchScheme(LatticeBoltzmann(), grid(772, 9, 5, periodic=False), boundary=walls)
    run, x = scheme.simulate(0, 100, refine=1e-4), np.arange(773)
    assert np.abs(run.at(x)[0] - erfc(x / 20)).max() < 5e-3  # the lattice's own error
    assert run.stats["coverage"] < 0.2


def test_a_state_that_cannot_be_split_is_kept_and_closed():
    simulator, line = Opaque(), grid(384, 8, 4)
    (x,) = sites(line)
    run = ef.PatchScheme(simulator, line).simulate(
        lambda x: front(3 - np.abs(x - 170), 1), 20, refine=1e-3
    )
    assert np.abs(run.at(x)[0] - euler(front(3 - np.abs(x - 170), 1), 200)).max() < 20e-3
    assert run.stats["refinements"] > 1
    assert (simulator.open, simulator.oldest) == (0, 200)


def test_boxes_that_take_gradients_with_a_narrow_source():
    class Heated(FluxBox):
        def advance(self, state, edges, t, dt, patch):
            source = np.exp(-((patch.coords[0][1:-1] - 100) ** 2) / 4)
            return list(super().advance(state, edges, t, dt, patch) + dt * source)

    line = grid(192, 4, 4)
    (x,) = sites(line)
    u = euler(0 * x, 100, lambda u: np.exp(-((x - 100) ** 2) / 4), 0.2)
    run = ef.PatchScheme(Heated(), line).simulate(0, 20, refine=1e-3)
    assert np.abs(run.at(x)[0] - u).max() < 20e-3 * u.max()


def test_a_step_that_is_unstable_where_patches_touch_is_refused():
    class Implicit(FluxBox):
        def time_step(self, patch):
            return 1.5

        def advance(self, state, edges, t, dt, patch):
            inflow = [-edges.gradient(0, -1)[0], 0, edges.gradient(0, 1)[0]]
            matrix = np.eye(3) + dt * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
            return list(np.linalg.solve(matrix, state + dt * np.array(inflow)))

    with pytest.raises(ValueError, match="unstable on patches that touch"):
        ef.PatchScheme(Implicit(), grid(384, 8, 4)).simulate("exp(-(x - 99)^2)", 30, refine=1e-3)


def test_a_jump_that_cannot_be_taken_back_warns():
    walls = ef.Dirichlet("heaviside(t - 2.05)")
    scheme = ef.PatchScheme(Opaque(), grid(100, 5, 3, periodic=False), boundary=walls)
    with pytest.warns(ef.SimulationWarning, match="was not met.*checkpoint and restore"):
        scheme.simulate(0, 3, refine=1e-3)


def test_a_random_simulator_repeats_by_its_seed():
    scheme = ef.PatchScheme(MonteCarlo(10**7), grid(384, 8, 4))
    first, again, other = (
        scheme.simulate("1 + exp(-(x - 170)^2/16)", 4, refine=3e-3, seed=seed) for seed in (1, 1, 2)
    )
    (x,) = sites(first.grid)
    assert np.array_equal(first.at(x), again.at(x))
    assert not np.array_equal(first.at(x), other.at(x))
    exact = 1 + np.exp(-((x - 170) ** 2) / 32) / np.sqrt(2)
    assert np.abs(first.at(x)[0] - exact).max() < 20 * 3e-3
    assert first.stats["coverage"] < 0.5
