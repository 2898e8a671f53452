"""Random simulators give their exact coefficients, within errors that mean what they say."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from boxes import Brownian
from measurable import GRID, Chain, Silent, crowded, fick, measure
from numpy.testing import assert_array_equal
from support import ROOT

import eqfree as ef
import microsims as ms


def within(pair, exact, most):
    """Noise passes four standard errors once in 15,000 times."""
    value, error = pair
    assert np.all(np.abs(value - exact) <= 4 * error)
    assert np.all(error <= most)


def test_the_bands_of_100_fits_cover_the_truth_90_to_99_times():
    u, covered, drifts = np.linspace(0.4, 2.2, 5), [], 0
    grid = ef.PatchGrid((0, 1600), patches=16, points=5, dx=1.0)
    for seed in range(100):
        found = measure(
            Chain(crowded, noise=0.1, substeps=12), (0.4, 2.2), grid, rtol=0.2, seed=seed
        )
        value, error = found.diffusivity(u)
        covered.append(np.abs(value - 1 / (1 + u)) < 1.96 * error)
        drifts += found.drift(u)[0].any()
    assert 0.90 <= np.mean(covered) <= 0.99
    assert not drifts


def test_the_source_of_monte_carlo():
    grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=7, ratio=0.2)
    found, u = measure(ms.MonteCarlo(10_000, 2), (0, 1.5), grid), np.linspace(0, 1.5, 7)
    within(found.source(u), 2 * (u - u**3), 0.02 * 3.75)
    within(found.diffusivity(u), 1, 0.02)


def test_a_chain_of_repelling_particles():
    grid, u = ef.PatchGrid((0, 1e4), patches=8, points=22, dx=1), np.linspace(0.1, 0.9, 5)
    found = measure(ms.LatticeGas(interaction=1, step=10), (0.1, 0.9), grid, rtol=0.05)
    s = np.sqrt(1 - 4 * u * (1 - u) * (1 - np.exp(-1)))
    exact = 4 * (1 - u) / (s * (1 + s) * (s + 1 - 2 * u))
    within(found.diffusivity(u), exact, 0.06 * exact)
    assert "No drift was found" in str(found)


def test_the_drift_of_a_biased_gas():
    grid, u = ef.PatchGrid((0, 1e4), patches=8, points=18, dx=1), np.linspace(0.1, 0.9, 5)
    found = measure(ms.LatticeGas(bias=0.05, step=10), (0.1, 0.9), grid, rtol=0.05)
    within(found.drift(u), 0.1 * u * (1 - u), 0.05 * 0.026)
    within(found.diffusivity(u), 1, 0.06)


def test_particles():
    grid = ef.PatchGrid((0, 100), patches=8, points=5, dx=0.1)
    found = measure(Brownian(2e-3, courant=0.15), (0.5, 1.5), grid, rtol=0.3)
    within(found.diffusivity(1), 1, 0.2)


def test_with_no_flux():
    found = measure(Silent(crowded, noise=0.01), (0.5, 1.5), rtol=0.05)
    within(found.diffusivity([0.6, 1, 1.4]), 1 / np.array([1.6, 2, 2.4]), 0.035)
    assert not found.source(1)[0]


def test_a_random_cell_with_a_tensor_and_cross_diffusion():
    tensor = np.zeros((2, 2, 2, 2))
    tensor[0, 0], tensor[0, 1], tensor[1, 1] = [[2, 0.5], [0.5, 1]], -np.eye(2), 3 * np.eye(2)

    class Sampled(ef.CellSimulator):
        fields = ("u", "v")

        def flux(self, t, u, gradient, patches):
            luck = np.array([rng.normal(1, 0.2) for rng in patches.rng])
            return -np.einsum("fgab,gbp->fap", tensor, gradient) * luck

    grid = ef.PatchGrid([(0, 1)] * 2, patches=4, points=3, ratio=0.1)
    found = measure(Sampled(), {"u": (0, 1), "v": (0, 1)}, grid, rtol=0.05)
    within(found.diffusivity(0.5, 0.5), tensor, 0.15)


def test_a_periodic_box_feels_a_gradient_that_it_does_not_show():
    class Periodic(Chain):
        def advance(self, state, edges, t, dt, patches):
            noise = np.array([rng.normal(0, 0.01) for rng in patches.rng])
            return 0 * state[0] + edges.center, None, noise - 2 * edges.slope[0, 0]

    within(measure(Periodic(None), rtol=0.05).diffusivity([0, 1]), 2, 0.1)


def test_a_simulator_that_refuses_values_beyond_the_span_is_kept_within_it():
    class Strict(Chain):
        def lift(self, u, patches):
            if not 2 <= u.min() <= u.max() <= 3:
                raise ValueError("out of range")
            return super().lift(u, patches)

    within(measure(Strict(fick, noise=0.05), (2, 3), rtol=0.1).diffusivity(2.5), 1, 0.1)


def test_a_seed_fixes_the_result_whoever_makes_the_trials(tmp_path):
    def values(found):
        return np.array(found.diffusivity([0.2, 0.9]))

    alone = values(measure(Chain(fick, noise=0.1), rtol=0.1))
    assert not np.array_equal(alone, values(measure(Chain(fick, noise=0.1), rtol=0.1, seed=2)))
    assert_array_equal(alone, values(measure(Chain(fick, noise=0.1), rtol=0.1, workers=2)))
    if mpiexec := shutil.which("mpiexec", path=Path(sys.executable).parent):
        program = f"""
            from mpi4py import MPI
            from measurable import Chain, fick, measure
            found = measure(Chain(fick, noise=0.1), rtol=0.1, comm=MPI.COMM_WORLD)
            found.save(f"{tmp_path}/{{MPI.COMM_WORLD.rank}}.json")
        """
        command = [mpiexec, "-n", "2", sys.executable, "-c", textwrap.dedent(program)]
        subprocess.run(command, cwd=ROOT / "tests", check=True, timeout=200)
        for rank in range(2):
            assert_array_equal(alone, values(ef.load(tmp_path / f"{rank}.json")))


class Counting(Chain):
    """It does something drastic at one of its steps."""

    def __init__(self, due, action):
        super().__init__(fick, noise=0.2)
        self.due, self.action, self.open = due, action, 0

    def lift(self, u, patches):
        self.open += 1
        return super().lift(u, patches)

    def advance(self, *arguments):
        self.due -= 1
        if not self.due:
            self.action()
        return super().advance(*arguments)

    def close(self, state):
        self.open -= 1


def control_c():
    os.kill(os.getpid(), signal.SIGINT)


def test_ctrl_c_gives_what_there_is():
    simulator, handler = Counting(1000, control_c), signal.getsignal(signal.SIGINT)
    with pytest.warns(ef.SimulationWarning, match="interrupted.*rtol=0.001"):
        found = measure(simulator, rtol=1e-3)
    within(found.diffusivity(0.5), 1, 0.2)
    assert (simulator.open, signal.getsignal(signal.SIGINT)) == (0, handler)
    with pytest.raises(KeyboardInterrupt):  # there is nothing yet
        measure(Counting(5, control_c))


def test_a_budget_ends_it(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    with pytest.warns(ef.SimulationWarning, match="budget was spent"):
        found = measure(Counting(1000, lambda: now.insert(0, 99.0)), rtol=1e-3, budget=60)
    within(found.diffusivity(0.5), 1, 0.2)
    with pytest.raises(ef.SimulationError, match="budget was spent before"):
        measure(Counting(5, lambda: now.insert(0, 999.0)), budget=60)


def test_a_flux_of_the_wrong_sign_is_named():
    class Backwards(Chain):
        def flux(self, state, patches):
            return -super().flux(state, patches)

    with pytest.raises(ef.SimulationError, match="runs up the gradient"):
        measure(Backwards(fick, noise=0.02))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"span": (1, 0)}, ValueError, "least and then the greatest"),
        ({"span": (0, np.inf)}, ValueError, "finite"),
        ({"span": 1}, ValueError, "span"),
        ({"span": {"v": (0, 1)}}, ValueError, "no field 'v'"),
        ({"rtol": 2}, ValueError, "below 1"),
        ({"budget": -1}, ValueError, "budget"),
        ({"seed": 0.5}, TypeError, "seed"),
        ({"workers": 0}, ValueError, "workers"),
        ({"comm": 2}, TypeError, "communicator"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        ef.effective_equation(ef.PatchScheme(Chain(fick), GRID), **{"span": (0, 1)} | options)
