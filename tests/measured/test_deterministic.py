"""Deterministic simulators give their known coefficients."""

import numpy as np
import pytest
from boxes import Cell, Rod
from measurable import measure
from numpy.testing import assert_allclose
from support import TAU

import eqfree as ef
import microsims as ms

LINE = ef.PatchGrid((0, TAU), patches=16, points=7, ratio=0.05)
PLANE = ef.PatchGrid([(0, TAU)] * 2, patches=8, points=5, ratio=0.02)


class Rate(ef.RateSimulator):
    """u_t = (a K(u)_x)_x − F(u)_x + S(u), with a on the bonds. It reports no flux."""

    default_coupling = ef.EdgeCoupling()

    def __init__(self, k=lambda u: u, a=(1.0,), drift=lambda u: 0 * u, reaction=lambda u: 0):
        self.k, self.a, self.drift, self.reaction = k, a, drift, reaction

    def rate(self, t, u, patches):
        a, (dx,), f = np.resize(self.a, len(u[0]) - 1)[:, None], patches.dx, self.drift(u)
        spread = np.diff(a * np.diff(self.k(u), axis=1), axis=1) / dx**2
        return spread - (f[:, 2:] - f[:, :-2]) / (2 * dx) + self.reaction(u[:, 1:-1])


def close(pair, exact, scale):
    """Within 1e-4, and within what its own error allows."""
    value, error = pair
    assert_allclose(value, exact + 0 * value, rtol=0, atol=1e-4 * scale)
    assert np.all(np.abs(value - exact) <= 5 * error + 1e-12 * scale)


@pytest.mark.parametrize(
    ("simulator", "span", "diffusivity", "drift", "source"),
    [
        (ms.HeterogeneousDiffusion([1, 10, 3]), (0, 1), 3 / (1 + 1 / 10 + 1 / 3), 0, 0),
        (Rate(a=(1, 4, 2, 8, 1)), (300, 310), 5 / (2 + 7 / 8), 0, 0),
        (ms.LatticeBoltzmann(tau=0.6), (0, 1), 1, 0, 0),
        (ms.LatticeBoltzmann(tau=1.5), (-1e-9, 1e-9), 1, 0, 0),
        (Rate(k=lambda u: u**3), (0.2, 2), lambda u: 3 * u**2, 0, 0),
        (ms.LatticePDE("laplace(u^2)"), (0, 1), lambda u: 2 * u, 0, 0),
        (ms.GinzburgLandau(3), (-1, 1), 1, 0, lambda u: 3 * (u - u**3)),
        (Rod(steps=50), (0, 2), lambda u: 1 + u, 0, 0),
        (
            Rate(np.exp, drift=lambda u: u**2, reaction=lambda u: np.sin(3 * u)),
            (0, 1.5),
            np.exp,
            np.square,
            lambda u: np.sin(3 * u),
        ),
        # Its drift is not written as a flux.
        (ms.LatticePDE("0.1*laplace(u) - u*d_dx(u)"), (0, 1), 0.1, lambda u: u**2 / 2, 0),
    ],
)
def test_known_coefficients(simulator, span, diffusivity, drift, source):
    found, u = measure(simulator, span, LINE), np.linspace(*span, 9)
    assert found.assumptions.ok
    assert not found.assumptions.skipped
    for name, exact in {"diffusivity": diffusivity, "drift": drift, "source": source}.items():
        values = exact(u) if callable(exact) else exact
        close(getattr(found, name)(u), values, np.abs(values).max())


def test_a_tensor_in_3d_with_a_part_that_is_not_symmetric():
    tensor = np.array([[2, 0.5, 0], [0.3, 1, -0.2], [0, -0.2, 3]])
    grid = ef.PatchGrid([(0, 1)] * 3, patches=4, points=3, ratio=0.1)
    found = measure(Cell(tensor, drift=0.7), (1, 2), grid)
    close(found.diffusivity(1.2), tensor, 1)
    close(found.drift([1.0, 2.0]), 0.7 * np.array([[1, 2]] * 3), 1)


def test_a_tensor_with_no_flux():
    class Sheared(ef.RateSimulator):
        def rate(self, t, u, patches):
            xx, yy = np.diff(u[:, :, 1:-1], 2, axis=1), np.diff(u[:, 1:-1], 2, axis=2)
            xy = (u[:, 2:, 2:] - u[:, 2:, :-2] - u[:, :-2, 2:] + u[:, :-2, :-2]) / 4
            return (2 * xx + 0.6 * xy + yy) / patches.dx[0] ** 2

    close(measure(Sheared(), (0, 1), PLANE).diffusivity(0.3), [[2, 0.3], [0.3, 1]], 1)


def test_cross_diffusion_in_any_units():
    class Chemotaxis(ef.CellSimulator):
        fields = ("cells", "scent")

        def flux(self, t, u, gradient, patches):
            (n, c), (dn, dc) = u, gradient
            return np.array([-1e-11 * (1 + 1e6 * c) * dn + 4e-6 * n * dc, -1e-9 * dc])

        def source(self, t, u, gradient, patches):
            return np.array([0 * u[0], 1e-21 * u[0] - 1e-3 * u[1]])

    grid = ef.PatchGrid((0, 1e-2), patches=16, points=3, ratio=0.01)
    found = measure(Chemotaxis(), {"scent": (0, 1e-6), "cells": (1e11, 1e12)}, grid)
    value, _ = found.diffusivity(5e11, 2e-7)
    assert_allclose(value, [[1.2e-11, -2e6], [0, 1e-9]], rtol=1e-6)
    assert_allclose(found.source({"scent": 2e-7, "cells": 5e11})[0], [0, 3e-10], rtol=1e-6)
    assert "∂cells/∂t = ∇·(D[cells,cells] ∇cells + D[cells,scent] ∇scent)" in str(found)


def test_a_reaction_that_a_flux_leaves_out_is_still_found():
    class Partial(Rate):
        def flux(self, state, patches):
            return -np.diff(state, axis=1).mean(axis=1, keepdims=True) / patches.dx[0]

    close(measure(Partial(reaction=lambda u: -2 * u), (0, 1), LINE).source(0.5), -1, 1)
    box = Rod(steps=50, reaction=lambda u: -u)
    del box.source
    with pytest.raises(ValueError, match="no source method"):
        ef.effective_equation(ef.PatchScheme(box, LINE, ef.FluxCoupling()), (0, 1))


def test_a_kink_is_reported_with_errors_that_cover_it():
    with pytest.warns(ef.SimulationWarning, match="only to .* kink"):
        found = measure(Cell(lambda t, u, x: 1 + np.abs(u - 0.3)), (0, 1), LINE)
    value, error = found.diffusivity(u := np.linspace(0, 1, 41))
    assert np.all(np.abs(value - 1 - np.abs(u - 0.3)) < 4 * error)


def test_a_drift_that_is_known_up_to_a_constant_cannot_close_a_wall():
    found = measure(Rate(drift=lambda u: u), (1, 5), LINE)
    with pytest.raises(ValueError, match="up to a constant"):
        found.on_grid(ef.PatchGrid((0, 1), 9, 3, ratio=0.1, periodic=False), ef.NoFlux())


def test_a_field_that_only_decays():
    found = measure(Rate(a=(0.0,), reaction=lambda u: -u), (0, 1), LINE)
    close(found.source(0.5), -0.5, 1)
    assert abs(found.diffusivity(0.5)[0]) < 1e-9
