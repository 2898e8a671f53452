import itertools

import numpy as np
import pytest
from support import TAU

import eqfree as ef
from microsims import LatticeBoltzmann, LatticeBoltzmannFlow


def periodic_lattice(u, dx, alpha, tau, steps):
    """D1Q3 or D2Q5 on the whole periodic domain, in plain NumPy."""
    links = [(axis, sign) for axis in range(u.ndim) for sign in (1, -1)]
    dt, rest = (tau - 0.5) * dx**2 / 3, 1 - u.ndim / 3
    still = rest * u
    moving = [(u - tau * (np.roll(u, -s, a) - np.roll(u, s, a)) / 2) / 6 for a, s in links]
    for _ in range(steps):
        gain = u / tau + dt * alpha * (u - u * u * u)
        still = (1 - 1 / tau) * still + rest * gain
        moving = [
            np.roll((1 - 1 / tau) * f + gain / 6, s, a)
            for f, (a, s) in zip(moving, links, strict=True)
        ]
        u = still + sum(moving)
    return u


def wave(x, y=0):
    return 0.5 * np.sin(x) * np.cos(y) + 0.2 * np.cos(2 * x + y)


def errors(ndim, sites, counts, tau, order, steps):
    dx = TAU / sites
    full = periodic_lattice(wave(*np.ix_(*[np.arange(sites) * dx] * ndim)), dx, 3, tau, steps)
    found = []
    for count in counts:
        grid = ef.PatchGrid([(0, TAU)] * ndim, count, 7, dx=dx)
        scheme = ef.PatchScheme(LatticeBoltzmann(3, tau), grid, ef.MidlineCoupling(order))
        run = scheme.simulate(wave, steps * (tau - 0.5) * dx**2 / 3)
        centres = (slice(sites // count // 2, None, sites // count),) * ndim
        found.append(np.abs(run.macro[-1, 0] - full[centres]).max())
    return found


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("tau", [0.6, 0.8, 1.5])
def test_converges_to_the_full_lattice_at_the_couplings_order(tau, order):
    # At order 2 the H² term is small near τ = 0.6, and leads only on finer grids.
    sites, counts = (8192, (128, 256)) if order == 2 else (2048, (32, 64))
    coarse, fine = errors(1, sites, counts, tau, order, steps=1000)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("tau", [0.6, 0.8, 1.5])
def test_converges_to_the_full_lattice_in_2d(tau):
    coarse, fine = errors(2, 384, (16, 32), tau, 4, steps=150)
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)


def test_spectral_coupling_matches_the_full_lattice():
    assert errors(1, 256, (32,), 0.6, "spectral", steps=300)[0] < 1e-11


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_mode_decays_at_the_pdes_rate_when_every_axis_differs(ndim):
    lengths, dx = (6.0, 5.0, 4.0)[:ndim], (0.03, 0.04, 0.05)[:ndim]
    grid = ef.PatchGrid([(0, n) for n in lengths], (3, 4, 5)[:ndim], (7, 5, 5)[:ndim], dx=dx)
    scheme = ef.PatchScheme(LatticeBoltzmann(), grid, ef.MidlineCoupling("spectral"))
    k = TAU / np.array(lengths)
    run = scheme.simulate(lambda *x: np.sin(sum(k[a] * x[a] for a in range(ndim))), 0.03)
    rate = np.log(np.linalg.norm(run.macro[0]) / np.linalg.norm(run.macro[1])) / run.t[1]
    assert rate == pytest.approx(k @ k, rel=3e-3)


def vortex(speed):
    return lambda x, y: (1, speed * np.sin(x) * np.cos(y), -speed * np.cos(x) * np.sin(y))


def square(patches=8, ratio=0.1):
    return ef.PatchGrid([(0, TAU)] * 2, patches, 7, ratio=ratio)


@pytest.mark.parametrize("tau", [0.6, 0.8, 1.5])
def test_taylor_green_vortex_decays_at_the_navier_stokes_rate(tau):
    run = ef.PatchScheme(LatticeBoltzmannFlow(0.05, tau), square()).simulate(vortex(0.01), 1)
    start, end = (np.linalg.norm(fields[1:]) for fields in run.macro)
    assert np.log(start / end) / run.t[1] == pytest.approx(2 * 0.05, rel=5e-3)


def test_a_stream_carries_a_shear_wave_along():
    grid = ef.PatchGrid([(0, TAU), (0, 2)], (6, 3), (7, 5), dx=0.02)
    scheme = ef.PatchScheme(LatticeBoltzmannFlow(0.1), grid)
    run = scheme.simulate(lambda x, y: (2, 0.5, 0.1 * np.sin(x)), 1)
    x, t = grid.centers[0][:, None], run.t[1]
    density, ux, uy = run.macro[1]
    assert np.abs(uy - 0.1 * np.exp(-0.1 * t) * np.sin(x - 0.5 * t)).max() < 2e-5
    assert np.abs(density - 2).max() + np.abs(ux - 0.5).max() < 1e-8


CASES = [(LatticeBoltzmann(3, 1.4), wave), (LatticeBoltzmannFlow(0.05, 1.4), vortex(0.1))]


def lifted(simulator, initial, patches):
    shape = (*patches.points, len(patches))
    parts = initial(*patches.coords)
    u = np.array([np.broadcast_to(p, shape) for p in (parts if type(parts) is tuple else [parts])])
    return u, simulator.lift(u, patches)


@pytest.mark.parametrize(("simulator", "initial"), CASES)
def test_restrict_undoes_lift(simulator, initial):
    patches = ef.Patches(square())
    u, state = lifted(simulator, initial, patches)
    np.testing.assert_allclose(simulator.restrict(state, patches), u, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("simulator", "initial", "field", "rate"),
    [
        (LatticeBoltzmann(tau=1.5), lambda x, y: np.sin(x + y), 0, 2),
        (LatticeBoltzmannFlow(0.05, 1.5), vortex(1e-4), 1, 0.1),
    ],
)
def test_lift_leaves_no_initial_layer(simulator, initial, field, rate):
    # From equilibrium alone, the first step would decay at half this rate.
    dt = simulator.time_step(ef.Patches(square()))
    run = ef.PatchScheme(simulator, square()).simulate(initial, dt)
    start, end = (np.linalg.norm(u[field]) for u in run.macro)
    assert np.log(start / end) / dt == pytest.approx(rate, rel=0.01)


@pytest.mark.parametrize(("simulator", "initial"), CASES)
def test_a_patch_does_not_depend_on_its_batch(simulator, initial):
    def stepped(index):
        patches = ef.Patches(square(), np.array(index))
        _, state = lifted(simulator, initial, patches)
        for _ in range(3):
            edges = ef.Edges(simulator.exchange(state, patches).copy(), None, 2)
            state = simulator.advance(state, edges, 0, simulator.time_step(patches), patches)
        return simulator.restrict(state, patches)

    whole = stepped(range(64))
    for index in ([5], [63, 2, 17]):
        assert np.array_equal(stepped(index), whole[..., index])


def test_bad_settings_are_refused():
    for build, tau in itertools.product((LatticeBoltzmann, LatticeBoltzmannFlow), (0.5, np.nan)):
        with pytest.raises(ValueError, match="tau must be a finite number above"):
            build(1, tau)
    with pytest.raises(ValueError, match="viscosity"):
        LatticeBoltzmannFlow(0)
    with pytest.raises(ValueError, match="domain is 1D"):
        ef.PatchScheme(LatticeBoltzmannFlow(1), ef.PatchGrid([(0, 1)], 4, 5, ratio=0.1))
    with pytest.raises(ValueError, match="square cells"):
        ef.PatchScheme(LatticeBoltzmannFlow(1), square(patches=(4, 8)))


def test_a_reaction_too_fast_for_the_step_is_reported():
    with pytest.warns(ef.SimulationWarning, match="smaller dx"):
        ef.PatchScheme(LatticeBoltzmann(1000), square())
    with pytest.raises(ValueError, match="too long for alpha=10000"):
        ef.PatchScheme(LatticeBoltzmann(1e4), square())
    with pytest.raises(ValueError, match=r"at \|u\| = 100"):
        ef.PatchScheme(LatticeBoltzmann(3), square()).simulate(100, 1)


def test_a_flow_that_the_lattice_cannot_carry_is_reported():
    scheme = ef.PatchScheme(LatticeBoltzmannFlow(0.05), square())
    sound = np.sqrt(3) * 0.05 / (0.3 * scheme.grid.dx[0])
    with pytest.warns(ef.SimulationWarning, match=r"Mach number reaches 0\.4"):
        scheme.simulate(lambda x, y: (1, 0.4 * sound, 0), 0.01)
    with pytest.raises(ValueError, match="Mach number reaches 2"):
        scheme.simulate(lambda x, y: (1, 0, 2 * sound), 0.01)
    with pytest.raises(ValueError, match="density must be above zero"):
        scheme.simulate(0, 0.01)
