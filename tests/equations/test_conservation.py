"""Splitting typed rates into fluxes and sources."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqfree as ef
from eqfree.equations import discretize, evaluate, parse
from microsims import LatticePDE

GRID = ef.PatchGrid([(0, 4), (0, 5)], (2, 3), (6, 7), dx=(0.1, 0.07))


@pytest.mark.parametrize(
    "text",
    [
        "laplace(u^2) - 3*d2_dy2(x*u)/k + u*y",
        "-k*t*(divergence((2 + sin(x*y) + u^2)*gradient(u)) - 2*(u - d_dy(u^3)))",
        "d_dx(d_dy(u)) + d_dy(k*u*d_dx(u) + y*d_dy(u)) + u*d_dx(sin(x))",
        "d_dx_backward(u^2) - k*d_dy_forward(y*d_dy_backward(u)) + d_dx(x^2)",
    ],
)
def test_the_parts_add_up_to_the_lattices_own_rate(text):
    """The rate is evaluated on the whole lattice, and the parts one point at a time."""
    flux, source = ef.Equations(text, {"k": 1.5}).flux_and_source(2)
    patches = ef.Patches(GRID)
    u = np.random.default_rng(0).normal(size=(1, 6, 7, len(patches)))
    x = np.broadcast_arrays(*patches.coords)

    def leaf(step):
        if step.kind == "value":
            return np.roll(u[0], np.negative(step.detail[1:]), (0, 1))
        lists = {"coordinate": x, "dx": GRID.dx, "1/dx": 1 / np.array(GRID.dx), "parameter": [1.5]}
        return lists[step.kind][step.detail] if step.kind in lists else float(step.detail or 0.7)

    (rate,) = evaluate(discretize([parse(text)], 2, ["u"], ["k"]), leaf)

    def at(i, j):
        """The flux and source of the single point (i, j)."""
        one = ef.Patches(GRID)
        near = (slice(i - 1, i + 2), slice(j - 1, j + 2))
        vars(one).update(points=(3, 3), coords=[x[0][near][:, :1], x[1][near][:1]])
        return flux(u[:, *near], one, 0.7)[0], source(u[:, *near], one, 0.7)[0]

    points = [[at(i, j) for j in range(1, 6)] for i in range(1, 5)]
    J, S = (np.array([[one[k] for one in row] for row in points]) for k in (0, 1))
    assert_allclose(flux(u, patches, 0.7)[0], J.mean(axis=(0, 1)))
    assert_allclose(source(u, patches, 0.7)[0], S.mean(axis=(0, 1)))

    # A point's flux is the mean of its bonds', so a difference of two is the mean of their rates.
    # Averaging over a square of four points makes that hold along both axes at once.
    def mean(a, axis):
        return (np.delete(a, 0, axis) + np.delete(a, -1, axis)) / 2

    inflow = -sum(mean(np.diff(J[:, :, a], axis=a), 1 - a) / GRID.dx[a] for a in (0, 1))
    assert_allclose(inflow, mean(mean(rate[1:-1, 1:-1] - S, 0), 1), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("u*laplace(u)", "Move the factor inside"),
        ("laplace(u) - u*d_dx(u)", r"d_dx\(u\^2/2\)"),
        ("x*laplace(u)", "Move the factor inside"),
        ("1/laplace(u)", "Move the factor inside"),
        ("laplace(u) + gradient_squared(u)", "Move the factor inside"),
        ("-laplace(laplace(u))", "up to the second"),
        ("d2_dx2(d_dy(u))", "up to the second"),
        ("d_dx_forward(d_dx_forward(u))", "halo of 1"),
    ],
)
def test_other_forms_are_refused_only_under_flux_coupling(text, advice):
    grid = ef.PatchGrid([(0, 4), (0, 5)], 8, 7, ratio=0.2)
    LatticePDE(text).prepare(grid, ef.CenterCoupling(6))
    with pytest.raises(ValueError, match=advice):
        ef.PatchScheme(LatticePDE(text), grid, ef.FluxCoupling())
