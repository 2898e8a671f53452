"""Boxes that take Dirichlet values for a long step, and report their flux."""

import functools

import numpy as np
import pytest
from boxes import Brownian, Dice, Rod
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from support import TAU, EulerBox

import eqfree as ef

RING = ef.PatchGrid((0, TAU), 8, 7, ratio=0.02)
ROD = ef.PatchGrid((0, np.pi), 9, 5, ratio=0.02, periodic=False)
FLUX = ef.FluxCoupling()


@functools.cache
def spectral(t, n=48):
    k = np.fft.rfftfreq(n, 1 / n)

    def rate(t, u):
        return np.fft.irfft(-(k**2) * np.fft.rfft(u + u**2 / 2))

    u = solve_ivp(rate, (0, t), np.sin(np.arange(n) * TAU / n) / 2, rtol=1e-9, atol=1e-11).y[:, -1]
    return k, np.fft.rfft(u) / n


def error(run):
    """Against a Fourier solution of u_t = (u + u²/2)_xx from sin(x)/2."""
    k, c = spectral(run.t[-1])
    return run.macro[-1, 0] - (2 * c @ np.exp(1j * np.outer(k, run.grid.centers[0]))).real


@pytest.mark.parametrize(
    ("patches", "order", "ratio", "steps", "bound"),
    [
        (8, 4, 0.02, 365, 7.1e-4),
        (16, 2, 0.02, 730, 1.8e-3),
        (16, 4, 0.02, 730, 3.5e-5),
        (16, 6, 0.02, 730, 5.1e-6),
        (16, 4, 0.002, 73_000, 3.3e-5),
    ],
)
def test_long_steps_solve_a_nonlinear_equation_and_conserve_it(patches, order, ratio, steps, bound):
    grid = ef.PatchGrid((0, TAU), patches, 7, ratio=ratio)
    run = ef.PatchScheme(Rod(steps), grid, ef.FluxCoupling(order)).simulate("sin(x)/2", 0.3)
    assert np.abs(error(run)).max() < bound
    assert_allclose([run.macro[-1].sum(), run.mean[-1].sum()], 0, atol=1e-14)


def test_the_estimate_includes_the_error_of_a_long_step():
    scheme = ef.PatchScheme(
        Rod(2000), ef.PatchGrid((0, TAU), 16, 7, ratio=0.02), ef.FluxCoupling(6)
    )
    true = error(scheme.simulate("sin(x)/2", 0.3))
    assert_allclose(ef.estimate_error(scheme, "sin(x)/2", 0.3), [true], atol=np.abs(true).max() / 4)


def test_a_source_is_added_and_a_missing_one_is_warned_of():
    box = Rod(1000, 0, lambda u: -3 * u)
    scheme = ef.PatchScheme(box, ROD, FLUX, boundary=ef.Dirichlet(0))
    run = scheme.simulate(np.sin, 0.2)
    assert_allclose(run.macro[1], np.exp(-4 * run.t[1]) * run.macro[0], atol=2e-3)
    assert_allclose(ef.spectrum(scheme).eigenvalues[:2], [-4, -7], rtol=1e-2)
    del box.source
    with pytest.warns(ef.SimulationWarning, match="no source method"):
        scheme.simulate(np.sin, 0.05)


@pytest.mark.parametrize("steps", [3, 730])
def test_such_a_box_is_warned_of_if_it_is_coupled_by_its_values(steps):
    scheme = ef.PatchScheme(Rod(steps, 0), RING)
    with pytest.warns(ef.SimulationWarning, match="FluxCoupling"):
        run = scheme.simulate(np.sin, 20 * steps * RING.dx[0] ** 2)
    assert -np.log(run.macro[1] / run.macro[0]).mean() / run.t[1] < 0.7  # it should be 1


def test_the_steady_state_between_walls():
    walls = {"x-": ef.Dirichlet(0), "x+": ef.Dirichlet(1)}
    found = ef.steady_state(ef.PatchScheme(Rod(), ROD, FLUX, boundary=walls), 0)
    assert_allclose(found.run.macro[0, 0], np.sqrt(1 + 3 * ROD.centers[0] / np.pi) - 1, atol=3e-4)
    assert found.stable


