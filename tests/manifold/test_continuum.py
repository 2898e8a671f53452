"""The continuum slow manifold against known coefficients, and against the PDE in plain SymPy."""

import functools

import numpy as np
import pytest
import sympy
from sympy import Rational

from eqfree.closure.exact.continuum import ContinuumExpansion
from eqfree.closure.exact.lattice import LatticeExpansion
from eqfree.closure.exact.problem import Problem, Truncation

gamma, alpha, H, b, xi, eta = sympy.symbols("gamma alpha H b xi eta")
U, V = sympy.IndexedBase("U"), sympy.IndexedBase("V")
GINZBURG_LANDAU = "laplace(u) + alpha*(u - u^3)"


def problem(rate, dim, order, subgrid=None):
    total = isinstance(order, int)
    truncation = Truncation(("gamma", "alpha"), (order, order) if total else order, total)
    equations = tuple(rate.items()) if isinstance(rate, dict) else (("u", rate),)
    return Problem(equations, ("alpha", "b"), dim, subgrid, "element", truncation)


def model(*arguments):
    return ContinuumExpansion(problem(*arguments)).evolution[0]


def shifted(expression, by):
    values = expression.atoms(sympy.Indexed)
    return expression.xreplace({u: u.base[tuple(np.add(u.indices, by))] for u in values})


