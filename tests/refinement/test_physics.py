"""Jumps in the medium, narrow sources and walls draw patches, as do places that are named."""

import numpy as np
import pytest
from lattices import Cubic, bistable, front, grid, laplace, patch_centres, sites, solved
from scipy.special import erfc
from support import TAU, Reaction

import eqfree as ef
from microsims import HeterogeneousDiffusion, LatticePDE

ENDS = {"x-": ef.Dirichlet(0), "x+": ef.Dirichlet(1)}
LAYERS = "divergence((1 + (K - 1)*heaviside(x - 0.5))*gradient(u))"


class Source(Reaction):
    def __init__(self, source, reaction=lambda t, u: 0):
        super().__init__(reaction)
        self.source = source

    def rate(self, t, u, patches):
        return super().rate(t, u, patches) + self.source(t, patches.coords[0][1:-1])


@pytest.mark.parametrize(
    ("patches", "halvings", "contrast"), [(16, 6, 10), (17, 5, 2), (8, 14, 1e3)]
)
def test_a_wall_of_two_layers(patches, halvings, contrast):
    line = grid(1, patches, halvings, periodic=False)
    scheme = ef.PatchScheme(LatticePDE(LAYERS, {"K": contrast}), line, boundary=ENDS)
    run, x, flux = (
        scheme.simulate("x", 3, refine=1e-3),
        np.linspace(0, 1, 1001),
        2 / (1 + 1 / contrast),
    )
    exact = np.where(x < 0.5, flux * x, flux / 2 + flux / contrast * (x - 0.5))
    assert np.abs(run.at(x)[0] - exact).max() < 1e-3
    assert run.stats["most_patches"] < 200
    assert run.stats["evaluations"] < 50_000


def test_the_warning_of_a_jump_names_the_remedy():
    pde, line = LatticePDE(LAYERS, {"K": 10}), grid(1, 16, 3, periodic=False)
    with pytest.warns(ef.SimulationWarning, match="do not resolve the physics.*refine="):
        ef.PatchScheme(pde, line, boundary=ENDS).simulate("x", 3)


def test_two_layers_round_a_ring():
    """A source in one layer and a sink in the other drive a flux through both."""
    ring, source = grid(1, 8, 6), " + cos(2*pi*x)"
    with pytest.warns(ef.SimulationWarning, match="periodic, but the medium is not"):
        ef.PatchScheme(LatticePDE(LAYERS, {"K": 10}), ring).simulate(0, 0, refine=1e-3)
    layers = LAYERS.replace("x - 0.5", "-sin(2*pi*x)") + source
    run = ef.PatchScheme(LatticePDE(layers, {"K": 10}), ring).simulate(0, 3, refine=1e-4)
    x = (np.arange(20000) + 0.5) / 20000
    resistance = np.where(x < 0.5, 1, 0.1)
    slope = resistance * (np.average(np.sin(TAU * x), weights=resistance) - np.sin(TAU * x)) / TAU
    exact = np.cumsum(slope) / len(x)
    assert np.abs(run.at(x)[0] - exact + exact.mean()).max() < 20e-4 * np.ptp(exact)


def test_a_narrow_weak_source_in_a_gap():
    """It bends the solution by less than the tolerance at any one patch."""
    width, line = 1e-4, grid(1, 9, 12, periodic=False)
    pde = Source(lambda t, x: np.exp(-(((x - 0.3) / width) ** 2)) / width / np.sqrt(np.pi))
    run = ef.PatchScheme(pde, line, boundary=ENDS).simulate("x", 3, refine=1e-3)
    x = np.linspace(0, 1, 101)
    assert np.abs(run.at(x)[0] - x - np.minimum(0.7 * x, 0.3 * (1 - x))).max() < 1e-3


