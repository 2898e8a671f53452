"""Walls that depend on the fields, vary, follow a rule or lie between points; and unlike axes."""

import numpy as np
import pytest
from lattices import Cubic
from scipy.optimize import brentq
from support import TAU, EulerBox, Reaction

import eqfree as ef
from eqfree.cli import main
from microsims import GinzburgLandau, HeterogeneousDiffusion, LatticePDE

ROD = ef.PatchGrid((0, 1), 7, 5, ratio=0.2, periodic=False)
END = brentq(lambda u: 2 - u - 0.5 * u**4, 0, 2)


@pytest.mark.parametrize("simulator", [Cubic(), EulerBox(0.4)], ids=["compiled", "steps"])
def test_radiation(simulator):
    walls = {"x-": ef.Dirichlet(2), "x+": ef.Neumann("-u^4/2")}
    scheme = ef.PatchScheme(simulator, ROD, boundary=walls)
    assert ef.steady_state(scheme, 1).run.at(1) == pytest.approx(END, abs=1e-8)
    # A disturbance sin(kx) obeys k cot k = −2u³.
    k = brentq(lambda k: k / np.tan(k) + 2 * END**3, 1.6, 3.1)
    assert ef.spectrum(scheme, f"2 + {END - 2}*x").eigenvalues[0].real == pytest.approx(
        -k * k, rel=0.01
    )


def test_a_wall_reads_the_parameters_of_each_scheme_in_a_family():
    def family(h):
        walls = {"x-": ef.Dirichlet(1), "x+": ef.Robin("h", 1, 0)}
        return ef.PatchScheme(LatticePDE("h*laplace(u)", {"h": h}), ROD, boundary=walls)

    (branch,) = ef.bifurcation_diagram(family, (1, 3), guess=0.5).branches
    assert np.allclose(branch.macro[:, 0, 3], 1 - branch.parameter / (1 + branch.parameter) / 2)
    scheme = ef.PatchScheme(GinzburgLandau(alpha=3), ROD, boundary=ef.Dirichlet("alpha/6"))
    assert scheme.simulate(0.5, 0).at(0) == 0.5
    with pytest.raises(ValueError, match="Did you mean 'alpha'"):
        ef.PatchScheme(GinzburgLandau(alpha=3), ROD, boundary=ef.Dirichlet("alpah"))


def test_two_fields_that_react_on_the_wall():
    walls = {"x-": {"a": ef.Dirichlet(1), "b": ef.Dirichlet(0)}}
    walls["x+"] = {"a": ef.Neumann("-(a^2 - b)"), "b": ef.Neumann("a^2 - b")}
    scheme = ef.PatchScheme(Reaction(fields=("a", "b")), ROD, boundary=walls)
    a = np.sqrt(3) - 1
    assert np.allclose(ef.steady_state(scheme, 0.5).run.at(1), [a, 1 - a])


def test_coefficients_that_vary_along_the_wall_and_in_time():
    """u = (1 + x) + 2t + y² on a strip."""
    grid = ef.PatchGrid([(0, 1), (0, 1)], 5, 5, ratio=0.3, periodic=False)
    exact = "(1 + x + 2*t + y^2)"
    robin = ef.Robin("1 + t + sin(y)", lambda t, x, y: 2 + y, f"(1 + t + sin(y))*{exact} + 2 + y")
    walls = {"x+": robin, "x-": ef.Neumann(-1), "y": ef.Dirichlet(exact)}
    run = ef.PatchScheme(Cubic(), grid, boundary=walls).simulate("1 + x + y^2", 0.02, dt=2e-4)
    x, y = grid.coords
    assert np.abs(run.micro[-1, 0] - (1 + x + 0.04 + y * y)).max() < 1e-9


@pytest.mark.parametrize("halo", [1, 2])
def test_a_rule_counts_layers_from_where_they_meet(halo):
    def rule(t, inner, x, y):
        assert inner.shape == (1, 7 - 2 * halo, *x.shape)
        return inner[:, :halo] + t + x

    simulator = type("Wide", (Reaction,), {"halo": (halo, 1)})()
    grid = ef.PatchGrid([(2, 3), (0, 1)], (5, 3), (7, 4), ratio=0.2, periodic=(False, True))
    scheme = ef.PatchScheme(simulator, grid, ef.EdgeCoupling(2), boundary=ef.WallRule(rule))
    u = scheme.couple(np.random.default_rng(0).random((1, *grid.shape)), t=10)[0]
    assert np.allclose(u[:halo, :, 0], u[2 * halo - 1 : halo - 1 : -1, :, 0] + 12)
    assert np.allclose(u[-halo:, :, -1], u[-halo - 1 : -2 * halo - 1 : -1, :, -1] + 13)


