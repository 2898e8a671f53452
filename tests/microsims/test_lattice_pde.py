import json
import math
import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array
from support import TAU, jacobian

import eqfree as ef
from microsims import GinzburgLandau, LatticePDE


def uneven(ndim, points=(5, 7, 9)):
    return ef.PatchGrid(
        [(0, 6), (1, 5), (-1, 2)][:ndim], (6, 5, 4)[:ndim], points[:ndim], ratio=0.3
    )


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_ginzburg_landau_equals_the_bundled_kernel(ndim):
    typed = ef.PatchScheme(LatticePDE("laplace(u) + α*(u − u^3)", {"alpha": 3}), uneven(ndim))
    y = np.random.default_rng(0).normal(size=len(typed.initial_state(0)))
    expected = ef.PatchScheme(GinzburgLandau(3), uneven(ndim)).rhs(0, y)
    np.testing.assert_allclose(typed.rhs(0, y), expected, rtol=0, atol=1e-15 * abs(expected).max())


def test_functions_coordinates_and_time_are_compiled_right():
    names = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh"]
    names += ["exp", "log", "log10", "sqrt", "floor", "ceil", "erf"]
    text = " + ".join(f"{k + 1}*{name}(u)" for k, name in enumerate(names))
    text += "+ abs(-u)*sign(-u) + min(u, x) - max(u, y) + mod(-u, 2) + atan2(u, a) + hypot(u, a)"
    text += "+ acosh(2 + u) + u^a + u^-2 + u^7 + t*x/a + d_dy(y^2)*pi"
    scheme = ef.PatchScheme(LatticePDE(text, {"a": 1.5}), uneven(2))
    u, x, y = 0.3, scheme.initial_state(lambda x, y: x), scheme.initial_state(lambda x, y: y)
    expected = sum((k + 1) * getattr(math, name)(u) for k, name in enumerate(names))
    expected += -u + np.minimum(u, x) - np.maximum(u, y) + 2 - u + math.atan2(u, 1.5)
    expected += math.hypot(u, 1.5) + math.acosh(2 + u) + u**1.5 + u**-2 + u**7
    expected += 2 * x / 1.5 + 2 * y * np.pi
    np.testing.assert_allclose(scheme.rhs(2, scheme.initial_state(u)), expected, rtol=1e-13)


PEER = """
import json, sys, numpy as np, pde
u = np.array(json.load(sys.stdin))
grid = pde.CartesianGrid([(0, 6), (1, 5)], u.shape, periodic=True)
field = pde.ScalarField(grid, u)
rates = [pde.PDE({"u": text}).evolution_rate(field).data.tolist() for text in sys.argv[1:]]
print(json.dumps(rates))
"""