def test_a_brief_source_in_a_gap_starts_a_front():
    def source(t, x):
        return np.exp(-((x - 290) ** 2) / 9) * (20.3 < t < 21.3)

    reaction, line = bistable(1).reaction, grid(768, 8, 6)
    (x,) = sites(line)
    u = solved(lambda t, u: laplace(u, 0.5) + reaction(u) + source(21, x), 0 * x, 1)
    u = bistable(1).on_lattice(u, 100 - 21.3, 0.5)
    scheme = ef.PatchScheme(Source(source, lambda t, u: reaction(u)), line)
    assert u.max() > 0.99
    assert np.abs(scheme.simulate(0, 100, refine=1e-4).at(x)[0] - u).max() < 20e-4


def test_patches_follow_a_moving_source():
    def source(t, x):
        return np.exp(-((x - 100 - 5 * t) ** 2))

    line = grid(768, 8, 6)
    (x,) = sites(line)
    u = solved(lambda t, u: laplace(u, 0.5) + source(t, x), 0 * x, 10)
    run = ef.PatchScheme(Source(source), line).simulate(0, 10, refine=1e-3)
    assert np.abs(run.at(x)[0] - u).max() < 20e-3 * u.max()
    assert run.stats["coverage"] < 0.25


@pytest.mark.parametrize("start", [0, 0.3])
def test_a_wall_that_jumps(start):
    walls = {"x-": ef.Dirichlet(f"heaviside(t - {start} + 1e-12)"), "x+": ef.Neumann(0)}
    scheme = ef.PatchScheme(Cubic(), grid(1, 9, 8, periodic=False), boundary=walls)
    run, x = scheme.simulate(0, start + 1e-3, refine=1e-4), np.linspace(0, 1, 5001)
    assert np.abs(run.at(x)[0] - erfc(x / 2 / 1e-3**0.5)).max() < 20e-4


def test_a_heated_strip_of_wall_between_two_patches():
    def rate(t, u):
        return laplace(np.vstack([strip, u, 0 * strip]))[1:-1]

    square = grid((100, 192), (5, 4), (3, 4), ndim=2, periodic=(False, True))
    x, y = sites(square)
    strip = 1.0 * (np.abs(y - 51.5) < 5)
    walls = {"x-": ef.Dirichlet("heaviside(5 - abs(y - 51.5))"), "x+": ef.Dirichlet(0)}
    run = ef.PatchScheme(Cubic(), square, boundary=walls).simulate(0, 20, refine=1e-3)
    assert np.abs(run.at(x[1:-1], y)[0] - solved(rate, np.zeros((99, 192)), 20)).max() < 20e-3


@pytest.mark.parametrize("start", [0, "4*x*(1 - x)"])
def test_a_narrow_sink_that_acts_only_above_a_threshold(start):
    """It takes q = 12(u − 0.6), and so lowers the parabola's 0.96 at x = 0.4 by 0.24 q."""
    pde = LatticePDE("laplace(u) + 8 - 3e4*max(u - 0.6, 0)*exp(-pi*(x - 0.4)^2/4e-4^2)")
    scheme = ef.PatchScheme(pde, grid(1, 9, 10, periodic=False), boundary=ef.Dirichlet(0))
    assert scheme.simulate(start, 3, refine=1e-3).at(0.4) == pytest.approx(
        0.6 + 0.36 / 3.88, abs=1e-3
    )


def test_a_rough_medium_that_repeats_draws_no_patches():
    line = grid(TAU, 32, 6, points=6)
    run = ef.PatchScheme(HeterogeneousDiffusion([1, 3]), line).simulate(np.sin, 0.5, refine=1e-3)
    assert np.abs(run.mean[-1, 0] - np.sin(line.centers[0]) * np.exp(-0.75)).max() < 1e-3
    assert run.stats["most_patches"] == 32


