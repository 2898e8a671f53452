"""Lattice Boltzmann flow that a body force drives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqfree as ef
from eqfree.cli import main
from eqfree.simulator.contents import contents
from microsims import LatticeBoltzmannFlow

REST = {"density": 1.3, "ux": 0, "uy": 0}
BOX = ef.PatchGrid([(0, 2 * np.pi)] * 2, [3, 5], 5, dx=0.1)


def run(force, t_end, grid=BOX, initial=REST, viscosity=1.0, **options):
    flow = LatticeBoltzmannFlow(viscosity, force=force)
    return ef.PatchScheme(flow, grid, **options).simulate(initial, t_end)


@pytest.mark.parametrize(
    ("force", "velocity"),
    [
        ((0.3, -2), lambda t: (0.3 * t, -2 * t)),
        (lambda t, x, y: (t, 1 - 4 * t), lambda t: (t * t / 2, t - 2 * t * t)),
    ],
)
def test_a_uniform_force_accelerates_the_fluid_exactly(force, velocity):
    result = run(force, 0.05)
    for t, fields in zip(result.t, result.macro, strict=True):
        assert_allclose(fields.T, np.broadcast_to([1.3, *velocity(t)], fields.T.shape), atol=1e-13)


def test_kolmogorov_flow_spins_up_with_an_error_of_second_order():
    errors = []
    for dx in 0.2, 0.1:
        grid = ef.PatchGrid(BOX.domain, [1, 5], 5, dx=dx)
        result = run(lambda t, x, y: (0.5 * np.sin(y), 0), 0.4, grid)
        exact = 0.5 * (1 - np.exp(-result.t[-1])) * np.sin(grid.centers[1])
        errors.append(abs(result.macro[-1, 1, 0] - exact).max())
    assert errors[1] < 3e-4
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


def test_poiseuille_flow_develops_between_walls():
    grid = ef.PatchGrid([(0, 1), (0, 1)], [1, 5], 5, dx=0.0625, periodic=[True, False])
    walls = {"density": ef.Neumann(0), "ux": ef.Dirichlet(0), "uy": ef.Dirichlet(0)}
    result = run((1.6, 0), 0.1, grid, viscosity=2, coupling=ef.MidlineCoupling(4), boundary=walls)
    y, t = grid.centers[1], result.t[-1]
    exact = 0.4 * (y * (1 - y) - 8 / np.pi**3 * np.sin(np.pi * y) * np.exp(-2 * np.pi**2 * t))
    assert_allclose(result.macro[-1, 1, 0], exact, atol=0.1 * 0.8 * 0.0625**2)  # slip, ∝ a dx²/ν


def test_touching_patches_take_the_steps_of_guos_scheme():
    """In lattice units: dx = 1, and dt = 1 at ν = (τ − ½)/3."""
    grid, tau = ef.PatchGrid([(0, 6)] * 2, 2, 5, dx=1), 0.8
    c = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])
    w = np.prod(np.where(c, 1 / 6, 2 / 3), axis=1)[:, None, None]

    def force(t, x, y):
        return 0.02 * np.sin(np.pi * y / 3 + t), 0.03 * np.cos(np.pi * (x + y) / 3)

    def along(v):
        return np.tensordot(c, v, 1)

    sites = np.meshgrid(*[np.arange(6) + 0.5] * 2, indexing="ij")
    f = w * (1 - 1.5 * along(force(0, *sites)))
    for t in range(6):
        a, density = np.array(force(t, *sites)), f.sum(axis=0)
        u = np.tensordot(c.T, f, 1) / density + a / 2
        maxwellian = w * density * (1 + 3 * along(u) + 4.5 * along(u) ** 2 - 1.5 * (u * u).sum(0))
        term = w * density * ((3 + 9 * along(u)) * along(a) - 3 * (u * a).sum(0))
        f += (maxwellian - f) / tau + (1 - 0.5 / tau) * term
        f = np.array([np.roll(one, move, (0, 1)) for one, move in zip(f, c, strict=True)])
    result = run(force, 5, grid, REST | {"density": 1}, 0.1, coupling=ef.EdgeCoupling(2))
    assert_allclose(result.macro[-1], np.array([density, *u])[:, 1::3, 1::3], atol=1e-13)


def test_with_no_force_nothing_changes():
    shear, flow = REST | {"ux": "0.1*sin(y)"}, LatticeBoltzmannFlow(1)
    absent, zero = (run(force, 0.01, initial=shear).micro for force in (None, (0, 0)))
    assert_allclose(absent, zero, rtol=0, atol=1e-12)
    assert repr(flow) == "LatticeBoltzmannFlow(viscosity=1.0, tau=0.8)"
    assert "force" not in str(contents({"simulator": flow}))  # so an older store resumes
    assert "force" in str(contents({"simulator": LatticeBoltzmannFlow(1, force=(0, 1))}))


def test_only_a_force_that_reads_the_time_counts_as_varying():
    first = run((0, 1), 0.002)
    run(lambda t, x, y: (np.sin(y), 0), 0.002, initial=first)
    with pytest.warns(ef.SimulationWarning, match="depend on t"):
        run(lambda t, x, y: (t, 0), 0.002, initial=first)


def test_a_case_file_gives_a_pair_of_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(
        'simulator = { name = "lattice-boltzmann-flow", viscosity = 1, force = [0.5, -1] }\n'
        "grid = { domain = [[0, 6], [0, 6]], patches = 3, points = 5, dx = 0.1 }\n"
        "run = { initial = { density = 1, ux = 0, uy = 0 }, t_end = 0.01 }\n"
    )
    assert main(["run", "case.toml"]) == 0
    assert_allclose(ef.load("case.nc").macro[-1, 1:, 0, 0], [0.005, -0.01])


@pytest.mark.parametrize(
    ("force", "message"),
    [
        (9.8, "pair of numbers"),
        ((1, 2, 3), "pair of numbers"),
        ((0, np.nan), r"force\[1\] must be a finite"),
        (lambda x, y: (0, 0), "but takes"),
        (lambda t, x, y: x, "but returns"),
        (lambda t, x, y: (np.ones(15), 0), "computed from x and y"),
        (lambda t, x, y: (0, np.inf * y), "not finite along y"),
    ],
)
def test_a_bad_force_is_named(force, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(force, 0.01)
