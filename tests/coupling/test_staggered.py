import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from support import TAU, Reaction, jacobian, toolbox_case, toolbox_names

import eqfree as ef


class IdealWave(ef.RateSimulator):
    def rate(self, t, u, patches):
        return (u[:, :-2] - u[:, 2:]) / (2 * patches.dx[0])


class Bonds(ef.RateSimulator):
    def __init__(self, diffusivity):
        self.diffusivity = np.array(diffusivity)[:, None]

    def rate(self, t, u, patches):
        return np.diff(self.diffusivity * np.diff(u, axis=1), axis=1) / patches.dx[0] ** 2


@pytest.mark.parametrize("name", toolbox_names("spectrum"))
def test_spectra_agree_with_the_toolbox(name):
    case, grid, coupling = toolbox_case(name)
    simulator = IdealWave() if "wave" in name else Reaction()
    simulator = Bonds(case["diffusivity"]) if "diffusivity" in case else simulator
    found = np.linalg.eigvals(jacobian(ef.PatchScheme(simulator, grid, coupling)))
    distances = np.abs(found[:, None] - (np.array(case["real"]) + 1j * np.array(case["imag"])))
    tolerance = 1e-7 if name == "spectrum_1d_diffusion_midline_order4" else 2e-14
    assert distances.shape[0] == distances.shape[1]
    assert distances[linear_sum_assignment(distances)].max() < tolerance * np.abs(found).max()


@pytest.mark.parametrize("order", [2, 4, 6, "spectral"])
@pytest.mark.parametrize("patches", [10, 12])
def test_ideal_waves_neither_grow_nor_decay(order, patches):
    grid = ef.PatchGrid([(0, TAU)], patches, 7, ratio=0.2)
    found = np.linalg.eigvals(
        jacobian(ef.PatchScheme(IdealWave(), grid, ef.StaggeredCoupling(order)))
    )
    assert np.abs(found.real).max() < 1e-12 * np.abs(found).max()


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_wave_speed_converges_at_the_couplings_order(order):
    errors = []
    for patches in 32, 64:
        grid = ef.PatchGrid([(0, TAU)], patches, 7, dx=1e-3)
        scheme = ef.PatchScheme(IdealWave(), grid, ef.StaggeredCoupling(order))
        errors.append(np.abs(np.linalg.eigvals(jacobian(scheme)) - 1j * np.sin(1e-3) / 1e-3).min())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_a_wave_travels_ten_periods_with_default_settings():
    grid = ef.PatchGrid([(0, TAU)], 10, 7, ratio=0.1)
    run = ef.PatchScheme(IdealWave(), grid, ef.StaggeredCoupling()).simulate(np.sin, 10 * TAU)
    speed = np.sin(grid.dx[0]) / grid.dx[0]  # height and velocity are equal, so it moves right
    assert_allclose(run.micro[-1, 0], np.sin(grid.coords[0] - speed * 10 * TAU), atol=1e-4)


def test_a_grid_that_cannot_be_staggered_is_refused():
    with pytest.raises(ValueError, match="patches=10, points=7"):
        ef.PatchScheme(IdealWave(), ef.PatchGrid([(0, 1)], 9, 5, ratio=0.1), ef.StaggeredCoupling())
