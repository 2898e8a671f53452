import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from support import TAU, EulerBox, FluxBox, NoisyBox, Reaction, jacobian

import eqfree as ef
from microsims import GinzburgLandau, LatticeBoltzmann, LatticePDE, MonteCarlo

PAPER = ef.PatchGrid([(0, 8), (0, 8)], 4, 5, ratio=0.25)
LINE = ef.PatchGrid([(0, TAU)], 8, 7, ratio=0.2)


def distance(a, b):
    gaps = np.abs(a[:, None] - b)
    return gaps[linear_sum_assignment(gaps)].max()


@pytest.mark.parametrize(
    ("order", "rates"),
    [
        (2, [0.503520, 1.007081, 1.014276, 1.517922, 2.028896]),
        (4, [0.583284, 1.166584, 1.339130, 1.922510, 2.678615]),
        (6, [0.604281, 1.208568, 1.511142, 2.115494, 3.022605]),
    ],
)
def test_the_papers_spectrum(order, rates):
    found = ef.spectrum(ef.PatchScheme(GinzburgLandau(0), PAPER, ef.CenterCoupling(order)))
    assert_allclose(-found.slow, [0, *np.repeat(rates, [4, 4, 2, 4, 1])], rtol=0, atol=6e-7)
    assert found.gap == pytest.approx(41.372583, abs=6e-7)
    assert len(found.fast) == 128
    assert found.stable


def test_the_spectrum_of_one_isolated_patch():
    grid = ef.PatchGrid([(0, 4), (0, 4)], 1, 33, ratio=0.25)
    scheme = ef.PatchScheme(GinzburgLandau(0), grid, ef.CenterCoupling(2, gamma=0))
    found = ef.spectrum(scheme).eigenvalues[:9] / np.pi**2
    assert_allclose(-found[:7], [0, 1.247, 1.247, 1.994, 2.484, 3.231, 3.231], atol=5e-4)
    assert_allclose(found.real[7:], -3.70, atol=5e-3)
    assert_allclose(np.sort(found.imag[7:]), [-1.967, 1.967], atol=5e-4)


@pytest.mark.parametrize("coupling", [ef.EdgeCoupling(6), ef.EdgeCoupling("spectral")])
def test_wavenumbers_give_the_whole_jacobians_eigenvalues_and_modes(coupling):
    grid = ef.PatchGrid([(0, 3), (0, 2)], [4, 3], [5, 4], ratio=0.2)
    simulator = LatticePDE({"a": "laplace(a) + 3*d_dx(b)", "b": "2*laplace(b) + d_dy(a) - b"})
    scheme = ef.PatchScheme(simulator, grid, coupling)
    found = ef.spectrum(scheme)
    assert distance(found.eigenvalues, np.linalg.eigvals(jacobian(scheme))) < 1e-8
    for index in 2, 5, 40, -1:
        y = found.mode(index)[:, 1:-1, 1:-1].ravel()
        assert_allclose(jacobian(scheme) @ y, found.eigenvalues[index] * y, atol=1e-8)


def test_the_state_matters():
    scheme = ef.PatchScheme(GinzburgLandau(3), LINE)
    assert ef.spectrum(scheme).eigenvalues[0] == pytest.approx(3, abs=1e-10)
    assert not ef.spectrum(scheme).stable
    assert ef.spectrum(scheme, about=1).eigenvalues[0] == pytest.approx(-6, abs=1e-9)
    steady = scheme.simulate(0.3, 10)
    assert ef.spectrum(scheme, about=steady).eigenvalues[0] == pytest.approx(-6, abs=1e-3)


def test_physics_that_varies_in_space_is_not_taken_for_uniform():
    scheme = ef.PatchScheme(
        LatticePDE("laplace(u) - 2*cos(2*x)*u"),
        ef.PatchGrid([(0, TAU)], 24, 5, dx=1e-3),
        ef.MidlineCoupling("spectral"),
    )
    mathieu = [-0.4551386, -0.1102488, 1.8591081]  # a₀, b₁ and a₁ at q = 1
    assert_allclose(-ef.spectrum(scheme).slow[:3], mathieu, atol=1e-5)


