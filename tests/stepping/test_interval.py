import numpy as np
import pytest
from support import TAU, EulerBox, FluxBox, coarse

import eqfree as ef

GRID = ef.PatchGrid([(0, TAU)], 16, 7, ratio=0.1)


def decay_rate(simulator, coupling, every, t_end=0.1):
    scheme = ef.PatchScheme(simulator, GRID, coupling)
    run = scheme.simulate(np.sin, t_end, couple_every=every)
    amplitude = run.macro[:, 0] @ np.sin(GRID.centers[0])
    return np.log(amplitude[0] / amplitude[1]) / run.t[1]


@pytest.mark.parametrize("simulator", [FluxBox(), EulerBox(0.2)], ids=["gradients", "values"])
@pytest.mark.parametrize("coupling", [ef.CenterCoupling(), ef.MidlineCoupling()])
def test_coupling_every_200_steps_keeps_the_decay_rate(simulator, coupling):
    # Forward Euler over 200 steps overshoots the rate 1 by half that interval, 0.34 %.
    excess = 100 * 0.2 * GRID.dx[0] ** 2
    rate = decay_rate(simulator, coupling, 200, t_end=8 * excess)  # four intervals
    assert rate == pytest.approx(1 + excess, abs=1e-3)


def test_an_inaccurate_interval_is_warned_of_and_the_advice_works():
    with pytest.warns(ef.SimulationWarning, match=r"Use couple_every=\d+") as caught:
        assert decay_rate(EulerBox(0.2), None, 2000, 0.2) > 1.02
    advice = int(str(caught[0].message).split("=")[-1].rstrip("."))
    assert decay_rate(EulerBox(0.2), None, advice, 0.2) == pytest.approx(1, abs=0.01)


def test_an_interval_longer_than_the_run_is_warned_of():
    with pytest.warns(ef.SimulationWarning, match="too long"):
        decay_rate(EulerBox(0.2), None, 10**6, 0.2)


@coarse
def test_an_unstable_interval_is_warned_of():
    rough = np.broadcast_to(1e-6 * (-1) ** np.arange(16), GRID.shape) + np.sin(GRID.coords[0])
    scheme = ef.PatchScheme(EulerBox(0.2), GRID, ef.EdgeCoupling())
    with pytest.warns(ef.SimulationWarning, match="unstable"):
        scheme.simulate(rough, 0.6, couple_every=400)


@pytest.mark.parametrize("every", [50, 100, 200])
def test_edge_coupling_is_accurate_or_warned_of(every, recwarn):
    error = abs(decay_rate(EulerBox(0.2), ef.EdgeCoupling(8), every) - 1)
    assert error < 0.016 or recwarn
    assert error > 0.01 or not recwarn


def test_a_microscale_transient_is_no_cause_for_warning():
    noise = np.random.default_rng(0).normal(scale=0.01, size=GRID.shape)
    scheme = ef.PatchScheme(EulerBox(0.2), GRID)
    runs = [scheme.simulate(np.sin(GRID.coords[0]) + noise, 0.05, couple_every=m) for m in (1, 5)]
    assert np.abs(runs[0].macro - runs[1].macro).max() < 1e-3
    assert runs[1].stats["couplings"] == -(-runs[1].stats["steps"] // 5)
