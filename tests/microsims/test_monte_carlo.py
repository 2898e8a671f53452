import numpy as np
import pytest
from scipy import stats
from support import TAU

import eqfree as ef
from microsims import MonteCarlo


def line(patches=8, ratio=0.2):
    return ef.PatchGrid([(0, TAU)], patches, 7, ratio=ratio)


def ripple(x, y=np.pi / 2):
    return 1 + 0.5 * np.sin(x) * np.sin(y)


def decay_rate(run, mode):
    start, end = (np.sum(u[0] * mode) for u in run.mean)
    return np.log(start / end) / run.t[1]


def test_a_mode_decays_at_the_pdes_rate():
    grid = ef.PatchGrid([(0, TAU)] * 2, 8, 7, ratio=0.2)
    run = ef.PatchScheme(MonteCarlo(10_000), grid).simulate(ripple, 0.5, seed=1)
    assert decay_rate(run, np.outer(*np.sin(grid.centers))) == pytest.approx(2, rel=0.02)


def test_axes_may_differ_in_everything():
    grid = ef.PatchGrid([(0, TAU), (0, TAU / 2)], (5, 4), (5, 6), dx=(0.08, 0.05))
    scheme = ef.PatchScheme(MonteCarlo(10**8), grid, ef.EdgeCoupling("spectral"))
    run = scheme.simulate(lambda x, y: ripple(x, 2 * y), 0.1, seed=1)
    x, y = grid.centers
    assert decay_rate(run, np.outer(np.sin(x), np.sin(2 * y))) == pytest.approx(5, rel=0.005)


def noise(particles, ratio, patches=256):
    """The spread of the patch averages about a uniform state, with H = 1."""
    grid = ef.PatchGrid([(0, patches)], patches, 7, ratio=ratio)
    run = ef.PatchScheme(MonteCarlo(particles), grid).simulate(1, 0.3, seed=2)
    return run.mean[-1].std()


def test_noise_falls_as_the_root_of_the_particles():
    # A spread over 256 patches is known to about 5 %, and a ratio of two to 7 %.
    assert noise(10**2, 0.4) / noise(10**6, 0.4) == pytest.approx(100, rel=0.25)


def test_noise_does_not_grow_as_the_patches_shrink():
    # Edges that acted as reservoirs would make it four times larger.
    wide, narrow = noise(10**4, 0.4), noise(10**4, 0.1)
    assert narrow < 1.25 * wide
    assert narrow < 1 / np.sqrt(5 * 10**4)  # that of five independent Poisson sites


def test_a_seed_repeats_bit_for_bit():
    scheme = ef.PatchScheme(MonteCarlo(1000, alpha=2), line())
    first, again, other = (scheme.simulate(ripple, 0.05, seed=s).micro for s in (7, 7, 8))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("particles", [100, 10**5])
def test_mass_drifts_by_no_more_than_the_rounding_owed(particles):
    scheme = ef.PatchScheme(MonteCarlo(particles), line())
    run = scheme.simulate(ripple, 1, save_at=np.linspace(0, 1, 11), seed=3)
    counts = run.micro[:, 0, 1:-1] * particles
    np.testing.assert_allclose(counts, counts.round(), rtol=0, atol=1e-9)
    totals = counts.round().sum(axis=(1, 2))
    assert np.abs(totals - totals[0]).max() <= 0.5 * 2 * 8  # half a particle at each edge


def test_sparse_particles_never_go_negative():
    scheme = ef.PatchScheme(MonteCarlo(3, alpha=1), line())
    run = scheme.simulate(lambda x: 1.0 * (x < 2), 1, save_at=np.linspace(0, 1, 50), seed=4)
    assert run.micro[:, :, 1:-1].min() == 0


@pytest.mark.parametrize(("alpha", "start"), [(3, 0.2), (3, 1.5), (-2, 0.8)])
def test_births_and_deaths_follow_the_mean_field(alpha, start):
    run = ef.PatchScheme(MonteCarlo(10**6, alpha), line()).simulate(start, 0.5, seed=5)
    exact = (1 + (start**-2 - 1) * np.exp(-2 * alpha * run.t[1])) ** -0.5
    assert run.mean[1].mean() == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("particles", [20, 200, 10**4, 10**12])
def test_hops_are_binomial(particles):
    patches = ef.Patches(ef.PatchGrid([(0, 1)] * 2, 2, 102, ratio=0.1), seed=6)
    simulator = MonteCarlo(particles)
    state = simulator.lift(np.ones((1, 102, 102, 4)), patches)
    law = stats.binom(particles, 0.2)
    spread = np.linspace(-3, 3, 25) * law.std()
    cuts = np.unique(np.floor(law.mean() + spread).clip(0))
    expected = 40_000 * np.diff([0, *law.cdf(cuts), 1])
    for hops in simulator.exchange(state, patches)[:, 1:-1, 1:-1]:
        seen = np.bincount(np.searchsorted(cuts, hops.ravel()), minlength=len(expected))
        assert stats.chisquare(seen, expected).pvalue > 1e-4


def test_lift_is_unbiased_below_one_particle_a_site():
    patches, simulator = ef.Patches(line(2000), seed=7), MonteCarlo(1)
    u = simulator.restrict(simulator.lift(np.full((1, 7, 2000), 0.3), patches), patches)
    assert u[:, 1:-1].mean() == pytest.approx(0.3, abs=4 * np.sqrt(0.3 * 0.7 / 10_000))


def test_each_patch_has_its_own_stream_and_exchange_draws_nothing():
    simulator = MonteCarlo(1000, alpha=3)

    def stepped(index, reads):
        patches = ef.Patches(line(), np.array(index), seed=8)
        state = simulator.lift(np.full((1, 7, len(patches)), 0.7777), patches)
        for _ in range(20):
            for _ in range(reads):
                values = simulator.exchange(state, patches)
            values[:, [0, -1]] = 155.3
            dt = simulator.time_step(patches)
            state = simulator.advance(state, ef.Edges(values, None, 1), 0, dt, patches)
        return state.moves

    whole = stepped(range(8), reads=1)
    assert np.array_equal(stepped([6, 1], reads=2), whole[..., [6, 1]])
    assert not np.array_equal(whole[..., 0], whole[..., 1])


def test_what_cannot_work_is_reported():
    with pytest.raises(ValueError, match="domain is 3D"):
        ef.PatchScheme(MonteCarlo(10), ef.PatchGrid([(0, 1)] * 3, 4, 5, ratio=0.1))
    with pytest.raises(ValueError, match="too long for alpha"):
        ef.PatchScheme(MonteCarlo(10, alpha=1e4), line())
    with pytest.warns(ef.SimulationWarning, match="Use EdgeCoupling"):
        ef.PatchScheme(MonteCarlo(10), line(), ef.MidlineCoupling())
    with pytest.raises(ValueError, match="cannot be negative"):
        ef.PatchScheme(MonteCarlo(10), line()).simulate(np.sin, 1)
    with pytest.raises(ValueError, match="scale u down"):
        ef.PatchScheme(MonteCarlo(10), line()).simulate(1e20, 1)
    with pytest.raises(ef.SimulationError, match="blows up"):
        ef.PatchScheme(MonteCarlo(1000, alpha=-3), line()).simulate(2, 1, seed=9)
