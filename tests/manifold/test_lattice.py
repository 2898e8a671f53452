"""The lattice construction, against the paper's coefficients and against the simulated scheme."""

import functools
import itertools

import numpy as np
import pytest
import sympy
from sympy import Rational as Q

import eqfree as ef
from eqfree.closure.exact.lattice import LatticeExpansion
from eqfree.closure.exact.problem import Problem, Truncation
from microsims import LatticePDE

GINZBURG_LANDAU = "laplace(u) + alpha*(u - u^3)"
gamma, alpha, H, r = sympy.symbols("gamma alpha H r")
U = sympy.IndexedBase("U")


@functools.cache
def expand(equation=GINZBURG_LANDAU, dim=2, n=2, coupling="element", order=3, more=()):
    equations = (("u", equation),) if isinstance(equation, str) else equation
    total = isinstance(order, int)
    truncation = Truncation(("gamma", "alpha"), (order, order) if total else order, total)
    return LatticeExpansion(Problem(equations, ("alpha", *more), dim, n, coupling, truncation))


def delta(order, dim, power=1):
    """The central difference of a power of U, summed over the axes."""
    return sum(
        (-1) ** k
        * sympy.binomial(order, k)
        * U[tuple((k - order // 2) * (axis == other) for other in range(dim))] ** power
        for axis in range(dim)
        for k in range(order + 1)
    )


@pytest.mark.parametrize(("dim", "n"), [(1, 1), (1, 3), (1, 16), (2, 2), (2, 4), (2, 8), (3, 2)])
def test_element_model(dim, n):
    m, own = 1 - Q(1, n**2), U[(0,) * dim]
    expected = (
        gamma * delta(2, dim) / H**2
        + alpha * (own - own**3)
        - m * gamma**2 * delta(4, dim) / (12 * H**2)
        + m * alpha * gamma * (delta(2, dim, 3) / 12 - own**2 * delta(2, dim) / 4)
    )
    assert expand(dim=dim, n=n).evolution == (sympy.expand(expected),)


@pytest.mark.parametrize(
    ("n", "row"), [(2, "-1/16 1/16 -3/16"), (4, "-5/64 5/64 -15/64"), (8, "-21/256 21/256 -63/256")]
)
def test_table_1(n, row):
    model = expand(dim=2, n=n).evolution[0]
    terms = [gamma * U[2, 0] / H**2, alpha * U[1, 0] ** 3, alpha * U[0, 0] ** 2 * U[1, 0]]
    assert coefficients(model, [gamma * term for term in terms]) == list(map(Q, row.split()))


def coefficients(model, terms):
    found = model.as_coefficients_dict()
    return [found[term] for term in terms]


def higher_coefficients(n):
    cubes = [U[0, 0] ** 3, U[1, 0] ** 3, U[2, 0] ** 3, U[1, 1] ** 3, U[0, 0] * U[1, 0] * U[0, 1]]
    terms = [gamma**2 * alpha * cube for cube in cubes]
    terms += [gamma * alpha**2 * H**2 * term for term in (*cubes[:2], U[1, 0] ** 5)]
    return coefficients(expand(n=n, order=4).evolution[0], terms)


@pytest.mark.parametrize(
    ("n", "row"),
    [
        (2, "1/4 3/64 -1/128 1/256 3/128 -1/16 -1/128 3/256"),
        (4, "15/128 39/1024 -21/2048 9/4096 27/2048 -17/256 -17/2048 51/4096"),
    ],
)
def test_higher_coefficients(n, row):
    assert higher_coefficients(n) == list(map(Q, row.split()))


def test_errors_fall_as_the_square_of_the_subgrid():
    continuum = np.array([1 / 18, 1 / 30, -1 / 90, 1 / 720, 1 / 120])
    coarse, fine = (np.array(higher_coefficients(n)[:5], float) - continuum for n in (4, 8))
    np.testing.assert_allclose(np.log2(coarse / fine), 2, atol=0.25)  # 1/n⁴ terms remain


@pytest.mark.parametrize(("n", "c"), [(2, Q(1, 18)), (3, Q(1, 15)), (4, Q(179, 2534))])
def test_patch_model(n, c):
    s, own = r**2 / n**2, U[0, 0]
    expected = (
        gamma * delta(2, 2) / H**2
        - gamma**2 * (1 - s) * delta(4, 2) / (12 * H**2)
        + gamma**3 * (1 - s) * (1 - s / 4) * delta(6, 2) / (90 * H**2)
        + alpha * (own - own**3)
        + alpha * gamma * r**2 * c * (delta(2, 2, 3) - 3 * own**2 * delta(2, 2))
    )
    model = expand(n=n, coupling="center", order=(4, 2)).evolution[0]
    rest = sympy.Add.make_args(model - sympy.expand(expected))
    assert all(term.has(alpha) and (term.has(gamma**2) or term.has(gamma**3)) for term in rest)


def test_patch_coefficient_on_a_fine_subgrid():
    model = expand(n=8, coupling="center").evolution[0]
    (c,) = coefficients(model, [alpha * gamma * r**2 * U[1, 0] ** 3])
    assert float(c) == pytest.approx(0.07451598, abs=5e-9)


def test_null_vector_of_elements_is_the_pyramid():
    hat = 1 - np.abs(np.linspace(-1, 1, 9))
    np.testing.assert_array_equal(expand(n=4).null_vector(), np.outer(hat, hat))


def test_null_vector_of_patches_has_a_point_source():
    z = expand(n=4, coupling="center").null_vector()
    laplacian = z[2:, 1:-1] + z[:-2, 1:-1] + z[1:-1, 2:] + z[1:-1, :-2] - 4 * z[1:-1, 1:-1]
    assert np.argwhere(np.abs(laplacian) > 1e-14).tolist() == [[3, 3]]
    assert z[4, 4] == 1
    assert not z[[0, -1]].any()
    assert not z[:, [0, -1]].any()


def test_null_vector_of_edge_coupling_is_uniform():
    np.testing.assert_array_equal(expand(coupling="edge").null_vector(), np.ones((5, 5)))


def test_field_is_a_parabola_at_first_order():
    x = Q(1, 4)
    expected = U[0] + gamma * (x * (U[1] - U[-1]) + x**2 * delta(2, 1)) / 2
    assert expand(dim=1, n=4, order=2).field((x,)) == (sympy.expand(expected),)


def test_field_meets_the_coupling_at_every_order():
    expansion = expand(n=2, order=3)
    assert expansion.field((0, 0)) == (U[0, 0],)
    assert expansion.field((1, 0)) == (sympy.expand(gamma * U[1, 0] + (1 - gamma) * U[0, 0]),)


def test_symbolic_diffusivity_rescales_time():
    D = sympy.Symbol("D")
    model = expand("D*laplace(u) + alpha*(u - u^3)", dim=1, order=4, more=("D",)).evolution[0]
    plain = expand(dim=1, order=4).evolution[0]
    assert model == sympy.expand(D * plain.subs(alpha, alpha / D))


COUPLINGS = {"center": ef.CenterCoupling, "midline": ef.MidlineCoupling, "edge": ef.EdgeCoupling}
QUADRATIC = (("u", "laplace(u) + alpha*u*(1 - u)"),)
NONLINEAR = (("u", "divergence((1 + u^2)*gradient(u)) + alpha*u^2"),)
GRADIENT = (("u", "divergence((2 + u + gradient_squared(u))*gradient(u)) + alpha*u"),)
ADVECTION = (("u", "d2_dx2(u) + 2*d2_dy2(u) - alpha*u*d_dx(u)"),)
SYSTEM = (("u", "laplace(u) + alpha*u*v"), ("v", "divergence((2 + u)*gradient(v)) - alpha*u^2"))


def error_against_scheme(equations, dim, coupling, order, small):
    """The model's error in dU/dt, at the end of a run that outlasts the fast modes."""
    ratio, patches, axes = (1 if coupling == "element" else 0.4), 5, tuple(range(dim))
    grid = ef.PatchGrid([(0, patches)] * dim, patches, 5, ratio=ratio)
    link = ef.ElementCoupling(small) if ratio == 1 else COUPLINGS[coupling](6, small)
    simulator = LatticePDE(dict(equations), parameters={"alpha": small})
    scheme = ef.PatchScheme(simulator, grid, link)
    centres = np.random.default_rng(0).uniform(-0.5, 0.5, (len(equations), *grid.patches))
    inside = tuple(range(1, dim + 1))
    start = np.expand_dims(centres, inside) + np.zeros(grid.shape)
    for _ in range(2):  # the second run makes up for the drift, to end at the same centres
        run = scheme.simulate(start, 4 * ratio**2, method="rk4", dt=ratio**2 / 100, progress=False)
        start = start + np.expand_dims(centres - run.macro[-1], inside)
    rate = scheme.rhs(0, scheme.initial_state(run.micro[-1]))
    measured = rate.reshape(len(equations), *(3,) * dim, *grid.patches)[:, *(1,) * dim]

    values = {gamma: small, alpha: small, H: 1.0, r: ratio}
    for (name, _), macro in zip(equations, run.macro[-1], strict=True):
        for offset in itertools.product(range(1 - order, order), repeat=dim):
            values[sympy.IndexedBase(name.upper())[offset]] = np.roll(
                macro, -np.array(offset), axes
            )
    model = expand(equations, dim, 2, coupling, order).evolution
    return np.abs([value_of(rate, values) for rate in model] - measured).max()


def value_of(expression, values):
    if expression.is_Number or expression in values:
        return float(expression) if expression.is_Number else values[expression]
    parts = [value_of(part, values) for part in expression.args]
    rule = np.add if expression.is_Add else np.multiply if expression.is_Mul else np.power
    return functools.reduce(rule, parts)


@pytest.mark.parametrize(
    ("equations", "dim", "coupling", "order"),
    [
        (QUADRATIC, 2, "element", 3),
        (QUADRATIC, 2, "center", 4),
        (QUADRATIC, 2, "edge", 3),
        (NONLINEAR, 1, "element", 4),
        (NONLINEAR, 2, "midline", 3),
        (GRADIENT, 2, "element", 3),
        (ADVECTION, 2, "midline", 3),
        (SYSTEM, 1, "center", 3),
    ],
)
def test_error_against_the_scheme_falls_at_the_claimed_order(equations, dim, coupling, order):
    errors = [error_against_scheme(equations, dim, coupling, order, e) for e in (4e-3, 2e-3)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"equation": "laplace(u) + alpha*sin(u)"}, "uses sin"),
        ({"equation": "laplace(u) + alpha/u"}, "divides"),
        ({"equation": "laplace(u) + u - u^3"}, "no small parameter"),
        ({"equation": "laplace(u) - u*d_dx(u)"}, "advection"),
        ({"equation": "laplace(u) + d_dx(u^3) - 3*u^2*d_dx(u)"}, "first derivative"),
        ({"equation": "-laplace(u)"}, "forwards"),
        ({"equation": "d2_dx2(u)"}, "every axis"),
        ({"equation": "laplace(u) - alpha*laplace(laplace(u))"}, "halo"),
        ({"equation": (("u", "laplace(u + v)"), ("v", "laplace(v)"))}, "cross-diffusion"),
        ({"order": 12}, "too large"),
        ({"order": 10**6}, "too large"),
        ({"dim": 3, "n": 12}, "too large"),
    ],
)
def test_refusals(settings, reason):
    with pytest.raises(ValueError, match=reason):
        expand(**settings)
