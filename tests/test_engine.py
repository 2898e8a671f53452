"""What the exchange and the systems allow, below the public interface."""

import pickle

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from support import TAU, FluxBox

import eqfree as ef
from eqfree.exchange.interpolation import Interpolation
from eqfree.exchange.values import Exchange
from eqfree.execution.runner import Runner
from eqfree.geometry.patches import selected
from eqfree.parallel.block import Block
from eqfree.system.rate import RateSystem, flat_state

LINE = ef.PatchGrid([(0, TAU)], 5, 5, dx=0.1)


def exchange(grid, halo):
    return Exchange(Interpolation(Block(grid), ef.EdgeCoupling("spectral"), halo))


def test_each_axis_has_its_own_halo():
    grid = ef.PatchGrid([(0, TAU)] * 2, [5, 4], [5, 7], dx=0.1)
    u = (np.sin(2 * grid.coords[0]) * np.cos(grid.coords[1])).reshape(1, 5, 7, -1)
    assert_allclose(exchange(grid, (1, 2)).surround(0, u[:, 1:-1, 2:-2]), u, atol=1e-13)


def test_a_complex_rate_has_the_eigenvalues_of_its_lattice():
    class Schroedinger(ef.RateSimulator):
        def rate(self, t, u, patches):
            return 1j * np.diff(u, 2, axis=1) / patches.dx[0] ** 2

    runner = Runner(type("Complex", (Schroedinger,), {"dtype": complex})(), LINE)
    system = RateSystem(runner, exchange(LINE, (1,)))
    wave = runner.as_real(np.exp(2j * LINE.coords[0])[None])
    y, rate = flat_state(runner, wave, system.patches), (2 * np.sin(0.1) / 0.1) ** 2
    turned = np.stack([wave[1, 1:-1], -wave[0, 1:-1]]).ravel()
    assert_allclose(system.rate(0, y), rate * turned, atol=1e-11)
    assert_allclose(system.jacobian(0, y) @ y, rate * turned, atol=1e-9)


def test_a_patch_keeps_its_place_and_its_stream_when_the_set_changes():
    everything = ef.Patches(LINE, seed=3)
    draws = np.array([rng.random(2) for rng in everything.rng])
    before = ef.Patches(LINE, np.array([0, 3]), seed=3)
    assert [rng.random() for rng in before.rng] == list(draws[[0, 3], 0])
    after = selected(before, np.array([3, 4]))
    assert [rng.random() for rng in after.rng] == [draws[3, 1], draws[4, 0]]
    assert_array_equal(after.centers[0], LINE.centers[0][3:])


def test_edges_can_be_pickled():
    own, x = exchange(LINE, (1,)), LINE.coords[0]
    edges = pickle.loads(pickle.dumps(own.edges(own.values(np.sin(x)[None], 0))))
    assert_allclose(edges.values[0], np.sin(x), atol=1e-13)
    assert_allclose(edges.gradient(0, "+")[0], (np.sin(x[-1]) - np.sin(x[-2])) / 0.1, atol=1e-12)


def test_restrict_may_give_the_interior_alone():
    class Inside(FluxBox):
        def restrict(self, state, patch):
            return np.array([state])

    rod = ef.PatchGrid([(0, 3)], 5, 5, dx=0.1, periodic=False)
    padded, inside = (
        ef.PatchScheme(s, rod, boundary=ef.Dirichlet(0)) for s in (FluxBox(), Inside())
    )
    assert_array_equal(inside.simulate(np.sin, 0.1).micro, padded.simulate(np.sin, 0.1).micro)