def test_half_an_offset_gives_the_finite_volume_spectrum():
    """Cell-centred differences have the modes sin(nπx) exactly."""
    grid = ef.PatchGrid((0, 1), 5, 6, dx=1 / 20, periodic=False, wall_offset=0.5)
    for wall, first in (ef.Dirichlet(0), 1), (ef.Neumann(0), 0):
        scheme = ef.PatchScheme(Reaction(), grid, ef.EdgeCoupling(3), boundary=wall)
        exact = -((40 * np.sin(np.pi * np.arange(first, first + 20) / 40)) ** 2)
        assert np.allclose(ef.spectrum(scheme).eigenvalues, exact, atol=1e-7)


@pytest.mark.parametrize("offset", [0.3, (0.5, 0)])
@pytest.mark.parametrize("coupling", [ef.EdgeCoupling(5), ef.FluxCoupling()])
def test_any_offset_puts_the_wall_in_its_place(offset, coupling, tmp_path):
    grid = ef.PatchGrid((0, 1), 8, 5, ratio=0.2, periodic=False, wall_offset=offset)
    assert grid.coords[0].min() == pytest.approx(-np.ravel(offset)[0] * grid.dx[0])
    walls = {"x-": ef.Dirichlet(1), "x+": ef.Robin(1, 1, 7)}
    scheme = ef.PatchScheme(Cubic(), grid, coupling, boundary=walls)
    scheme.simulate("1 + 3*x", 1).save(tmp_path / "run.nc")
    assert np.allclose((run := ef.load(tmp_path / "run.nc")).at([0, 0.01, 1]), [1, 1.03, 4])
    assert run.grid == grid


@pytest.mark.parametrize("kind", [ef.CenterCoupling, ef.MidlineCoupling, ef.EdgeCoupling])
@pytest.mark.parametrize(
    ("patches", "points", "order"), [(1, 12, "spectral"), (14, 5, ("spectral", 3))]
)
def test_a_channel_is_spectral_along_its_length(kind, patches, points, order, tmp_path):
    ratio = (0.1, 0.5 if patches == 1 else 0.2)
    grid = ef.PatchGrid(
        [(0, TAU), (0, np.pi)], (6, patches), (5, points), ratio=ratio, periodic=(True, False)
    )
    scheme = ef.PatchScheme(Cubic(), grid, kind(order), boundary=ef.Dirichlet(0))
    run = scheme.simulate("sin(x)*sin(y)", 0.5)
    assert run.at(1, 1.3) == pytest.approx(np.sin(1) * np.sin(1.3) / np.e, rel=0.02)
    assert np.abs(ef.estimate_error(scheme, "sin(x)*sin(y)", 0.5)).max() < 0.01
    if kind is ef.EdgeCoupling:
        assert ef.check_simulator(scheme).ok


def test_a_run_keeps_a_halo_for_each_axis(tmp_path):
    grid = ef.PatchGrid([(0, TAU)] * 2, 6, (7, 4), dx=0.2)
    pde = LatticePDE("d2_dy2(u) - d2_dx2(d2_dx2(u))", halo=(2, 1))
    scheme = ef.PatchScheme(pde, grid, ef.EdgeCoupling("spectral"))
    scheme.simulate("sin(x + y)", 0.1, store=tmp_path / "store").save(tmp_path / "run.nc")
    for run in map(ef.load, [tmp_path / "store", tmp_path / "run.nc"]):
        assert run.halo == (2, 1)
        assert np.allclose(run.mean[-1, 0], run.micro[-1, 0, 2:-2, 1:-1].mean(axis=(0, 1)))
        assert run.at(1, 2) == pytest.approx(np.sin(3) * np.exp(-0.2), rel=0.01)


