"""Leaps over a random simulator's steps. The expected values are closed forms."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TAU, EulerBox

import eqfree as ef
from microsims import MonteCarlo

SINE = "1 + 0.5*sin(x)"
LEAPS = {"method": "projective2", "seed": 1}


def line(ratio, points=7, patches=8):
    return ef.PatchGrid([(0, TAU)], patches, points, ratio=ratio)


def decayed(run):
    return 1 + 0.5 * np.exp(-run.t[-1]) * np.sin(run.grid.centers[0])


def saving(run):
    return run.t[-1] / run.stats["dt"] / run.stats["steps"]


class Shaken(ef.MicroSimulator):
    """u_t = D u_xx + reaction(u) + white noise of this strength at each point."""

    def __init__(self, strength, diffusivity=(1,), reaction=np.zeros_like):
        self.fields, self.reaction = ("u", "v")[: len(diffusivity)], reaction
        self.strength, self.diffusivity = (
            np.reshape(a, (-1, 1, 1)) for a in (strength, diffusivity)
        )

    def time_step(self, patches):
        return 0.2 * patches.dx[0] ** 2

    def lift(self, u, patches):
        return u

    def restrict(self, state, patches):
        return state

    def advance(self, state, edges, t, dt, patches):
        u = edges.values
        rate = self.diffusivity * np.diff(u, 2, 1) / patches.dx[0] ** 2 + self.reaction(u[:, 1:-1])
        u[:, 1:-1] += dt * rate + self.strength * dt**0.5 * patches.rng[0].normal(size=rate.shape)
        return u


@pytest.mark.parametrize(("seed", "tolerance"), [(0, "rtol"), (1, "rtol"), (2, "atol")])
def test_a_tolerance_alone_saves_a_hundredfold_within_it(seed, tolerance):
    scheme = ef.PatchScheme(MonteCarlo(10**7), line(0.005))
    run = scheme.simulate(SINE, 0.5, method="projective2", seed=seed, **{tolerance: 0.01})
    assert saving(run) >= 100
    assert_allclose(run.macro[-1, 0], decayed(run), rtol=0, atol=0.01)
    # The total changes only by the fractions of a particle, of variance 1/12, that 16 of the 40
    # sites are owed at each end of a burst. A leap multiplies those by about twice the saving.
    drift = np.sqrt(32 / 12 * 2 * run.stats["leaps"]) * 2 * saving(run) / 40e7
    assert abs(run.mean[-1].mean() - 1) < 4 * drift


def test_births_and_deaths_in_two_dimensions():
    grid = ef.PatchGrid([(0, TAU)] * 2, [3, 4], 3, ratio=0.002)
    run = ef.PatchScheme(MonteCarlo(10**10, 30), grid).simulate(0.2, 0.08, atol=0.005, **LEAPS)
    assert_allclose(run.macro[-1], (1 + 24 * np.exp(-60 * run.t[-1])) ** -0.5, rtol=0, atol=0.005)
    assert saving(run) > 5


def test_a_wall_that_holds_a_density_at_zero():
    grid = ef.PatchGrid([(0, np.pi)], 7, 3, ratio=0.005, periodic=False)
    scheme = ef.PatchScheme(MonteCarlo(10**9), grid, boundary=ef.Dirichlet(0))
    run = scheme.simulate(np.sin, 0.1, rtol=0.005, **LEAPS)
    assert_allclose(run.macro[-1, 0], np.exp(-0.1) * np.sin(grid.centers[0]), rtol=0, atol=0.005)
    assert saving(run) > 5


def test_units_and_offsets_of_two_fields_do_not_matter():
    """v_t = u, where v does not diffuse and has no noise of its own."""

    def run(scale, offset):
        def reaction(u):
            return np.array([0 * u[0], scale[1] * (u[0] - offset) / scale[0]])

        box = Shaken([1e-4 * scale[0], 0], [1, 0], reaction)
        start = {"u": lambda x: offset + scale[0] * np.sin(x), "v": lambda x: scale[1] * np.cos(x)}
        found = ef.PatchScheme(box, line(0.002, 3)).simulate(start, 0.5, rtol=0.005, **LEAPS)
        return (found.macro[-1] - [[offset], [0]]) / np.array(scale)[:, None]

    plain, x = run([1, 1], 0), line(0.002).centers[0]
    exact = [np.exp(-0.5) * np.sin(x), np.cos(x) + (1 - np.exp(-0.5)) * np.sin(x)]
    assert_allclose(plain, exact, rtol=0, atol=0.01)
    assert_allclose(run([1e-3, 1e6], 0.3), plain, rtol=0, atol=1e-5)


def test_noise_that_is_never_damped_stays_within_the_tolerance():
    """Isolated patches walk at random, so that 100 of them give the deviation to 7 %."""
    grid = ef.PatchGrid([(0, 100)], 100, 3, ratio=0.002)
    scheme = ef.PatchScheme(Shaken(1e-3), grid, ef.MidlineCoupling(gamma=0))
    run = scheme.simulate(0, 0.02, atol=0.01, **LEAPS)
    assert run.macro[-1].std() < 0.01 / 5 * (1 + 3 * 0.07)
    assert saving(run) > 5


class OwnGenerator(ef.PerPatchSimulator):
    def __init__(self):
        self.generator = np.random.default_rng(3)

    def time_step(self, patch):
        return 0.2 * patch.dx[0] ** 2

    def lift(self, u, patch):
        return u

    def restrict(self, state, patch):
        return state

    def advance(self, state, edges, t, dt, patch):
        u = edges.values
        u[0, 1] += 0.2 * (u[0, 0] - 2 * u[0, 1] + u[0, 2]) + 1e-7 * self.generator.normal()
        return u


def test_a_box_with_a_generator_of_its_own():
    run = ef.PatchScheme(OwnGenerator(), line(0.002, 3)).simulate(SINE, 0.3, rtol=0.01, **LEAPS)
    assert_allclose(run.macro[-1, 0], decayed(run), rtol=0, atol=0.01)
    assert saving(run) > 100


def test_noise_of_no_strength_leaps_as_a_deterministic_simulator_does():
    quiet, plain = (
        ef.PatchScheme(box, line(0.005, 3)).simulate(SINE, 0.2, rtol=1e-3, **LEAPS)
        for box in (Shaken(0), EulerBox(0.2))
    )
    assert quiet.stats["steps"] == plain.stats["steps"]


def test_an_event_is_found_within_a_leap():
    def amplitude(t, u):
        return 2 * np.mean(u * np.sin(scheme.grid.centers[0])) - 0.5 * np.exp(-0.1)

    scheme = ef.PatchScheme(MonteCarlo(10**9), line(0.005, 5))
    run = scheme.simulate(SINE, 1, atol=0.002, stop_when=amplitude, **LEAPS)
    assert run.stats["stopped"]
    assert run.t[-1] == pytest.approx(0.1, abs=0.002 / 0.45)  # the tolerance over the slope
    assert abs(amplitude(0, run.macro[-1])) < run.stats["dt"]  # less than a step's change


def test_the_tolerance_that_the_warning_names_allows_leaps():
    scheme = ef.PatchScheme(MonteCarlo(10**5), line(0.02, 3))
    with pytest.warns(ef.SimulationWarning, match="own noise") as caught:
        run = scheme.simulate(SINE, 0.1, **LEAPS)
    assert (len(caught), run.stats["leaps"]) == (1, 0)
    named = dict(re.findall(r"([ra]tol)=([\d.e-]*\d)", str(caught[0].message)))
    for name in "rtol", "atol":
        assert scheme.simulate(SINE, 0.1, **{name: float(named[name])}, **LEAPS).stats["leaps"]


def test_patches_that_are_too_large_to_leap():
    with pytest.warns(ef.SimulationWarning, match="Use smaller patches"):
        ef.PatchScheme(MonteCarlo(10**7), line(0.3)).simulate(SINE, 0.1, rtol=0.1, **LEAPS)


def test_a_fixed_leap_multiplies_only_the_noise_of_the_means():
    """Each point's own noise, times this leap, would make the density negative."""
    scheme = ef.PatchScheme(MonteCarlo(10**7), line(0.005))
    run = scheme.simulate(SINE, 0.1, burst=100, dt=0.025, **LEAPS)
    assert_allclose(run.macro[-1, 0], decayed(run), rtol=0, atol=4 * 0.3 * np.sqrt(730 / 1e7))
    with pytest.warns(ef.SimulationWarning, match=r"limit of about 0.04\d"):  # 2/49
        scheme.simulate(SINE, 0.2, burst=40, dt=0.1, **LEAPS)


def test_a_store_resumes_bit_for_bit(tmp_path):
    scheme = ef.PatchScheme(MonteCarlo(10**8), line(0.005, 3))
    options = {"rtol": 0.01, "save_at": [0, 0.1, 0.2, 0.4], **LEAPS}
    whole = scheme.simulate(SINE, 0.4, **options)

    def fail(t, macro):
        if t > 0.15:
            raise OSError("the power fails")

    options |= {"store": tmp_path / "run", "checkpoint_every": 1e-9}
    with pytest.raises(OSError, match="power"):
        scheme.simulate(SINE, 0.4, callback=fail, **options)
    resumed = scheme.simulate(SINE, 0.4, **options | {"checkpoint_every": 300})
    assert_array_equal(resumed.micro[:], whole.micro)
    assert resumed.stats["steps"] == whole.stats["steps"]
    assert_allclose(whole.t, options["save_at"], atol=whole.stats["dt"] / 2)
