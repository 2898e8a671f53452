import runpy

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import ROOT, TAU

import eqfree as ef
import microsims as ms

BOXES = 12
SIGMAS = stats.t.isf(5e-5, BOXES - 1)  # chance alone fails one comparison in 10,000


def held(gas, u, duration, dx=1.0, settle=0.0):
    """The flux, source and interior coverage of independent boxes whose edges are held at u."""
    grid = ef.PatchGrid([(0, 1e4)] * u.ndim, (BOXES, 1)[: u.ndim], u.shape, dx=dx)
    patches = ef.Patches(grid, seed=1)
    values = np.repeat(u[None, ..., None], BOXES, axis=-1)
    state, edges = gas.lift(values, patches), ef.Edges(values, None, u.ndim)
    for dt in filter(None, (settle, duration)):
        state = gas.advance(state, edges, 0.0, dt, patches)
    coverage = gas.restrict(state, patches)[0][(slice(gas.halo, -gas.halo),) * u.ndim]
    return gas.flux(state, patches)[0], gas.source(state, patches)[0], coverage


def agree(samples, expected, within):
    """The mean over the boxes is as expected, and the noise is below `within`, so that it shows."""
    error = stats.sem(samples, axis=-1)
    assert np.all(error < within)
    assert np.all(abs(samples.mean(axis=-1) - expected) <= SIGMAS * error)


def chain(activity, interaction):
    """The coverage and the chance of two neighbouring holes, from the transfer matrix."""
    root = np.sqrt(activity)
    values, vectors = np.linalg.eigh([[1, root], [root, activity * np.exp(-interaction)]])
    return vectors[1, 1] ** 2, vectors[0, 1] ** 2 / values[1]


def activity_of(u, interaction):
    return optimize.brentq(lambda z: chain(z, interaction)[0] - u, 1e-9, 1e9)


def closed_form(u, interaction):
    """The manual's activity, chance of two holes and diffusivity for a chain."""
    s = np.sqrt(1 - 4 * u * (1 - u) * (1 - np.exp(-interaction)))
    activity = 4 * u * (1 - u) / (s + 1 - 2 * u) ** 2
    return (
        activity,
        (1 - u) * (s + 1 - 2 * u) / (1 + s),
        4 * (1 - u) / (s * (1 + s) * (s + 1 - 2 * u)),
    )


@pytest.mark.parametrize("interaction", [-2, 0, 1])
@pytest.mark.parametrize("activity", [0.05, 0.7, 9])
def test_the_closed_forms_are_those_of_the_transfer_matrix(interaction, activity):
    u, holes = chain(activity, interaction)
    slope = (chain(activity + 1e-6, interaction)[0] - chain(activity - 1e-6, interaction)[0]) / 2e-6
    assert closed_form(u, interaction) == pytest.approx((activity, holes, holes / slope), rel=1e-6)


@pytest.mark.parametrize(("interaction", "duration"), [(1, 2e3), (-1, 2e4)])
def test_a_chain_has_the_exact_diffusivity(interaction, duration):
    gas, u = ms.LatticeGas(interaction=interaction), np.linspace(0.1, 0.7, 26)
    flux, _, coverage = held(gas, u, duration, settle=duration / 10)
    ends = [activity_of(end.mean(), interaction) for end in coverage[[0, -1]]]
    exact = -integrate.quad(lambda z: chain(z, interaction)[1], *ends)[0] / (len(coverage) - 1)
    agree(flux[0] / exact, 1, within=0.01)


def test_free_particles_diffuse_along_each_axis_at_its_own_spacing():
    i, j = np.ogrid[:12, :10]
    gas, u = ms.LatticeGas(rate=3), 0.4 + 0.04 * i - 0.03 * j
    flux, _, coverage = held(gas, u, 900, dx=(0.5, 2), settle=10)
    agree(flux, [-3 * 0.5 * 0.04, 3 * 2 * 0.03], within=[6e-4, 2e-3])
    agree(coverage[0, 0], u[3, 3], within=0.002)


@pytest.mark.parametrize("copies", [1, 64])
@pytest.mark.parametrize("ndim", [1, 2])
def test_a_bias_and_reactions_give_the_drift_and_the_source(ndim, copies):
    gas = ms.LatticeGas(bias=-0.25, adsorption=0.03, desorption=0.07, copies=copies)
    flux, source, coverage = held(gas, np.full([10] * ndim, 0.3), 3000 / ndim**3)
    agree(flux, [-0.5 * 0.3 * 0.7, 0][:ndim], within=0.004)
    agree(source, 0, within=0.001)
    assert source == pytest.approx(0.03 - 0.1 * coverage.reshape(-1, BOXES).mean(axis=0))


@pytest.mark.parametrize("interaction", [1, -1])
def test_rates_depend_on_the_neighbours_as_stated(interaction):
    """In a very short step the sites are still independent, so the mean rates are products."""
    gas = ms.LatticeGas(interaction=interaction, bias=0.8, adsorption=0.02, desorption=0.01)
    neighbour = 0.6 + 0.4 * np.exp(interaction)
    flux, _, _ = held(gas, np.full((90, 90), 0.4), 0.016 / neighbour**3)
    agree(flux[0] / (1.6 * 0.4 * 0.6 * neighbour**3), 1, within=0.03)
    _, source, _ = held(gas, np.full((30, 30), 0.4), 1e-9)
    agree(source, 0.02 * 0.6 - 0.01 * 0.4 * neighbour**4, within=3e-4)