def test_a_case_file_with_a_medium_and_a_radiating_wall(tmp_path):
    (case := tmp_path / "case.toml").write_text(
        """
        [simulator]
        name = "lattice-pde"
        equations = "s*divergence(a*gradient(u))"
        parameters = { a = { medium = [1, 3] }, s = "1 + 0*x" }
        [grid]
        domain = [[0, 1]]
        patches = 6
        points = 4
        dx = 0.001
        periodic = false
        wall_offset = 0.5
        [coupling]
        kind = "edge"
        order = [3]
        [boundary]
        "x-" = { kind = "dirichlet", value = 2 }
        "x+" = { kind = "robin", a = "u^3", b = "4*s/3", value = 0 }
        [run]
        initial = "2 - 0.85*x"
        t_end = 3
        method = "BDF"
        """
    )
    assert main(["run", str(case), "--out", str(tmp_path / "run.nc")]) == 0
    assert ef.load(tmp_path / "run.nc").at(1) == pytest.approx(END, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ef.PatchGrid((0, 1), 7, 5, ratio=0.2, wall_offset=0.5), "bounded axis"),
        (
            lambda: ef.PatchGrid((0, 1), 7, 5, ratio=0.2, periodic=False, wall_offset=-1),
            "from 0 up",
        ),
        (
            lambda: ef.PatchScheme(Cubic(), ROD, ef.EdgeCoupling((4, 4)), boundary=ef.Neumann(0)),
            "is 1D",
        ),
        (
            lambda: ef.PatchScheme(
                Cubic(), ef.PatchGrid((0, 1), 7, 5, ratio=0.2), ef.EdgeCoupling(3)
            ),
            "even",
        ),
        (
            lambda: ef.PatchScheme(Cubic(), ROD, ef.FluxCoupling(), boundary=ef.Neumann("u")),
            "linear",
        ),
        (lambda: ef.WallRule(0), "must be a function"),
    ],
)
def test_bad_set_ups(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.parametrize(
    ("wall", "words"),
    [
        (ef.WallRule(lambda t, inner, x: inner), "like inner"),
        (ef.WallRule(lambda t, inner, x: np.nan), "no finite solution"),
        (ef.Dirichlet("u^2 + 1"), "no finite solution"),
        (ef.Robin("0*t", "0*x", 1), "no finite solution"),
        (ef.Robin(1j, 1, 0), "dtype = complex"),
    ],
)
def test_bad_walls(wall, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ef.PatchScheme(Cubic(), ROD, boundary=wall).simulate(1, 1)


@pytest.mark.parametrize(("uptake", "zero"), [(100, 0), (2, 5)])
def test_a_saturating_wall_keeps_to_the_root_on_this_side_of_its_pole(uptake, zero):
    """At steady state 1 − c = V c/(K + c), a quadratic with a false root below −K."""
    law = ef.Neumann(f"-{uptake}*(u - {zero})/(0.01 + u - {zero})")
    scheme = ef.PatchScheme(Cubic(), ROD, boundary={"x-": ef.Dirichlet(1 + zero), "x+": law})
    exact = np.roots([1, uptake - 0.99, -0.01]).max()
    assert ef.steady_state(scheme, 1 + zero).run.at(1) - zero == pytest.approx(exact, rel=1e-4)
    run = scheme.simulate(1 + zero, 3, method="BDF")
    assert run.at(1) - zero == pytest.approx(exact, rel=1e-3)


def test_a_condition_that_no_value_meets_is_refused():
    with pytest.raises(ValueError, match="no finite solution"):
        ef.PatchScheme(Cubic(), ROD, boundary=ef.Dirichlet("u + 1")).simulate(300, 1)


@pytest.mark.parametrize("typed", [True, False])
def test_a_wall_midway_along_a_rough_bond_sets_that_bonds_gradient(typed):
    a = np.array([1, 6, 0.3, 2])
    pde = LatticePDE("divergence(a*gradient(u))", {"a": ef.Medium(a)})

    def end(points):
        grid = ef.PatchGrid((0, 1), 9, points, dx=2.5e-4, periodic=False, wall_offset=0.5)
        walls = {"x-": ef.Dirichlet(0), "x+": ef.Neumann(1)}
        scheme = ef.PatchScheme(pde if typed else HeterogeneousDiffusion(a), grid, boundary=walls)
        return ef.steady_state(scheme, 0).run.at(1)

    assert end(6) == pytest.approx(a[0] * np.mean(1 / a), rel=1e-3)
    with pytest.raises(ValueError, match="points=2 plus a multiple of 4"):
        end(7)