@pytest.mark.skipif(not find_spec("pde"), reason="py-pde is not installed")
def test_py_pde_gives_the_same_rates_for_the_same_text():
    texts = [
        "-laplace(u + laplace(u)) - gradient_squared(u)/2",
        "laplace(u**3 - u - 0.1*laplace(u))",
        "d2_dy2(u) - u*d_dx(u) - d_dy(u**2/2) + d_dx(d_dy(u))",
        "d_dx_forward(u) - 2*d_dy_backward(u) + dot(gradient(u), gradient(sin(u)))",
    ]
    u = np.random.default_rng(0).normal(size=(7, 9))
    done = subprocess.run(
        [sys.executable, "-c", PEER, *texts],
        input=json.dumps(u.tolist()),
        capture_output=True,
        text=True,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert done.returncode == 0, done.stderr

    class Rolled:
        def __getitem__(self, index):
            return np.roll(u, [-k for k in index[1:]], (0, 1))

    for text, expected in zip(texts, json.loads(done.stdout), strict=True):
        rate = LatticePDE(text).stencil(2).function(0, Rolled(), (), (6 / 7, 4 / 9), ())
        np.testing.assert_allclose(rate, expected, rtol=0, atol=1e-11)


def d1(u, h):
    return (np.roll(u, -1) - np.roll(u, 1)) / (2 * h)


def d2(u, h):
    return (np.roll(u, -1) - 2 * u + np.roll(u, 1)) / h**2


def nonlinear_diffusion(h, u):
    slope, middle = (np.roll(u, -1) - u) / h, (np.roll(u, -1) + u) / 2
    flux = (1 + middle**2 + slope**2) * slope
    return [(flux - np.roll(flux, 1)) / h]


def solved(rate, y):
    """The state at t = 0.2. The first Jacobian is near enough for all of Newton's iterations."""
    slopes = [(rate(0, y + e) - rate(0, y - e)) / 2e-4 for e in 1e-4 * np.eye(len(y))]
    result = solve_ivp(rate, (0, 0.2), y, "BDF", jac=csr_array(slopes).T, rtol=1e-8, atol=1e-9)
    assert result.success
    return result.y[:, -1]


# Each equation beside its lattice on the whole domain, in plain NumPy.
CASES = {
    "Ginzburg-Landau": ("laplace(u) + u - u^3", lambda h, u: [d2(u, h) + u - u**3]),
    "Burgers": ("d2_dx2(u) - d_dx(u^2/2)", lambda h, u: [d2(u, h) - d1(u**2 / 2, h)]),
    "nonlinear diffusivity": (
        "divergence((1 + u^2 + gradient_squared(u))*gradient(u))",
        nonlinear_diffusion,
    ),
    "system": (
        {"u": "laplace(u) + u^2*v - u", "v": "2*laplace(v) - u^2*v"},
        lambda h, u, v: [d2(u, h) + u**2 * v - u, 2 * d2(v, h) - u**2 * v],
    ),
    "Kuramoto-Sivashinsky": (
        "-laplace(u/2 + laplace(u)) - u*d_dx(u)",
        lambda h, u: [-d2(u / 2 + d2(u, h), h) - u * d1(u, h)],
    ),
}


@pytest.mark.parametrize(
    ("name", "coupling", "order"),
    [
        *[(name, ef.MidlineCoupling(p), p) for name in list(CASES)[:4] for p in (2, 4)],
        ("Kuramoto-Sivashinsky", ef.EdgeCoupling(8), 8),
        # The fourth derivative of an interpolant is two orders less accurate than its second.
        *[("Kuramoto-Sivashinsky", ef.CenterCoupling(p), p - 2) for p in (4, 6)],
    ],
)
def test_patches_converge_to_the_full_domain(name, coupling, order):
    equations, rates = CASES[name]
    simulator, size = LatticePDE(equations), 384
    h, count = TAU / size, len(simulator.fields)

    def initial(x):
        return [0.3 * np.sin(x + k) for k in range(count)]

    full = solved(
        lambda t, y: np.ravel(rates(h, *y.reshape(count, -1))),
        np.ravel(initial(h * np.arange(size))),
    ).reshape(count, -1)
    errors = []
    for patches in 24, 48:
        grid = ef.PatchGrid([(0, TAU)], patches, 3 + 2 * simulator.halo, dx=h)
        scheme = ef.PatchScheme(simulator, grid, coupling)
        centres = solved(scheme.rhs, scheme.initial_state(initial)).reshape(count, 3, -1)[:, 1]
        errors.append(abs(centres - full[:, size // patches // 2 :: size // patches]).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("points", [(5,), (7,), (11,), (7, 9)])
def test_the_default_coupling_is_stable_for_fourth_order_equations(points):
    scheme = ef.PatchScheme(LatticePDE("-laplace(laplace(u))"), uneven(len(points), points))
    values = np.linalg.eigvals(jacobian(scheme))
    assert values.real.max() < 1e-13 * abs(values).max()


@pytest.mark.parametrize("coupling", [ef.EdgeCoupling(4), ef.CenterCoupling(2)])
def test_a_coupling_that_spoils_a_fourth_derivative_is_warned_of(coupling):
    grid = ef.PatchGrid([(0, TAU)], 24, 7, ratio=0.3)
    with pytest.warns(ef.SimulationWarning, match=r"Use CenterCoupling\(order=6\)"):
        scheme = ef.PatchScheme(LatticePDE("-laplace(laplace(u))"), grid, coupling)
    slowest = np.sort(abs(np.linalg.eigvals(jacobian(scheme))))[1]
    assert abs(slowest - 1) > 0.5


def test_swift_hohenberg_grows_at_its_linear_rate_with_default_settings():
    simulator = LatticePDE("r*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3", {"r": 0.5})
    grid = ef.PatchGrid([(0, TAU)], 24, 7, ratio=0.3)
    run = ef.PatchScheme(simulator, grid).simulate("0.001*sin(x)", 1)
    np.testing.assert_allclose(run.macro[-1], run.macro[0] * np.exp(0.5), rtol=2e-3)


def test_it_passes_the_checks():
    simulator = LatticePDE("laplace(u) + α*(u − u^3)", {"alpha": 3})
    report = ef.check_simulator(simulator, ef.PatchGrid([(0, TAU)] * 2, 8, 7, ratio=0.2))
    assert report.ok, report


def test_new_parameter_values_reuse_the_function():
    first = LatticePDE("a*laplace(u) + b", {"a": 1, "b": 2}).stencil(2)
    second = LatticePDE("a * laplace(u)+b", {"b": 4, "a": 3}).stencil(2)
    assert first.function is second.function
    assert (second.parameters, second.cache) == ((3, 4), False)


@pytest.mark.parametrize("text", ["d_dy(u)", "y*u"])
def test_a_missing_axis_is_refused_when_the_scheme_is_built(text):
    with pytest.raises(ValueError, match="1D grid lacks"):
        ef.PatchScheme(LatticePDE(text), uneven(1))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((abs,), TypeError, "must be text"),
        (({},), ValueError, "empty"),
        (({"a b": "1"},), ValueError, "not a valid name"),
        (("u", {"u": 1}), ValueError, "given twice"),
        (("u", {"α": 1, "alpha": 2}), ValueError, "given twice"),
        (("a*u", {"a": np.nan}), ValueError, "parameter a must be a finite"),
        (("a*u", [1]), TypeError, "dict of numbers"),
        ((None,), TypeError, "must be text"),
        (({"u": 0},), TypeError, "must be text"),
        (({1: "1"},), TypeError, "name must be text"),
        (("",), ValueError, "end of the text"),
        (("a*u", {"a": True}), TypeError, "parameter a must be a real"),
        (("a*u", {"a": "1"}), TypeError, "parameter a must be a real"),
        (("a*u", {"a": [1, 2]}), TypeError, "parameter a must be a real"),
        (("a*u", {"a": 10**400}), ValueError, "parameter a must be a finite"),
        (("alpha*u", {"alpha": 1, "alhpa": 2}), ValueError, "uses the parameter 'alhpa'.*'alpha'"),
        (("sin(u)", {"sin": 1}), ValueError, "uses the parameter 'sin'.*no parameters"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        LatticePDE(*arguments)


def test_initial_states_may_be_expressions():
    scheme = ef.PatchScheme(LatticePDE({"u": "v", "v": "-u"}), uneven(2))
    np.testing.assert_array_equal(
        scheme.initial_state({"u": "sin(x)*y", "v": "2"}),
        scheme.initial_state(lambda x, y: [np.sin(x) * y, 2]),
    )
    with pytest.raises(ValueError, match="Unknown name 'z'"):
        scheme.initial_state({"u": "z", "v": 0})
    with pytest.raises(ValueError, match="dict by field name"):
        scheme.initial_state("x")