def test_a_step_beyond_the_macroscales_limit_is_refused():
    """Order 4 has the fastest rate (7/3)² D/H², so the limit is 0.184 H²/D: 4,133 dx² here."""
    assert np.ptp(ef.PatchScheme(Rod(4000, 0), RING, FLUX).simulate(np.sin, 5).macro[-1]) < 0.02
    with pytest.raises(ValueError, match=r"limit of about 0\.11"):
        ef.PatchScheme(Rod(4700, 0), RING, FLUX).simulate(np.sin, 0.2)


def test_a_limit_that_is_crossed_on_the_way_stops_the_run():
    scheme = ef.PatchScheme(Rod(3000, 1, lambda u: 0.2 + 0 * u), RING, FLUX)
    with pytest.raises(ef.SimulationError, match="Shorten time_step") as caught:
        scheme.simulate("0.1*exp(sin(x))", 20)
    assert len(caught.value.run.t) == 1


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_total_is_conserved_whatever_a_box_does(ndim):
    scheme = ef.PatchScheme(Dice(), ef.PatchGrid([(0, 1)] * ndim, 4, 3, ratio=0.1), FLUX)
    run = scheme.simulate(1, 0.05, seed=1)
    assert np.ptp(run.macro[-1]) > 0.01
    assert run.macro[-1].mean() == pytest.approx(1, abs=1e-14)


def test_nothing_crosses_a_closed_wall_whatever_a_box_does():
    """Noise for a while, and then diffusion, which levels the field at its mean."""

    class Shaken(Dice):
        def advance(self, state, edges, t, dt, patch):
            return (t < 0.1) * patch.rng.normal() - edges.slope

    grid = ef.PatchGrid((0, 1.5), 6, 3, ratio=0.02, periodic=False)
    scheme = ef.PatchScheme(Shaken(), grid, FLUX, boundary=ef.NoFlux())
    run = scheme.simulate(1, 7, save_at=[0.03, 7], seed=1)
    assert np.ptp(run.macro[0]) > 0.01
    assert_allclose(run.macro[1], 1, rtol=1e-13)


@pytest.mark.parametrize("box", [Rod(), Brownian(1e-3)])
def test_a_store_resumes_bit_for_bit(box, tmp_path, quick_disk):
    def stop(t, macro):
        assert t < 0.1

    grid = RING if isinstance(box, Rod) else ef.PatchGrid((0, TAU), 6, 5, ratio=0.4)
    options = {"save_at": [0, 0.06, 0.12], "seed": 1, "checkpoint_every": 0}
    run = functools.partial(
        ef.PatchScheme(box, grid, FLUX).simulate, "1 + sin(x)/2", 0.12, **options
    )
    with pytest.raises(AssertionError):
        run(store=tmp_path, callback=stop)
    assert_array_equal(run(store=tmp_path).micro, run().micro)


@pytest.mark.parametrize("coupling", [ef.FluxCoupling(8), ef.MidlineCoupling(8)])
def test_the_edges_describe_the_macroscale(coupling):
    seen = []

    def wave(x, y):
        return np.sin(x + 2 * y)

    class Looks(Dice):
        def lift(self, u, patch):
            return u

        def restrict(self, state, patch):
            return state

        def flux(self, state, patch):
            return np.zeros((1, 2))

        def advance(self, state, edges, t, dt, patch):
            if np.ptp(state):
                seen.append((edges, *patch.coords, patch.dx))
            return state

    grid = ef.PatchGrid([(0, TAU), (0, np.pi)], [16, 16], 5, ratio=0.05)
    ef.PatchScheme(Looks(), grid, coupling).simulate(wave, 0.01)
    edges, x, y, (dx, dy) = seen[-7]
    a, b = x.mean(), y.mean()
    assert_allclose(edges.center, [wave(a, b)], atol=1e-5)
    assert_allclose(edges.slope, np.cos(a + 2 * b) * np.array([[1, 2]]), atol=2e-4)
    assert_allclose(edges.at(x + dx / 3, y), [wave(x + dx / 3, y)], atol=1e-5)
    assert_allclose(edges.at(a, b), edges.center)
    outward = -2 * np.cos(x[:, 0] + 2 * (y[0, 0] + dy / 2))
    assert_allclose(edges.normal_gradient(1, "-"), [outward], atol=1e-4)
    with pytest.raises(TypeError, match=r"edges\.at\(x, y\)"):
        edges.at(a)


