"""Solving, analysing, printing, drawing and saving a measured equation."""

import json
import pickle
import re
import runpy

import numpy as np
import pytest
from boxes import Cell
from measurable import Chain, fick, measure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from support import ROOT, TAU

import eqfree as ef
import microsims as ms
from eqfree.cli import main

LINE = ef.PatchGrid((0, TAU), patches=32, points=5, ratio=0.05)
ROD = ef.PatchGrid((0, np.pi), patches=21, points=3, ratio=0.01, periodic=False)
FORMATS = ROOT / "tests/data/formats"


@pytest.fixture(scope="module")
def landau():
    return measure(ms.GinzburgLandau(3), (-1, 1), LINE)


@pytest.fixture(scope="module")
def noisy():
    return measure(Chain(fick, noise=0.15), rtol=0.1)


def test_ginzburg_landau_in_2d_against_fourier_modes():
    grid = ef.PatchGrid([(0, TAU)] * 2, patches=32, points=7, ratio=0.1)
    k = np.fft.fftfreq(32, 1 / 32)

    def initial(x, y):
        return 0.5 * np.sin(x) * np.cos(y) + 0.2 * np.cos(2 * x + y)

    def rate(t, u):
        spread = np.fft.ifft2(-(k[:, None] ** 2 + k**2) * np.fft.fft2(u.reshape(32, 32)))
        return spread.real.ravel() + 3 * (u - u**3)

    start = initial(*np.ix_(*grid.centers)).ravel()
    exact = solve_ivp(rate, (0, 1), start, rtol=1e-7, atol=1e-9).y[:, -1]
    run = measure(ms.GinzburgLandau(3), (-1, 1), grid).simulate(initial, 1)
    assert_allclose(run.macro[-1].ravel(), exact, rtol=0, atol=1e-4)


def test_a_run_carries_the_error_that_the_measurement_implies(noisy):
    """A small wave about 0.5 decays as exp(−D k² t), for the D there."""
    k, t, (value, error) = TAU / 1600, 5e4, noisy.diffusivity(0.5)
    run = noisy.simulate(lambda x: 0.5 + 1e-3 * np.sin(k * x), t, save_at=[0, t])
    wave = 1e-3 * np.exp(-value * k**2 * t) * np.sin(k * noisy.grid.centers[0])
    assert_allclose(run.macro[-1, 0] - 0.5, wave, atol=1e-7)
    assert_allclose(run.standard_error[-1, 0], np.abs(wave) * k**2 * t * error, rtol=0.03)
    assert not run.standard_error[0].any()


def test_the_error_survives_saving_and_pickling(noisy, tmp_path):
    run = noisy.simulate("0.5 + 0.4*sin(2*pi*x/1600)", 1e4)
    copy = pickle.loads(pickle.dumps(run))
    run.save(tmp_path / "run.nc")
    for other in copy, ef.load(tmp_path / "run.nc"):
        assert_array_equal(other.standard_error, run.standard_error)
    assert ef.PatchScheme(Cell(), LINE).simulate(1, 0).standard_error is None


def test_it_does_not_leave_the_span_silently():
    found = measure(Cell(reaction=lambda t, u, x: 1), (0, 1), LINE)
    with pytest.raises(ef.SimulationError, match="measured only from 0 to 1") as caught:
        found.simulate(0, 2, save_at=[0.5, 2])
    assert_allclose(caught.value.run.macro[0], 0.5)
    for attempt in (
        lambda: found.simulate("1 + sin(x)/2", 1e-3),
        lambda: found.on_grid(ROD, ef.Dirichlet(-1)).simulate(0.5, 1e-9),
        lambda: found.diffusivity([0.5, 1.2]),
        lambda: found.source(np.nan),
        lambda: ef.spectrum(found, about=2),
    ):
        with pytest.raises(ValueError, match="wider span"):
            attempt()
    with pytest.raises(ef.SimulationError, match="wider span"):
        ef.steady_state(found.on_grid(ROD, ef.Dirichlet(0)), 0.5)  # its top is π²/8


def test_a_sharp_start_may_fill_the_span(noisy):
    grid = ef.PatchGrid((0, 1600), patches=64, points=3, ratio=0.01)
    run = noisy.on_grid(grid).simulate(lambda x: 1.0 * (np.abs(x - 812.5) < 400), 3e4)
    assert_allclose(run.macro[-1].mean(), 0.5, atol=1 / 64)


def test_the_analyses_take_it(landau):
    assert_allclose(ef.spectrum(landau).eigenvalues[:5].real, [3, 2, 2, -1, -1], atol=1e-4)
    walled = landau.on_grid(ROD, ef.Dirichlet(0))
    top = ef.steady_state(walled, "0.8*sin(x)").run.macro.max()
    # The half period of u″ + 3(u − u³) = 0 is the rod's length.
    angle = (np.arange(200) + 0.5) * np.pi / 400
    length = np.pi * np.mean((3 - 1.5 * top**2 * (1 + np.sin(angle) ** 2)) ** -0.5)
    assert_allclose(length, np.pi, rtol=1e-3)
    assert np.abs(ef.estimate_error(landau, "sin(x)/2", 0.2)).max() < 1e-4