def test_a_simulator_that_is_prepared_for_its_grid_gets_the_full_lattice():
    class Tabulated(Reaction):
        def prepare(self, grid, coupling):
            prepared = Tabulated()
            prepared.table = np.exp(-((grid.coords[0][1:-1] - 150) ** 2))
            return prepared

        def rate(self, t, u, patches):
            return super().rate(t, u, patches) + self.table[:, patches.index]

    line = grid(384, 8, 5)
    (x,) = sites(line)
    u = solved(lambda t, u: laplace(u, 0.5) + np.exp(-((x - 150) ** 2)), 0 * x, 10)
    run = ef.PatchScheme(Tabulated(), line).simulate(0, 10, refine=1e-4)
    assert np.abs(run.at(x)[0] - u).max() < 20e-4 * u.max()


@pytest.mark.parametrize("patches", [10, 12, 22])
def test_a_jump_on_the_bond_between_two_patches_does_not_leak(patches):
    class Bonds(ef.RateSimulator):
        def rate(self, t, u, patches):
            x = patches.coords[0]
            flux = (1 + 9 * (np.sin(x[1:] + x[:-1] - 2 * np.pi) > 0)) * np.diff(u, axis=1)
            return np.diff(flux, axis=1) / patches.dx[0] ** 2

    touching = ef.PatchGrid((0.1, TAU + 0.1), patches, 6, dx=TAU / patches / 4)
    bonds = touching.centers[0][patches // 2] + 2 * touching.dx[0]
    typed = LatticePDE("divergence((1 + 9*heaviside(sin(x - c)))*gradient(u))", {"c": bonds})
    scheme = ef.PatchScheme(typed, touching, ef.EdgeCoupling())
    y = np.random.default_rng(0).random(4 * patches)
    assert abs(scheme.rhs(0, y).sum()) < 1e-9
    x = ef.Patches(touching).coords[0]
    assert np.array_equal(x[-2:, :-1], x[:2, 1:])
    assert abs(ef.PatchScheme(Bonds(), touching, ef.EdgeCoupling()).rhs(0, y).sum()) < 1e-9


def test_named_places_stay_fine():
    line, square = grid(384, 8, 5), grid(96, 4, 3, ndim=2)
    run = ef.PatchScheme(Cubic(), line).simulate(1, 1, refine=ef.Refinement(1e-3, [0, (100, 130)]))
    assert {382.5, 0, 1.5, *np.arange(100.5, 130, 1.5)} <= set(patch_centres(run)[0])
    assert run.stats["coverage"] < 0.3
    refine = ef.Refinement(1e-3, keep_fine=[(30, (0, 96))])
    x, y = patch_centres(ef.PatchScheme(Cubic(), square).simulate(1, 1, refine=refine))
    assert sorted(y[x == 30]) == list(range(0, 96, 3))


@pytest.mark.parametrize("limit", [{"max_levels": 2}, {"max_patches": 30}])
def test_a_limit_warns_that_the_tolerance_was_not_met(limit):
    def start(x):
        return front(50 - np.abs(x - 190), 1)

    scheme = ef.PatchScheme(bistable(1), grid(384, 8, 5))
    with pytest.warns(ef.SimulationWarning, match=f"refine=0.0001 was not met.*{min(limit)}"):
        run = scheme.simulate(start, 5, refine=ef.Refinement(1e-4, **limit))
    assert 8 < run.stats["most_patches"] <= 32
    with pytest.warns(ef.SimulationWarning, match="not met"):
        estimate = ef.estimate_error(scheme, start, 30, refine=ef.Refinement(1e-4, **limit))
    assert np.abs(estimate).max() > 1e-2


def test_a_limit_that_is_not_reached_is_silent():
    refine = ef.Refinement(1e-3, max_levels=3, max_patches=100)
    run = ef.PatchScheme(Cubic(), grid(TAU, 8, 6)).simulate(np.sin, 0.1, refine=refine)
    assert 8 < run.stats["most_patches"] <= 64


def test_too_little_memory_warns_too(monkeypatch):
    monkeypatch.setattr("eqfree.validation.memory", lambda limits=True: 60_000)
    with pytest.warns(ef.SimulationWarning, match="was not met.*fit in memory"):
        ef.PatchScheme(bistable(1), grid(384, 8, 5)).simulate("heaviside(x - 99)", 1, refine=1e-4)