def test_a_batch_of_boxes_gets_the_macroscale_at_its_own_points():
    class Batch(EulerBox):
        def advance(self, state, edges, t, dt, patches):
            assert_allclose(edges.at(*patches.coords), edges.values, atol=1e-14)
            assert_allclose(edges.at(*patches.centers), edges.center, atol=1e-14)
            return super().advance(state, edges, t, dt, patches)

        def flux(self, state, patches):
            return -np.diff(state["u"], axis=1).mean(axis=1, keepdims=True) / patches.dx[0]

    run = ef.PatchScheme(Batch(0.4), ef.PatchGrid((0, TAU), 12, 5, ratio=0.1), FLUX).simulate(
        np.sin, 0.2
    )
    assert_allclose(run.macro[1], np.exp(-run.t[1]) * run.macro[0], atol=3e-4)


class Flat(Rod):
    def flux(self, u, patch):
        return 1.0


class Holed(Rod):
    def flux(self, u, patch):
        return [[np.nan if patch.index == 3 else 0]]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ef.PatchScheme(EulerBox(), RING, FLUX), r"a method flux\(state, patches\)"),
        (lambda: ef.PatchScheme(Flat(), RING, FLUX).simulate(1, 1), r"\(fields, axes\)"),
        (lambda: ef.PatchScheme(Holed(), RING, FLUX).simulate(1, 1), r"finite .* patch \(3\)"),
        (lambda: ef.PatchScheme(Rod(), RING, FLUX).simulate(1, 1, couple_every=2), "one advance"),
        (lambda: ef.PatchScheme(Dice(), RING, FLUX).simulate(1, 1, method="BDF"), "random"),
        (lambda: ef.PatchScheme(Rod(), ROD, boundary=ef.NoFlux()), "needs FluxCoupling"),
        (lambda: ef.spectrum(ef.PatchScheme(Dice(), RING, FLUX)), "random"),
        (lambda: ef.FluxCoupling("spectral"), "even int"),
        (lambda: ef.FluxCoupling(3), "even"),
    ],
)
def test_a_wrong_set_up_is_named(attempt, message):
    with pytest.raises((TypeError, ValueError, ef.SimulationError), match=message):
        attempt()


@pytest.mark.parametrize("heats", [lambda t, x: 3 < x < 5, lambda t, x: t > 0.1])
def test_a_missing_source_that_is_local_or_late_is_warned_of(heats):
    class Heated(Rod):
        def advance(self, old, edges, t, dt, patch):
            return super().advance(old + dt * heats(t, *patch.centers), edges, t, dt, patch)

    with pytest.warns(ef.SimulationWarning, match="no source method"):
        ef.PatchScheme(Heated(), RING, FLUX).simulate(0, 0.2)


def test_a_pulse_at_a_wall_that_is_shorter_than_a_step_is_warned_of():
    walls = {"x-": ef.Neumann(lambda t, x: 1.0 * (0.1 < t < 0.105)), "x+": ef.Neumann(0)}
    with pytest.warns(ef.SimulationWarning, match="such a pulse is lost"):
        ef.PatchScheme(Rod(1000), ROD, FLUX, boundary=walls).simulate(0, 0.2)


def test_a_continued_run_warns_if_a_box_reads_a_clock_that_restarts():
    class Ageing(Rod):
        def flux(self, u, patch, t):
            return np.exp(-t) * np.array(super().flux(u, patch))

    plain, ageing = (ef.PatchScheme(kind(), RING, FLUX) for kind in (Rod, Ageing))
    first = plain.simulate("sin(x)/4", 0.1)
    assert np.ptp(plain.simulate(first, 0.1).macro[-1]) < np.ptp(first.macro[-1])
    with pytest.warns(ef.SimulationWarning, match="clock starts again"):
        ageing.simulate(first, 0.1)


def smooth(t, u, x, dx, parameters):
    return (u[0, -1] + 2 * u[0, 0] + u[0, 1]) / 4


def test_a_stencil_stepper_drives_the_macroscale_by_its_flux():
    class Smoothing(ef.StencilStepper):  # u_t = u_xx
        def time_step(self, patches):
            return patches.dx[0] ** 2 / 4

        def step_stencil(self, ndim):
            return ef.Stencil(smooth)

        def flux(self, state, patches):
            return (state[:, :1] - state[:, -1:]) / (4 * patches.dx[0])

    grid = ef.PatchGrid((0, TAU), 16, 5, ratio=0.2)
    run = ef.PatchScheme(Smoothing(), grid, FLUX).simulate(np.sin, 0.5)
    assert_allclose(run.macro[-1, 0], np.exp(-run.t[-1]) * np.sin(grid.centers[0]), atol=1e-3)