@pytest.mark.parametrize("simulator", [EulerBox(0.2), FluxBox(), LatticeBoltzmann(tau=1)])
def test_a_stepping_simulators_rates_come_from_its_one_step_map(simulator):
    found = ef.spectrum(ef.PatchScheme(simulator, LINE, ef.MidlineCoupling("spectral")))
    (dx,), dt = LINE.dx, simulator.time_step(ef.Patches(LINE))
    expected = np.log(1 - dt * (2 * np.sin(np.array([0, 1, 1, 2, 2]) * dx / 2) / dx) ** 2) / dt
    assert_allclose(found.slow[:5], expected, atol=1e-9)
    assert len(found.slow) == 8
    assert_allclose(np.abs(found.mode(1)), 1, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "stable"), [(ef.CenterCoupling, False), (ef.MidlineCoupling, True)]
)
def test_centre_coupled_lattice_boltzmann_is_unstable_near_its_limit(kind, stable):
    grid, simulator = ef.PatchGrid([(0, TAU)] * 2, 8, 5, ratio=0.2), LatticeBoltzmann(tau=0.51)
    assert ef.spectrum(ef.PatchScheme(simulator, grid, kind(4))).stable == stable
    report = ef.check_simulator(simulator, grid, kind(4))
    assert report.failed == (() if stable else ("stability",))
    assert stable or "Use MidlineCoupling(order=4" in report.findings[-3].detail


@pytest.mark.parametrize(("simulator", "ratio"), [(GinzburgLandau(0), 1e-3), (Reaction(), 0.4)])
def test_the_leading_modes_of_a_large_problem(simulator, ratio):
    grid = ef.PatchGrid([(0, np.pi)] * 2, 17, 5, ratio=ratio, periodic=False)
    found = ef.spectrum(
        ef.PatchScheme(simulator, grid, ef.MidlineCoupling(8), boundary=ef.Dirichlet(0))
    )
    along = (2 * np.sin(np.arange(1, 5) * grid.dx[0] / 2) / grid.dx[0]) ** 2
    expected = -np.sort(np.add.outer(along, along).ravel())[:6]
    assert not found.complete
    assert_allclose(found.eigenvalues[:6], expected, atol=2e-3)
    x, y = grid.coords
    assert_allclose(found.mode(0)[0], np.sin(x) * np.sin(y), atol=1e-4)


def test_the_leading_modes_of_a_stepping_simulator():
    grid = ef.PatchGrid([(0, np.pi)], 17, 7, ratio=0.4, periodic=False)
    scheme = ef.PatchScheme(EulerBox(), grid, ef.MidlineCoupling(8), boundary=ef.Dirichlet(0))
    found, (dx,) = ef.spectrum(scheme, leading=3), grid.dx
    expected = np.log1p(-0.4 * np.sin(np.arange(1, 4) * dx / 2) ** 2) / (0.1 * dx**2)
    assert not found.complete
    assert_allclose(found.eigenvalues, expected, atol=2e-3)
    assert_allclose(found.mode(0)[0], np.sin(grid.coords[0]), atol=1e-4)


def test_walls_take_away_slow_modes():
    grid = ef.PatchGrid([(0, 1)], 9, 5, ratio=0.02, periodic=False)
    boundary = {"x-": ef.Dirichlet(0), "x+": ef.Neumann(0)}
    found = ef.spectrum(ef.PatchScheme(Reaction(), grid, boundary=boundary))
    assert len(found.slow) == 8
    assert found.slow[0] == pytest.approx(-(np.pi**2) / 4, abs=1e-3)
    assert_allclose(found.mode(0)[0], np.sin(np.pi / 2 * grid.coords[0]), atol=1e-4)


def test_undamped_waves_are_stable():
    scheme = ef.PatchScheme(LatticePDE({"u": "v", "v": "laplace(u)"}), LINE, ef.EdgeCoupling())
    assert ef.spectrum(scheme).stable
    assert ef.spectrum(scheme).gap == 0
    gap = ef.check_simulator(scheme).findings[-2].detail
    assert "undamped" in gap
    assert "waves" in gap
    assert "e-" not in gap  # rounding is not quoted as a rate