def delta(expression, power, dim):
    """The central difference of an even power, summed over the axes."""
    return sum(
        (-1) ** k * sympy.binomial(power, k) * shifted(expression, (k - power // 2) * axis)
        for axis in np.eye(dim, dtype=int)
        for k in range(power + 1)
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_ginzburg_landau_at_low_orders(dim):
    u = U[(0,) * dim]
    second = gamma * delta(u, 2, dim) / H**2 + alpha * (u - u**3)
    second += alpha * gamma * (delta(u**3, 2, dim) / 12 - u**2 * delta(u, 2, dim) / 4)
    third = second - gamma**2 * delta(u, 4, dim) / (12 * H**2)
    assert model(GINZBURG_LANDAU, dim, (2, 2)) == second.expand()
    assert model(GINZBURG_LANDAU, dim, 3) == third.expand()


HIGHER = {
    U[0, 0] ** 3: Rational(1, 18),
    U[1, 0] ** 3: Rational(1, 30),
    U[2, 0] ** 3: Rational(-1, 90),
    U[1, 1] ** 3: Rational(1, 720),
    U[0, 0] * U[1, 0] * U[0, 1]: Rational(1, 120),
}


def test_solvability_gives_an_order_beyond_the_fields():
    expansion = ContinuumExpansion(problem(GINZBURG_LANDAU, 2, (3, 2)))
    terms = expansion.evolution[0].as_coefficients_dict()
    assert {term: terms[gamma**2 * alpha * term] for term in HIGHER} == HIGHER
    assert expansion.field_truncation.orders == (2, 2)


def test_diffusion_gives_the_series_of_the_second_derivative():
    weights = [1, Rational(-1, 12), Rational(1, 90), Rational(-1, 560)]
    series = sum(w * gamma**k * delta(U[0], 2 * k, 1) for k, w in enumerate(weights, 1))
    assert model("laplace(u)", 1, 5) == (series / H**2).expand()


def slope(u, along=xi):
    return u.diff(along) / H


def laplace(u):
    return slope(slope(u)) + slope(slope(u, eta), eta)


@pytest.mark.parametrize(
    ("text", "rates", "dim", "order"),
    [
        (GINZBURG_LANDAU, lambda u: [laplace(u) + alpha * (u - u**3)], 2, 3),
        ("b*laplace(u) + alpha*u^2/3", lambda u: [b * laplace(u) + alpha * u**2 / 3], 1, (3, 2)),
        ("d2_dx2(u) - alpha*u*d_dx(u)", lambda u: [laplace(u) - alpha * u * slope(u)], 1, 3),
        (
            "divergence((1 + b*u)*gradient(u)) + alpha*u",
            lambda u: [slope((1 + b * u) * slope(u)) + alpha * u],
            1,
            3,
        ),
        ("laplace(u) + gradient_squared(u)", lambda u: [laplace(u) + slope(u) ** 2], 1, 3),
        (
            {"u": "laplace(u) - alpha*u*v", "v": "2*laplace(v) + alpha*u"},
            lambda u, v: [laplace(u) - alpha * u * v, 2 * laplace(v) + alpha * u],
            1,
            3,
        ),
    ],
)
def test_fields_satisfy_the_pde_and_the_coupling(text, rates, dim, order):
    expansion = ContinuumExpansion(problem(text, dim, order))
    where, kept = (xi, eta)[:dim], expansion.field_truncation
    assert kept == expansion.problem.truncation
    fields = expansion.field(where)
    evolution = dict(zip((U, V), expansion.evolution, strict=False))
    random, t = np.random.default_rng(0), sympy.Symbol("t")
    ring = sympy.QQ[gamma, alpha, xi, eta].ring
    drawn = functools.cache(lambda symbol: Rational(int(random.integers(1, 999)), 101))

    def at_random(expression, *symbols):
        """The polynomial that is left when all but its variables take random rational values."""
        free = sorted(expression.atoms(sympy.Indexed) | {H, b, *symbols}, key=str)
        return ring(expression.xreplace({symbol: drawn(symbol) for symbol in free})).as_expr()

    for base, u, rate in zip((U, V), fields, rates(*map(at_random, fields)), strict=False):
        assert u.subs(dict.fromkeys(where, 0)) == base[(0,) * dim]
        moving = {
            v: drawn(v) + t * at_random(shifted(evolution[v.base], v.indices))
            for v in sorted(u.atoms(sympy.Indexed), key=str)
        }
        residuals = [rate - u.xreplace(moving).diff(t).xreplace({t: 0})]
        for along, axis in zip(where, np.eye(dim, dtype=int), strict=True):
            line = u.xreplace({along: 0})
            residuals += [
                u.xreplace({along: side}) - gamma * shifted(line, side * axis) - (1 - gamma) * line
                for side in (-1, 1)
            ]
        for residual in residuals:
            left = sympy.Poly(at_random(residual, xi, eta), gamma, alpha).as_dict()
            assert not any(map(kept.keeps, left))


def test_nonlinear_diffusion_in_2d_is_the_sum_of_the_axes_at_first_order():
    u = U[0, 0]
    expected = gamma * (1 + u**2) * delta(u, 2, 2) / H**2
    assert model("divergence((1 + u^2)*gradient(u))", 2, 2) == expected.expand()


def test_null_vector_is_the_pyramid():
    pyramid = ContinuumExpansion(problem("laplace(u)", 2, 2)).null_vector()
    x = np.linspace(-1, 1, len(pyramid))
    np.testing.assert_allclose(pyramid, (1 - abs(x[:, None])) * (1 - abs(x)))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((GINZBURG_LANDAU, 2, (4, 2)), r"alpha\*gamma\*\*2.*subgrid"),
        ((GINZBURG_LANDAU, 3, 40), "too large.*lower order"),
        (("laplace(u) + alpha*sin(u)", 1, 3), "polynomial"),
        (("laplace(u) + alpha/u", 1, 3), "polynomial"),
        (("laplace(u) + alpha*u^(1 + alpha)", 1, 2), "polynomial"),
        (("laplace(u) + alpha*u^0.5", 1, 3), "polynomial"),
        (("laplace(u) + b*u", 1, 3), "no small parameter"),
        (("laplace(u) + d_dx(u)", 1, 3), "advection"),
        (("laplace(u) + d2_dy2(u)", 2, 3), "alike along each axis"),
        (("-laplace(u)", 1, 3), "forwards"),
        (("alpha*laplace(u)", 1, 3), "must be diffusion"),
        (("laplace(u) - alpha*laplace(laplace(u))", 1, 3), "up to the second"),
    ],
)
def test_refusals_give_the_reason(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        ContinuumExpansion(problem(*arguments))


@pytest.mark.parametrize(
    ("rate", "dim", "order", "subgrids"),
    [
        (GINZBURG_LANDAU, 1, 4, (2, 3, 4, 5)),
        ("laplace(u) + alpha*(b*u^2 - u*d_dx(u))", 1, 3, (2, 3, 4)),
        (GINZBURG_LANDAU, 2, (3, 2), (2, 3, 4)),
    ],
)
def test_lattice_models_tend_to_the_continuum(rate, dim, order, subgrids):
    limit = 0  # These coefficients are polynomials in 1/n², so the extrapolation is exact.
    for n in subgrids:  # Richardson's extrapolation to 1/n² = 0
        weight = sympy.prod(Rational(n**2, n**2 - m**2) for m in subgrids if m != n)
        limit += weight * LatticeExpansion(problem(rate, dim, order, n)).evolution[0]
    assert limit.expand() == model(rate, dim, order)