@pytest.mark.parametrize(("interaction", "duration"), [(1, 30), (-1, 1500)])
def test_the_square_lattice_rests_at_the_exact_isotherm(interaction, duration):
    """The reference is a sum over the states of a cylinder, with a dense transfer matrix."""
    activity = 0.9 * np.exp(2 * interaction) if interaction < 0 else 1.5
    rings = (np.arange(256)[:, None] >> np.arange(8)) & 1
    energy = interaction * (rings * np.roll(rings, 1, axis=1)).sum(axis=1)
    weight = np.sqrt(activity ** rings.sum(axis=1) * np.exp(-energy))
    matrix = np.outer(weight, weight) * np.exp(-interaction * rings @ rings.T)
    u = np.linalg.eigh(matrix)[1][:, -1] ** 2 @ rings.mean(axis=1)

    for desorption in 0, 0.002:
        gas = ms.LatticeGas(
            interaction=interaction, adsorption=desorption * activity, desorption=desorption
        )
        _, source, coverage = held(gas, np.full((10, 10), u), duration, settle=duration / 4)
        agree(coverage.mean(axis=(0, 1)), u, within=0.002)
        agree(source, 0, within=0.02 * 0.002 * activity)


def test_a_coupled_run_is_right_on_average():
    gas = ms.LatticeGas(adsorption=2e-4, desorption=2e-4, step=80)
    grid = ef.PatchGrid((0, 400), patches=12, points=14, dx=1.0)
    wave, scheme = np.sin(TAU * grid.centers[0] / 400), ef.PatchScheme(gas, grid)
    runs = [scheme.simulate("0.4 + 0.3*sin(pi*x/200)", 1200, seed=seed) for seed in range(BOXES)]
    last = np.array([run.macro[-1].ravel() for run in runs])
    relaxed = np.exp(-4e-4 * 1200)
    agree(last.mean(axis=1), 0.5 - 0.1 * relaxed, within=0.001)
    agree(last @ wave / 6, 0.3 * relaxed * np.exp(-((TAU / 400) ** 2) * 1200), within=0.002)


def test_it_passes_the_checks():
    gas = ef.find_simulator("lattice-gas")(interaction=1, bias=0.05, desorption=1e-3)
    report = ef.check_simulator(gas, ef.PatchGrid((0, 800), 8, 12, dx=1.0), initial=0.5)
    assert report.ok, report


@pytest.mark.parametrize("u", [-0.1, 0, 1, 1.1])
def test_an_empty_or_full_lattice_stays_so(u):
    flux, _, coverage = held(ms.LatticeGas(interaction=-1), np.full((8, 8), u), 1)
    assert not flux.any()
    assert np.all(coverage == round(u))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("interaction", [9, -9]),
        ("bias", [1.1, -1.1]),
        ("adsorption", [-1]),
        ("desorption", [-1]),
        ("rate", [0]),
        ("copies", [0, 65, 2.5]),
        ("step", [0]),
    ],
)
def test_a_bad_setting_is_named(name, values):
    for value in [*values, "1", np.nan, np.inf]:
        with pytest.raises((TypeError, ValueError), match=f"^{name} "):
            ms.LatticeGas(**{name: value})


def test_what_it_cannot_serve_is_refused():
    def scheme(ndim=1, points=9, coupling=None, **settings):
        grid = ef.PatchGrid([(0, 400)] * ndim, 6, points, dx=1.0)
        return ef.PatchScheme(ms.LatticeGas(**settings), grid, coupling)

    with pytest.raises(ValueError, match="1D or 2D"):
        scheme(3)
    with pytest.raises(ValueError, match="Use FluxCoupling"):
        scheme(points=13, coupling=ef.EdgeCoupling())
    with pytest.raises(ValueError, match="Use points=8"):
        scheme(points=7)
    with pytest.raises(ValueError, match="two phases"):
        scheme(2, interaction=-1.8)
    with pytest.raises(ValueError, match="orders"):
        scheme(2, interaction=1.8)
    with pytest.warns(ef.SimulationWarning, match="near the critical"):
        scheme(2, interaction=1.5)
    with pytest.raises(ValueError, match="Start from 0 ≤ u ≤ 1"):
        scheme(interaction=3).simulate(2, t_end=1)
    with pytest.raises(ef.SimulationError, match="shorter step"):
        held(ms.LatticeGas(), np.full(9, 0.5), 1e15)


def test_the_whole_lattice_follows_the_closed_forms():
    simulate = runpy.run_path(ROOT / "examples/lattice_gas/whole_lattice.py")["simulate"]
    wave, rates = np.sin(TAU * np.arange(16) / 16), {"adsorption": 0.03, "desorption": 0.01}
    last = np.array(
        [simulate(0.4 + 0.3 * wave, [1, 4], rows=256, seed=s, **rates)[-1] for s in range(BOXES)]
    )
    decay = 0.04 + 2 - 2 * np.cos(TAU / 16)
    agree(last.mean(axis=1), 0.75 - 0.35 * np.exp(-0.04 * 4), within=0.003)
    agree(last @ wave / 8, 0.3 * np.exp(-decay * 4), within=0.004)

    # Particles and holes are symmetric at the activity exp(2·interaction).
    rates = {"interaction": -0.7, "adsorption": np.exp(-1.4), "desorption": 1}
    half = [simulate([0.2] * 24, [40], rows=24, seed=s, **rates).mean() for s in range(BOXES)]
    agree(np.array(half), 0.5, within=0.015)
