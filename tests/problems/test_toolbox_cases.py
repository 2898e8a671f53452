"""Media, wall rules, complex fields and unlike axes, against the Equation-Free Toolbox."""

import json

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import DATA

import eqfree as ef
from microsims import LatticePDE

ZERO = ef.WallRule(lambda t, inner, *coords: 0)


def numbers(value):
    return (
        np.array(value["real"]) + 1j * np.array(value["imag"])
        if isinstance(value, dict)
        else np.array(value)
    )


def load(name):
    case = json.loads((DATA / f"{name}.json").read_text())
    options = {name: case[name] for name in ("dx", "periodic", "wall_offset") if name in case}
    grid = ef.PatchGrid(case["domain"], case["patches"], case["points"], **options)
    assert all(map(np.allclose, grid.centers, case["centers"]))
    kind = {"midline": ef.MidlineCoupling, "edge": ef.EdgeCoupling}[case["coupling"]]
    return case, grid, kind([order or 2 for order in case["order"]])


def agree(found, expected, tolerance=1e-9):
    expected = numbers(expected).ravel()
    assert np.abs(np.ravel(found) - expected).max() < tolerance * np.abs(expected).max()


def compare(scheme, case, rate="rate", rigid=0):
    agree(scheme.rhs(0, numbers(case["state"]).ravel()), case[rate])
    if "eigenvalues" in case:
        ours, theirs = ef.spectrum(scheme).eigenvalues, numbers(case["eigenvalues"])
        # A rigid motion has a double zero with one eigenvector, which rounding moves by its root.
        ours, theirs = (one[np.argsort(np.abs(one))] for one in (ours, theirs))
        assert (np.abs(ours[:rigid]) < 1e-6).all()
        ours, theirs = ours[rigid:], theirs[rigid:]
        agree(ours[linear_sum_assignment(np.abs(theirs[:, None] - ours))[1]], theirs)


def runge_kutta(rate, y, case):
    h = case["t_end"] / case["steps"]
    for _ in range(case["steps"]):
        k = [rate(0, y)]
        for share in 0.5, 0.5, 1:
            k.append(rate(0, y + share * h * k[-1]))
        y = y + h * (k[0] + 2 * k[1] + 2 * k[2] + k[3]) / 6
    return y


def test_a_wall_rule_in_a_rough_fourth_order_medium():
    case, grid, coupling = load("wall_rule_1d")
    inner = "p*d_dx_backward(q*d_dx_forward(u))"
    media = dict(zip("pq", map(ef.Medium, np.transpose(case["medium"])), strict=True))
    pde = LatticePDE(f"-d_dx_backward(q*d_dx_forward({inner}))", media)
    with pytest.warns(ef.SimulationWarning, match="halo of 2"):
        compare(ef.PatchScheme(pde, grid, coupling, boundary=ZERO), case)


def test_an_order_for_each_axis_and_a_wall_between_two_points():
    case, grid, coupling = load("mixed_order_2d")
    pde = LatticePDE("divergence(a*gradient(u)) + 1 + sin(x)", {"a": ef.Medium(case["medium"])})
    scheme = ef.PatchScheme(
        pde, grid, coupling, boundary={"y-": ef.Neumann(0), "y+": ef.Dirichlet(0)}
    )
    compare(scheme, case)
    agree(ef.steady_state(scheme, 0).state, case["equilibrium"])


def test_a_beam_with_a_resolved_cross_section():
    case, grid, coupling = load("beam_2d")

    class Beam(ef.RateSimulator):
        fields = ("u", "v", "U", "V")
        g, s, lame = (ef.Medium(np.array(case["medium"])[..., k]) for k in range(3))

        def rate(self, t, state, patches):
            (u, v), h = state[:2], patches.dx[0]
            g, s, lame = (a[:-1, :-1] for a in (self.g, self.s, self.lame))
            ex, ey = np.diff(u[:, :-1], axis=0) / h, np.diff(v[1:], axis=1) / h
            ey[:, -1] = (-lame * ex / (2 * g + lame))[:, -1]
            along, across = (2 * g * e + lame * (ex + ey) for e in (ex, ey))
            shear = s * (np.diff(u[:-1], axis=1) + np.diff(v[:, 1:], axis=0)) / h
            across[:, 0] = shear[:, 0] = shear[:, -1] = 0
            forces = [
                np.diff(along[:, 1:], axis=0) + np.diff(shear[1:], axis=1),
                np.diff(across[:-1], axis=1) + np.diff(shear[:, :-1], axis=0),
            ]
            w = state[2:]
            friction = np.diff(w[:, :, 1:-1], 2, axis=1) + np.diff(w[:, 1:-1], 2, axis=2)
            return np.array([*w[:, 1:-1, 1:-1], *(np.array(forces) / h + 1e-3 * friction / h**2)])

    walls = {"u": ZERO, "v": ZERO, "U": ef.Neumann(0), "V": ef.Neumann(0)}
    compare(ef.PatchScheme(Beam(), grid, coupling, boundary=walls), case, rigid=4)


def test_a_halo_for_each_axis():
    case, grid, coupling = load("halo_per_axis_2d")
    pde = LatticePDE("d2_dy2(u) - d2_dx2(d2_dx2(u))")
    compare(ef.PatchScheme(pde, grid, coupling), case)


@pytest.mark.parametrize("compiled", [False, True])
def test_phase_shifts_of_burgers_flow(compiled):
    case, grid, coupling = load("ensemble_burgers_1d")
    a, b = map(ef.Medium, np.transpose(case["medium"]))

    class Burgers(ef.RateSimulator):
        def __init__(self):
            self.a, self.b = a, b

        def rate(self, t, u, patches):
            (dx,), squares = patches.dx, u[:, 1:] ** 2 + u[:, :-1] ** 2
            flux = self.a[:-1] * np.diff(u, axis=1) / dx - self.b[:-1] * squares / 4
            return np.diff(flux, axis=1) / dx

    text = "d_dx_backward(a*d_dx_forward(u) - b*(2*u^2 + h*d_dx_forward(u^2))/4)"
    simulator = LatticePDE(text, {"a": a, "b": b, "h": grid.dx[0]}) if compiled else Burgers()
    compare(scheme := ef.PatchScheme(simulator, grid, coupling), case)
    agree(runge_kutta(scheme.rhs, np.ravel(case["state"]), case), case["final"])


def _stencil(t, u, x, dx, p):
    c = u[0, 0]
    return (1 + 0.5j) * (u[0, 1] - 2 * c + u[0, -1]) / dx[0] ** 2 + c * (
        1 - (1 - 1.2j) * abs(c) ** 2
    )


class Compiled(ef.StencilSimulator):
    dtype = complex

    def stencil(self, ndim):
        return ef.Stencil(_stencil)


class Plain(ef.RateSimulator):
    dtype = complex

    def rate(self, t, u, patches):
        c = u[:, 1:-1]
        return (1 + 0.5j) * np.diff(u, 2, axis=1) / patches.dx[0] ** 2 + c * (
            1 - (1 - 1.2j) * abs(c) ** 2
        )


TYPED = LatticePDE("A*laplace(u) + u*(1 - (1 - 1.2j)*abs(u)^2)", {"A": 1 + 0.5j})


@pytest.mark.parametrize("simulator", [Plain(), Compiled(), TYPED], ids=["rate", "stencil", "text"])
def test_a_complex_field(simulator):
    case, grid, coupling = load("complex_1d")
    compare(ef.PatchScheme(simulator, grid, coupling), case, "rate_as_two_real_fields")