def test_a_diagram_finds_the_branch_point_and_says_where_it_leaves_the_span():
    def family(alpha):
        cell = Cell(reaction=lambda t, u, x: alpha * (u - u**3))
        return measure(cell, (-0.4, 0.4), LINE).on_grid(ROD, ef.Dirichlet(0))

    with pytest.warns(ef.SimulationWarning, match=r"Branch \d is not to be trusted"):
        diagram = ef.bifurcation_diagram(family, (0.9, 1.2), step=0.3)
    assert_allclose(diagram.bifurcations[0].parameter, 1, atol=1e-3)


def test_it_prints_as_an_equation(landau):
    assert str(landau).startswith(
        "∂u/∂t = ∇·(D ∇u) + S\nfor -1 ≤ u ≤ 1, where\n  D = 1\n  S = 3 u − 3 u³\n"
    )
    offset = measure(Cell(lambda t, u, x: 2e-5 - 1e-7 * (u - 305)), (300, 310), LINE)
    assert "D = 2e-05 − 1e-07 (u − 305)\n" in str(offset)


def test_its_plot_has_bands(noisy, landau):
    (band,) = noisy.plot().collections
    value, error = noisy.diffusivity(np.linspace(0, 1, 101))
    assert_allclose(band.get_paths()[0].vertices[:, 1].max(), (value + 1.96 * error).max())
    assert [ax.get_ylabel() for ax in landau.plot().figure.axes] == ["diffusivity", "source"]


def test_it_is_saved_whole(noisy, tmp_path):
    rod = ef.PatchGrid((0, 1600), patches=9, points=3, dx=1, periodic=False)
    walls = {"x-": ef.Dirichlet("0.5 + t/1e6"), "x+": ef.NoFlux()}
    (found := noisy.on_grid(rod, walls)).save(path := tmp_path / "equation.json")
    loaded = ef.load(path)
    assert (str(loaded), loaded.stats, loaded.settings) == (str(found), found.stats, found.settings)
    assert_array_equal(loaded.simulate(0.5, 1e5).macro, found.simulate(0.5, 1e5).macro)

    noisy.on_grid(rod, ef.Dirichlet(lambda t, x: 0.5)).save(path)
    with pytest.raises(ValueError, match="Give the walls again"):
        ef.load(path).simulate(0.5, 1)
    content = json.loads(path.read_text())
    for change, message in [({"format_version": 2}, "Upgrade"), ({"values": [1]}, "damaged")]:
        path.write_text(json.dumps(content | change))
        with pytest.raises(ValueError, match=message):
            ef.load(path)


def test_the_samples_of_its_formats_open():
    """Both are of u_t = ((1 + u) u_x)_x − 2u. The run starts from 1/2, and ends at t = 1."""
    found, run = ef.load(FORMATS / "equation-1.json"), ef.load(FORMATS / "run-2.nc")
    assert_allclose([found.diffusivity(0.3)[0], found.source(0.3)[0]], [1.3, -0.6])
    assert_allclose(run.macro[-1], np.exp(-2) / 2, rtol=1e-3)
    assert run.standard_error.shape == run.macro.shape


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    case = str(ROOT / "examples/cases/walkers.toml")
    words = ["measure", case, "--span", "0", "2", "--rtol", "0.1", "--run", "run.nc"]
    assert main([*words, "--plot", "bands.png"]) == 0
    assert "All checks pass" in capsys.readouterr().out
    assert abs(np.ravel(ef.load("walkers.json").diffusivity(1)[0])[0] - 1) < 0.1
    assert ef.load("run.nc").standard_error.any()
    assert (tmp_path / "bands.png").exists()
    assert main(words) == main(["measure", case, "--span", "0", "--overwrite"]) == 1
    assert re.search("(?s)Add --overwrite.*takes two numbers", capsys.readouterr().err)


def test_the_stripe_spreads_as_on_the_whole_lattice(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/lattice_gas")
    example = runpy.run_path(ROOT / "examples/lattice_gas/stripe.py")
    grid = ef.PatchGrid([(0, 1000)] * 2, patches=8, points=12, dx=1)
    found = measure(ms.LatticeGas(interaction=1, step=0.5), (0.1, 0.6), grid, rtol=0.2)
    predicted, simulated, _ = example["on_small_lattice"](found, 64, seeds=16)
    assert np.all(np.abs(predicted[0] - simulated[0]) < 4 * np.hypot(predicted[1], simulated[1]))
