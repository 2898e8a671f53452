import numpy as np
import pytest
from support import TAU, jacobian, toolbox_case

import eqfree as ef
from microsims import HeterogeneousDiffusion

ROUGH = np.array([1, 3.5, 0.4])
HARMONIC = 1 / np.mean(1 / ROUGH)
SPECTRAL = ef.EdgeCoupling("spectral")


def periodic(diffusivity, points, coupling=SPECTRAL, ndim=1, patches=5, dx=0.002):
    grid = ef.PatchGrid([(0, TAU)] * ndim, patches, points, dx=dx)
    return ef.PatchScheme(HeterogeneousDiffusion(diffusivity), grid, coupling)


def decay_rate(scheme, wave):
    """The slowest rate among the modes that vary from patch to patch as exp(i wave·X)."""
    grid = scheme.grid
    across = np.exp(1j * sum(k * x for k, x in zip(wave, np.ix_(*grid.centers), strict=True)))
    across = across.ravel()
    columns = []
    for unit in np.eye(len(scheme.initial_state(0)) // len(across)):
        mode = np.outer(unit, across).ravel()
        rate = scheme.rhs(0, mode.real) + 1j * scheme.rhs(0, mode.imag)
        columns.append(rate.reshape(len(unit), -1)[:, 0] / across[0])
    return -np.linalg.eigvals(columns).real.max()


def cell_problem(bonds, wave):
    """wave·D·wave for the homogenised D: the least mean energy of wave·x plus a periodic field."""
    size = bonds[0].size
    units = np.eye(size).reshape(*bonds[0].shape, size)
    steps = np.vstack([(np.roll(units, -1, a) - units).reshape(size, -1) for a in range(len(wave))])
    roots, slopes = np.sqrt(bonds).ravel(), np.repeat(wave, size)
    corrector = np.linalg.lstsq(roots[:, None] * steps, -roots * slopes, rcond=None)[0]
    return np.sum((roots * (slopes + steps @ corrector)) ** 2) / size


@pytest.mark.parametrize(
    ("kind", "points", "members"),
    [
        (ef.EdgeCoupling, 5, 1),
        (ef.EdgeCoupling, 8, 1),
        (ef.EdgeCoupling, 4, 3),
        (ef.EdgeCoupling, 6, 3),
        (ef.MidlineCoupling, 7, 1),
        (ef.MidlineCoupling, 5, 3),
        (ef.CenterCoupling, 7, 1),
        (ef.CenterCoupling, 9, 3),
    ],
)
def test_slow_modes_decay_at_the_harmonic_mean(kind, points, members):
    scheme = periodic(ROUGH, points, kind("spectral"))
    assert scheme.simulator.prepare(scheme.grid, scheme.coupling).members == members
    assert scheme.simulator.members == 1
    slow = np.sort(-np.linalg.eigvals(jacobian(scheme)).real)[:5]
    assert slow == pytest.approx(HARMONIC * np.array([0, 1, 1, 4, 4]), rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("points", [5, 6])
def test_default_settings_find_the_harmonic_mean(points):
    errors = []
    for patches in (16, 32):
        scheme = periodic(ROUGH, points, None, patches=patches)
        assert scheme.coupling == ef.EdgeCoupling()
        run = scheme.simulate(lambda x: 1 + np.sin(x), 1)
        expected = 1 + np.exp(-HARMONIC) * np.sin(scheme.grid.centers[0])
        errors.append(np.abs(run.mean[-1, 0] - expected).max())
        assert run.mean[-1].mean() == pytest.approx(1, abs=1e-8)
    assert errors[1] < 3e-4
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("order", [2, 4, "spectral"])
@pytest.mark.parametrize(
    ("medium", "points"), [(ROUGH, 5), (ROUGH, 6), (np.array([[1, 4], [2, 0.3]]), (4, 5))]
)
def test_edge_coupling_is_symmetric_and_conserves_mass(medium, points, order):
    matrix = jacobian(periodic(medium, points, ef.EdgeCoupling(order), medium.ndim))
    rounding = 1e-13 * np.abs(matrix).max()
    assert np.abs(matrix - matrix.T).max() < rounding
    assert np.abs(matrix.sum(axis=0)).max() < rounding


def test_the_spectrum_is_the_toolboxs():
    case, grid, coupling = toolbox_case("spectrum_1d_heterogeneous_edge_spectral")
    medium = HeterogeneousDiffusion(case["diffusivity"][: case["period"]])
    found = np.linalg.eigvalsh(jacobian(ef.PatchScheme(medium, grid, coupling)))
    assert found == pytest.approx(np.sort(case["real"]), abs=1e-13 * np.abs(found).max())


@pytest.mark.parametrize("points", [5, 4])
def test_a_laminate_is_harmonic_across_and_arithmetic_along(points):
    scheme = periodic(ROUGH[:, None], points, ndim=2)
    assert decay_rate(scheme, (1, 0)) == pytest.approx(HARMONIC, rel=1e-4)
    assert decay_rate(scheme, (0, 1)) == pytest.approx(ROUGH.mean(), rel=1e-4)


@pytest.mark.parametrize(
    ("period", "kind", "points", "members"),
    [
        ((3, 2), ef.EdgeCoupling, (5, 4), 1),
        ((3, 2), ef.EdgeCoupling, (5, 5), 2),
        ((3, 2), ef.EdgeCoupling, (4, 4), 3),
        ((3, 2), ef.EdgeCoupling, (4, 5), 6),
        ((3, 2), ef.MidlineCoupling, (5, 5), 3),
        ((3, 2), ef.CenterCoupling, (7, 5), 6),
        ((2, 3, 2), ef.EdgeCoupling, (4, 5, 4), 1),
        ((2, 3, 2), ef.EdgeCoupling, (4, 4, 3), 6),
    ],
)
def test_a_random_medium_agrees_with_its_cell_problem(period, kind, points, members):
    ndim = len(period)
    bonds = np.random.default_rng(0).lognormal(size=(ndim, *period))
    scheme = periodic(bonds, points, kind("spectral"), ndim, patches=3)
    assert scheme.simulator.prepare(scheme.grid, scheme.coupling).members == members
    for wave in [(1, 0, 0), (0, 1, 1), (1, -1, 1)]:
        expected = cell_problem(bonds, wave[:ndim])
        assert decay_rate(scheme, wave[:ndim]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("points", [5, 6])
def test_between_dirichlet_walls(points):
    grid = ef.PatchGrid([(0, np.pi)], 11, points, dx=0.001, periodic=False)
    walls = {"x-": ef.Dirichlet(0), "x+": ef.Dirichlet(np.pi)}
    scheme = ef.PatchScheme(HeterogeneousDiffusion(ROUGH), grid, boundary=walls)
    run = scheme.simulate(lambda x: x + np.sin(x), 1, method="BDF")
    (x,) = grid.centers
    # The microscale wiggles are of the size of dx times the gradient.
    assert run.mean[-1, 0] == pytest.approx(x + np.exp(-HARMONIC) * np.sin(x), abs=2e-3)


@pytest.mark.parametrize("points", [5, 6])
@pytest.mark.parametrize("medium", [[3.5, 0.4, 1], [10, 0.1, 1]])
def test_insulated_walls_are_stable_however_unequal_their_bonds(medium, points):
    grid = ef.PatchGrid([(0, np.pi)], 15, points, dx=0.001, periodic=False)
    scheme = ef.PatchScheme(HeterogeneousDiffusion(medium), grid, boundary=ef.Neumann(0))
    assert np.linalg.eigvals(jacobian(scheme)).real.max() < 1e-6
    harmonic = 1 / np.mean(1 / np.array(medium))
    expected = np.exp(-harmonic) * np.cos(grid.centers[0])
    run = scheme.simulate(np.cos, 1, method="BDF")
    assert run.mean[-1, 0] == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("bad", [2.0, [], [1, 0], [1, -2], [1, np.nan], [[1], [1, 2]], "12", [1j]])
def test_a_bad_medium_is_refused(bad):
    with pytest.raises((ValueError, TypeError), match="diffusivity"):
        HeterogeneousDiffusion(bad)


def test_a_bad_set_up_is_refused():
    with pytest.raises(ValueError, match=r"shape \(3,\), but the grid is 2D"):
        periodic(ROUGH, 5, ndim=2)
    with pytest.raises(ValueError, match="Use EdgeCoupling"):
        periodic(ROUGH, 7, ef.StaggeredCoupling(), patches=4)
