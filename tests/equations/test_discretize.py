import numpy as np
import pytest
import sympy

from eqfree.equations import discretize, evaluate, function_of, parse

DX, SHAPE = (0.3, 0.2, 0.5), (7, 6, 5)


def formula(text, ndim):
    return discretize([parse(text)], ndim, ["u"])


def periodic(text, u, dx=DX):
    def leaf(step):
        if step.kind == "value":
            return np.roll(u, [-k for k in step.detail[1:]], range(u.ndim))
        if step.kind == "coordinate":
            return np.indices(u.shape)[step.detail] * dx[step.detail]
        if step.kind == "number":
            return float(step.detail)
        return dx[step.detail] ** {"dx": 1, "1/dx": -1}[step.kind]

    return evaluate(formula(text, u.ndim), leaf)[0]


def noise(ndim):
    return np.random.default_rng(ndim).normal(size=SHAPE[:ndim])


@pytest.mark.parametrize(
    ("text", "halo", "corners"),
    [
        ("u*x", 0, False),
        ("laplace(u) - u*d_dx(u) + gradient_squared(u)", 1, False),
        ("divergence((1 + u^2 + x*y)*gradient(u))", 1, False),
        ("divergence(gradient(u)/sqrt(1 + gradient_squared(u)))", 1, True),
        ("d_dx(u*d_dx(u))", 1, False),
        ("d_dx(d_dy(u))", 1, True),
        ("d_dx(d_dx(d_dx(u)))", 2, False),
        ("laplace(laplace(u))", 2, True),
        ("divergence(u^3*gradient(laplace(u)))", 2, True),
    ],
)
def test_the_reach(text, halo, corners):
    found = formula(text, 2)
    assert (found.halo, found.corners) == (halo, corners)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("divergence(gradient(u))", "laplace(u)"),
        ("divergence(u*gradient(u))", "laplace(u^2/2)"),
        ("divergence(-gradient(u)*2 + gradient(laplace(u)))", "laplace(laplace(u) - 2*u)"),
        ("d_dx(d_dx(u))", "d_dx_forward(d_dx_backward(u))"),
        ("dot(gradient(u), gradient(u))", "gradient_squared(u)"),
    ],
)
def test_identities_of_the_lattice(text, same, ndim):
    np.testing.assert_allclose(periodic(text, noise(ndim)), periodic(same, noise(ndim)), atol=1e-10)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_divergence_conserves_and_leaves_constants_alone(ndim):
    text = "divergence((exp(u) + gradient_squared(u))*gradient(u)) + laplace(u^3)"
    rate = periodic(text, noise(ndim))
    assert abs(rate.sum()) < 1e-14 * abs(rate).sum()
    assert not periodic(text, np.full(SHAPE[:ndim], 0.7)).any()


def test_the_general_flux_is_of_second_order():
    x, y = sympy.symbols("x y")
    u = sympy.sin(x) * sympy.cos(2 * y)
    f = 2 + sympy.cos(x + y) + u**2 + u.diff(x) ** 2 + u.diff(y) ** 2
    exact = sympy.lambdify((x, y), [u, (f * u.diff(x)).diff(x) + (f * u.diff(y)).diff(y)])
    text = "divergence((2 + cos(x + y) + u^2 + gradient_squared(u))*gradient(u))"
    errors = []
    for n in 64, 128:
        dx = 2 * np.pi / n, np.pi / n
        values, rate = exact(*np.indices((n, 2 * n)) * np.reshape(dx, (2, 1, 1)))
        errors.append(abs(periodic(text, values, dx) - rate).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)


def test_it_evaluates_in_symbols():
    u, h = sympy.IndexedBase("u"), sympy.Symbol("h")
    leaves = {"value": lambda at: u[at[1]], "1/dx": lambda _: 1 / h, "number": sympy.Rational}
    (rate,) = evaluate(formula("laplace(u) + 0.1*u^3/3", 1), lambda s: leaves[s.kind](s.detail), {})
    assert sympy.expand(rate - (u[1] - 2 * u[0] + u[-1]) / h**2) == u[0] ** 3 / 30


@pytest.mark.parametrize(("name", "limit"), [("tanh", 1), ("tan", 1j)])
def test_complex_tangents_level_off_far_from_the_origin(name, limit):
    function, near = function_of(f"{name}((1 + 2j)*x)", ["x"]), np.linspace(-3, 3, 25)
    np.testing.assert_allclose(function(near), getattr(np, name)((1 + 2j) * near), atol=1e-14)
    np.testing.assert_allclose(function(np.array([-1e3, 1e3])), [-limit, limit], atol=1e-14)
