import io
import os
import re
import signal
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TAU, EulerBox, Reaction

import eqfree as ef
from microsims import GinzburgLandau

LINE = ef.PatchGrid([(0, TAU)], 8, 5, ratio=0.2)
EXACT = ef.MidlineCoupling("spectral")
DECAY = (2 * np.sin(LINE.dx[0] / 2) / LINE.dx[0]) ** 2  # of sin x on the full lattice


def test_every_saving_time_is_hit_exactly():
    times = [0.1, 0.1 + 1e-15, 0.3, 0.1 * 7]
    run = ef.PatchScheme(GinzburgLandau(0), LINE, EXACT).simulate(
        np.sin, 0.7, save_at=times, rtol=1e-6
    )
    assert run.t.tolist() == times
    expected = np.exp(-DECAY * run.t)[:, None] * np.sin(LINE.centers[0])
    assert_allclose(run.macro[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_the_error_follows_the_tolerance(rtol):
    grid = ef.PatchGrid([(0, 1000)], 4, 3, ratio=0.2)
    scheme = ef.PatchScheme(Reaction(lambda t, u: np.cos(t) * u), grid)
    error = abs(scheme.simulate(1, 5, rtol=rtol, atol=rtol).macro[-1] - np.exp(np.sin(5))).max()
    assert rtol / 100 < error < 10 * rtol


def test_a_trial_step_that_lands_on_nan_is_retried():
    grid = ef.PatchGrid([(0, 1000)], 4, 3, ratio=0.2)
    seen = []

    def reaction(t, u):
        seen.append((u < 0).any())
        return -(np.sqrt(u) ** 2)

    run = ef.PatchScheme(Reaction(reaction), grid).simulate(1, 60, atol=1e-3)
    assert any(seen)
    assert_allclose(run.macro[-1], 0, atol=1e-3)


def test_a_blow_up_names_the_time_patch_and_field_and_keeps_the_run():
    simulator = Reaction(lambda t, u: u**2, ("calm", "wild"))
    scheme = ef.PatchScheme(simulator, LINE, ef.MidlineCoupling(gamma=0))
    wild = np.broadcast_to(np.arange(8) == 5, LINE.shape)  # u = 1/(1 − t) there
    with pytest.raises(ef.SimulationError, match=r"'wild' of patch \(5\)") as caught:
        scheme.simulate({"calm": 0.1, "wild": wild}, 2, save_at=[0, 0.5, 2])
    assert float(re.search(r"t = ([\d.]+)", str(caught.value))[1]) == pytest.approx(1, abs=1e-4)
    assert caught.value.run.t.tolist() == [0, 0.5]
    assert caught.value.run.macro[1, 1, 5] == pytest.approx(2, rel=1e-5)


def test_a_compiled_run_reports_a_blow_up_too():
    with pytest.raises(ef.SimulationError, match=r"t = 0\.1438"):  # ln(4/3)/2
        ef.PatchScheme(GinzburgLandau(-1), LINE).simulate(2, 1)


def test_a_first_rate_that_is_not_finite_is_reported():
    with pytest.raises(ef.SimulationError, match="not finite at t = 0"):
        ef.PatchScheme(Reaction(lambda t, u: 1 / u), LINE).simulate(0, 1)


def test_a_stepping_simulator_is_saved_at_the_nearest_step():
    dt = 0.1 * LINE.dx[0] ** 2
    run = ef.PatchScheme(EulerBox(), LINE, EXACT).simulate(np.sin, 0.5, save_at=[0, 0.2, 0.5])
    steps = np.round(np.array([0, 0.2, 0.5]) / dt)
    assert_array_equal(run.t, steps * dt)
    assert run.stats["steps"] == steps[-1]
    expected = (1 - DECAY * dt) ** steps[:, None, None] * np.sin(LINE.coords[0])
    assert_allclose(run.micro[:, 0], expected, atol=1e-13)


def test_an_unstable_stepping_simulator_is_reported():
    with pytest.raises(ef.SimulationError, match=r"t = .* field 'u' of patch") as caught:
        ef.PatchScheme(EulerBox(courant=3), LINE).simulate(np.sin, 100)
    assert caught.value.run.t.tolist() == [0]


@pytest.mark.parametrize("kind", [ef.CenterCoupling, ef.MidlineCoupling, ef.EdgeCoupling])
def test_edge_gradients_are_those_of_the_macroscale_field(kind):
    grid = ef.PatchGrid([(0, TAU), (0, TAU)], [5, 7], [5, 3], ratio=0.2)
    seen = {}

    class Watcher(EulerBox):
        def advance(self, state, edges, t, dt, patches):
            edges.values[:] = np.nan
            seen.update(x=edges.gradient(0, -1), y=edges.gradient(1, "+"), at=patches.coords)
            return state

    scheme = ef.PatchScheme(Watcher(), grid, kind("spectral"))
    scheme.simulate(lambda x, y: np.sin(x + 2 * y), 0.005)
    u = np.sin(seen["at"][0] + 2 * seen["at"][1])
    assert_allclose(seen["x"][0], (u[1] - u[0]) / grid.dx[0], atol=1e-12)
    assert_allclose(seen["y"][0], (u[:, -1] - u[:, -2]) / grid.dx[1], atol=1e-12)


def test_ctrl_c_keeps_the_run_up_to_where_it_stopped():
    def reaction(t, u):
        if u.max() < 0.7 and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))
        return 0

    sent = []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            ef.PatchScheme(Reaction(reaction), LINE, EXACT).simulate(
                np.sin, 1e3, save_at=[0.1, 1e3]
            )
    finally:
        signal.signal(signal.SIGINT, previous)
    run = caught.value.run
    assert run.t[0] == 0.1
    assert 0.29 < run.t[1] < 1e3
    assert_allclose(run.macro[1, 0], np.exp(-DECAY * run.t[1]) * np.sin(LINE.centers[0]), atol=1e-5)


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_shows_only_on_a_terminal(terminal, monkeypatch):
    class Slow(EulerBox):
        def advance(self, state, *rest):
            time.sleep(0.15)
            return state

    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    ef.PatchScheme(Slow(), LINE).simulate(0, LINE.dx[0] ** 2)
    assert ("t = " in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_end": -1}, "start at t = 0"),
        ({"t_end": np.nan}, "finite"),
        ({"t_end": 1, "save_at": [0, 2]}, "between 0 and t_end=1"),
        ({"t_end": 1, "save_at": [1, 0.5]}, "must increase"),
        ({"t_end": 1, "save_at": []}, "list of finite times"),
        ({"t_end": 1, "rtol": 0}, "rtol"),
        ({"t_end": 1, "seed": -1}, "seed"),
        ({"t_end": 1e-9}, "shorter than one step"),
        ({"t_end": 1e9}, r"1\.6e\+12 steps"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ef.PatchScheme(EulerBox(), LINE).simulate(0, **options)
