"""Media, and coefficients that are functions or data."""

import numpy as np
import pytest
import xarray as xr
from lattices import grid as refinable
from support import TAU, EulerBox

import eqfree as ef
from microsims import LatticePDE

TEXT = "divergence(a*gradient(u))"
CELL = np.array([1, 3.5, 0.4])
HARMONIC = 1 / np.mean(1 / CELL)


class Rough(ef.RateSimulator):
    a, default_coupling = ef.Medium(CELL), ef.EdgeCoupling()

    def _flux(self, u, patches):
        return -self.a[:-1] * np.diff(u, axis=1) / patches.dx[0]

    def rate(self, t, u, patches):
        return -np.diff(self._flux(u, patches), axis=1) / patches.dx[0]

    def flux(self, state, patches):
        return self._flux(state, patches)[:, 1:].mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "simulator", [Rough(), LatticePDE(TEXT, {"a": ef.Medium(CELL)})], ids=["rate", "text"]
)
@pytest.mark.parametrize(
    ("points", "coupling", "wall", "members"),
    [
        (5, ef.EdgeCoupling(6), None, 1),
        (6, ef.EdgeCoupling(6), None, 3),
        (5, ef.MidlineCoupling(6), None, 3),
        (6, ef.FluxCoupling(6), None, 3),
        (5, ef.EdgeCoupling(6), ef.Dirichlet(0), 1),
        (5, ef.EdgeCoupling(6), ef.Neumann(0), 3),
    ],
)
def test_a_medium_conducts_at_its_harmonic_mean(simulator, points, coupling, wall, members):
    grid = ef.PatchGrid((0, TAU), 16, points, dx=1e-3, periodic=wall is None)
    scheme = ef.PatchScheme(simulator, grid, coupling, boundary=wall)
    rates = ef.spectrum(scheme).slow.real
    assert np.abs(rates / HARMONIC + 1).min() < 2e-3
    if not isinstance(coupling, ef.FluxCoupling):
        assert len(scheme.initial_state(0)) == members * (points - 2) * 16


def test_a_laminate_in_2d_with_a_complex_field():
    pde = LatticePDE("(1 + 1j)*" + TEXT, {"a": ef.Medium(CELL[:, None])})
    grid = ef.PatchGrid([(0, TAU)] * 2, 5, 4, dx=0.002)
    slow = ef.spectrum(ef.PatchScheme(pde, grid, ef.EdgeCoupling("spectral"))).slow
    for mean in HARMONIC, CELL.mean():
        assert np.abs(slow + mean * (1 + 1j)).min() < 1e-4


def test_a_simulator_with_its_own_steps_takes_a_medium_that_fits():
    class Stepper(EulerBox):
        a, default_coupling = ef.Medium(CELL), ef.EdgeCoupling(6)

        def advance(self, state, edges, t, dt, patches):
            u = edges.values
            u[:, 1:-1] += (
                dt * np.diff(self.a[:-1] * np.diff(u, axis=1), axis=1) / patches.dx[0] ** 2
            )
            return {"u": u}

    slow = ef.spectrum(ef.PatchScheme(Stepper(), ef.PatchGrid((0, TAU), 16, 5, dx=0.01))).slow
    assert slow[1].real == pytest.approx(-HARMONIC, rel=1e-3)
    with pytest.raises(ValueError, match="points=2 plus a multiple of 3"):
        ef.PatchScheme(Stepper(), ef.PatchGrid((0, TAU), 16, 6, dx=0.01))


def _stencil(t, u, x, dx, p):
    flux = u[1, 0] * (u[0, 1] - u[0, 0]) - u[1, -1] * (u[0, 0] - u[0, -1])
    return flux / dx[0] ** 2 + u[2, 1]


def test_a_stencil_reads_its_coefficients_after_its_fields():
    class Own(ef.StencilSimulator):
        def stencil(self, ndim):
            return ef.Stencil(_stencil, coefficients=[ef.Medium(CELL), np.sin])

    grid = ef.PatchGrid((0, TAU), 8, 6, dx=0.01)
    own, plain = (ef.PatchScheme(one, grid, ef.EdgeCoupling()) for one in (Own(), Rough()))
    y = np.random.default_rng(0).random(3 * 4 * 8)
    assert np.allclose(
        own.rhs(0, y) - plain.rhs(0, y), np.tile(np.sin(grid.coords[0][2:]).ravel(), 3)
    )


def conductivity(x, y):
    return 2 + np.sin(x) * np.cos(y)


@pytest.mark.parametrize("coupling", [ef.EdgeCoupling(), ef.FluxCoupling()])
def test_a_function_an_expression_and_data_are_the_typed_coefficient(coupling):
    grid, x = ef.PatchGrid([(0, TAU)] * 2, 6, 4, dx=0.05), np.linspace(0, TAU, 301)
    data = xr.DataArray(conductivity(x, x[:, None]), coords={"y": x, "x": x})
    typed = ef.PatchScheme(LatticePDE(TEXT.replace("a*", "(2 + sin(x)*cos(y))*")), grid, coupling)
    y = typed.initial_state("sin(x + y)")
    for given, tolerance in (conductivity, 1e-10), ("2 + sin(x)*cos(y)", 1e-10), (data, 1e-5):
        scheme = ef.PatchScheme(LatticePDE(TEXT, {"a": given}), grid, coupling)
        assert np.abs(scheme.rhs(0, y) - typed.rhs(0, y)).max() < tolerance


def test_a_jump_in_a_function_warns_and_is_refined():
    pde = LatticePDE(TEXT, {"a": lambda x: np.where(x < 0.5, 1, 10)})
    walls = {"x-": ef.Dirichlet(0), "x+": ef.Dirichlet(1)}
    scheme = ef.PatchScheme(pde, refinable(1, 16, 6, periodic=False), boundary=walls)
    with pytest.warns(ef.SimulationWarning, match="do not resolve the physics"):
        scheme.simulate("x", 0.01)
    assert scheme.simulate("x", 3, refine=1e-3).at(0.25) == pytest.approx(5 / 11, abs=1e-3)


@pytest.mark.parametrize(
    "other", [ef.Medium(CELL + 1), lambda x: 2 + 0 * x], ids=["medium", "function"]
)
def test_a_store_tells_coefficients_apart(other, tmp_path):
    def run(a):
        scheme = ef.PatchScheme(LatticePDE(TEXT, {"a": a}), ef.PatchGrid((0, TAU), 16, 5, dx=0.1))
        scheme.simulate(1, 1e-3, store=tmp_path / "store")

    run(ef.Medium(CELL))
    run(ef.Medium(CELL.copy()))
    with pytest.raises(ValueError, match="other settings"):
        run(other)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda: [1, 2], "ef.Medium"),
        (lambda: ef.Medium(3), "an axis for each"),
        (lambda: ef.Medium([1, np.nan]), "must be finite"),
        (lambda: ef.Medium([[1, 2]]), "the grid is 1D"),
        (lambda: lambda x: np.sqrt(x - 3), r"parameter a is not finite at \(0.3176"),
        (lambda: lambda x: np.ones(3), "gives the shape"),
        (lambda: lambda x: 1j * x, "real and imaginary parts"),
        (lambda: xr.DataArray([1.0, 2], coords={"x": [0, 1]}), "parameter a"),
    ],
)
def test_bad_coefficients(given, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ef.PatchScheme(
            LatticePDE(TEXT, {"a": given()}), ef.PatchGrid((0, TAU), 8, 5, dx=0.05)
        ).simulate(1, 1)