class Unseeded(EulerBox):
    rng = np.random.default_rng(0)

    def lift(self, u, patches):
        return {"u": u + self.rng.normal(size=u.shape)}


@pytest.mark.parametrize("simulator", [NoisyBox(), MonteCarlo(100), Unseeded()])
def test_a_random_simulator_is_refused(simulator):
    with pytest.raises(ValueError, match="is random"):
        ef.spectrum(ef.PatchScheme(simulator, LINE))


def test_hidden_state_is_not_mistaken_for_the_fields():
    class Hidden(LatticeBoltzmann):
        def checkpoint(self, state, patches):
            raise NotImplementedError("Give it the methods checkpoint and restore")

    with pytest.raises(TypeError, match="checkpoint and restore"):
        ef.spectrum(ef.PatchScheme(Hidden(), LINE))


def test_the_dispersion_curve_of_advection_and_diffusion():
    grid = ef.PatchGrid([(0, 1), (0, 4)], [3, 8], 5, ratio=0.2)
    scheme = ef.PatchScheme(LatticePDE("laplace(u) + 2*d_dy(u)"), grid, ef.MidlineCoupling(8))
    curve, dx = ef.dispersion(scheme, axis=1), grid.dx[1]
    k = np.arange(5) * np.pi / 2
    assert_allclose(curve.wavenumbers, k)
    assert_allclose(
        curve.lattice[:, 0],
        -((2 * np.sin(k * dx / 2) / dx) ** 2) + 2j * np.sin(k * dx) / dx,
        atol=1e-9,
    )
    assert_allclose(curve.patches[1], curve.lattice[1], atol=1e-3)
    assert len(curve.plot().lines) == 4


def test_the_plots():
    found = ef.spectrum(ef.PatchScheme(GinzburgLandau(0), PAPER, ef.CenterCoupling(4)))
    assert sum(bar.get_height() for bar in found.plot().patches) == 144
    assert found.plot(mode=1).get_title() == "λ = -0.5833"


def test_the_check_tells_numerical_from_physical_growth():
    assert ef.check_simulator(GinzburgLandau(30), LINE, initial=0.1).ok
    report = ef.check_simulator(EulerBox(0.7), LINE)
    assert report.failed == ("stability",)
    assert "own time step" in report.findings[-3].detail
    coarse = ef.check_simulator(Reaction(), LINE, ef.EdgeCoupling(2)).findings[-1]
    assert (coarse.name, coarse.status) == ("accuracy", "note")


def test_differences_take_steps_that_suit_each_field():
    grid = ef.PatchGrid([(0, 6)], 8, 5, ratio=0.1)
    source = ef.PatchScheme(Reaction(lambda t, u: np.exp(u) - 1), grid)
    for about in 0, 1e-6, 1e-12, 1e-13, 1e-17:  # beside the 1, a step as small as these is lost
        assert ef.spectrum(source, about).eigenvalues[0] == pytest.approx(1, abs=1e-5)

    def pair(uptake):
        rates = Reaction(lambda t, w: np.stack([1 - w[0], uptake(w[1])]), ("u", "v"))
        return ef.spectrum(ef.PatchScheme(rates, grid), {"u": 1, "v": 1e-6})

    assert pair(lambda v: 2 * v).eigenvalues[0] == pytest.approx(2)
    assert pair(lambda v: 1e-6 * v / (1e-6 + abs(v))).eigenvalues[0] == pytest.approx(1 / 4)


def test_an_analysis_keeps_nothing_of_a_simulator_that_may_then_change():
    simulator, grid = Reaction(), ef.PatchGrid([(0, TAU)], 6, 5, ratio=0.2)
    for growth in 1, -2:
        simulator.reaction = lambda t, u, growth=growth: growth * u
        found = ef.dispersion(ef.PatchScheme(simulator, grid))
        assert found.lattice[0, 0] == pytest.approx(growth)
