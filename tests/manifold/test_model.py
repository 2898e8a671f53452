import functools
import re
import unicodedata

import numpy as np
import pytest
import sympy as sp
from sympy.parsing.sympy_parser import parse_expr

import eqfree as ef
from eqfree.closure.exact import differences

GL = "laplace(u) + alpha*(u - u^3)"
U = sp.IndexedBase("U")
gamma, alpha, H, r, x, y = sp.symbols("gamma alpha H r x y")
u = sp.Function("u")(x, y)


@functools.cache
def ginzburg_landau(subgrid, coupling="element", dim=2, **orders):
    return ef.slow_manifold(GL, dim=dim, subgrid=subgrid, coupling=coupling, order=orders or 3)


def shifted(expression, axis, by):
    return expression.xreplace(
        {
            v: v.base[tuple(i + by * (a == axis) for a, i in enumerate(v.indices))]
            for v in expression.atoms(sp.Indexed)
        }
    )


def difference(f, k, axis):
    for _ in range(k // 2):
        f = shifted(f, axis, 1) - 2 * f + shifted(f, axis, -1)
    return (shifted(f, axis, 1) - shifted(f, axis, -1)) / 2 if k % 2 else f


def read(text, dim):
    """The printed right-hand side, read as a person would, and written out in grid values."""

    def operator(f, *spec):
        for k, axis in zip(spec[::2], spec[1::2], strict=True):
            f = sum(difference(f, k, a) for a in (range(dim) if axis < 0 else [axis]))
        return f

    def call(match):
        spec = ""
        for mean, axis, k in re.findall(r"(μ?)δ(?:_(.))?(?:\*\*(\d+))?", match[1]):
            assert bool(mean) == int(k or 1) % 2
            spec += f", {k or 1}, {'xyz'.index(axis) if axis else -1}"
        return f"operator({match[2]}{spec})"

    text = " ".join(text.split()).split("=")[1].split("+ O(")[0].replace("−", "-")
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "**" + unicodedata.normalize("NFKC", m[0]), text)
    group = r"\((?:[^()]|\([^()]*\))*\)"
    text = re.sub(rf"((?:μ?δ(?:_.)?(?:\*\*\d+)?)+)([UV]|{group})", call, text.replace("−", "-"))
    text = re.sub(r"([UV])(?!\[)", rf"\1[{','.join('0' * dim)}]", text)
    text = re.sub(r"(?<=[\w)\]]) (?=[\w(])", "*", text).strip()
    names = {"γ": gamma, "α": alpha, "U": U, "V": sp.IndexedBase("V"), "operator": operator}
    return parse_expr(text, names)


def test_it_prints_as_the_paper_does():
    # Table 1 of the paper, with 1 - 1/n² = 15/16.
    assert [line.strip() for line in str(ginzburg_landau(4)).splitlines()] == [
        "dU/dt = γ δ²U/H²",
        "+ α (U − U³)",
        "− 5 γ² δ⁴U/(64 H²)",
        "+ 5 γ α (δ²(U³) − 3 U² δ²U)/64",
        "+ O(γ³ + α³)",
    ]


def test_latex_has_the_same_terms_and_typesets():
    from matplotlib.mathtext import MathTextParser

    model = ginzburg_landau(4)
    assert r"- \frac{5 \gamma^{2}}{64 H^{2}} \delta^{4} U" in model.latex()
    assert model._repr_latex_() == f"$${model.latex()}$$"
    for line in model.latex().splitlines()[1:-1]:
        MathTextParser("path").parse("$" + re.sub(r"&|\\\\|\\big|{}", "", line) + "$")


@pytest.mark.parametrize(
    ("equation", "dim", "coupling", "order"),
    [
        (GL, 2, "center", {"gamma": 3, "alpha": 2}),
        (GL, 1, "element", 4),
        (GL, 3, "element", 3),
        ("laplace(u) - alpha*u*d_dx(u) + b*alpha*u^2", 2, "element", 3),
        ("divergence((1 + u^2)*gradient(u))", 1, "element", 3),
        ({"u": "laplace(u) + alpha*u*v", "v": "2*laplace(v) - alpha*u"}, 1, "element", 3),
    ],
)
@pytest.mark.parametrize("plain", [False, True])
def test_the_printed_form_is_the_evolution(equation, dim, coupling, order, plain, monkeypatch):
    if plain:
        monkeypatch.setattr(differences, "_MOST_PRODUCTS", 0)
    model = ef.slow_manifold(equation, dim=dim, subgrid=2, coupling=coupling, order=order)
    rates = model.evolution.values() if isinstance(equation, dict) else [model.evolution]
    assert ("δ" in str(model)) != plain
    random = np.random.default_rng(0)
    for text, rate in zip(str(model).split("/dt")[1:], rates, strict=True):
        gap = read(text, dim) - rate
        names = sorted(gap.atoms(sp.Indexed) | {gamma, alpha, H, r, sp.Symbol("b")}, key=str)
        assert gap.xreplace({n: sp.Integer(random.integers(1, 10**6)) for n in names}) == 0


def test_the_equivalent_pde_of_elements():
    expected = (
        u.diff(x, 2)
        + u.diff(y, 2)
        + alpha * (u - u**3)
        + alpha * H**2 * u * (u.diff(x) ** 2 + u.diff(y) ** 2) / 2
    )
    model = ginzburg_landau(None)
    assert sp.expand(model.equivalent_pde(order=4) - expected) == 0
    rest = sp.expand(model.equivalent_pde() - expected).subs(alpha, 0)
    assert sp.expand(rest + H**4 * (u.diff(x, 6) + u.diff(y, 6)) / 90) == 0


def test_the_equivalent_pde_of_patches():
    pde = ginzburg_landau(2, "centre", gamma=4, alpha=2).equivalent_pde()
    dx = r * H / 2
    lattice = sum(
        u.diff(a, 2) + dx**2 * u.diff(a, 4) / 12 + dx**4 * u.diff(a, 6) / 360 for a in (x, y)
    )
    assert sp.expand(pde.coeff(alpha, 0) - lattice) == 0
    # The paper stops at the terms in αγ, with c = 1/18.
    pde = ginzburg_landau(2, "centre", gamma=2, alpha=2).equivalent_pde(order=4)
    reaction = u - u**3 + H**2 * r**2 * u * (u.diff(x) ** 2 + u.diff(y) ** 2) / 3
    assert sp.expand(pde.coeff(alpha, 1) - reaction) == 0


def test_the_equivalent_pde_of_a_model_with_quotients_is_its_taylor_series():
    model = ef.slow_manifold("divergence((1 + u^2)*gradient(u))", dim=1, subgrid=2, order=3)
    profile = 1 + 2 * x - x**2 + x**3 / 3 + x**4
    rate = model.evolution.xreplace(
        {v: profile.subs(x, v.indices[0] * H) for v in model.evolution.atoms(sp.Indexed)}
    )
    pde = model.equivalent_pde(order=3).subs(sp.Function("u")(x), profile).doit().subs(x, 0)
    gap = (rate - pde).xreplace({gamma: 1, H: sp.Rational(1, 10**12)})
    assert abs(gap) < 1e-30 < 1e-26 < abs(pde.coeff(H, 2)) * 1e-24


@pytest.mark.parametrize("subgrid", [None, 2])
def test_the_first_subgrid_field_is_the_parabola(subgrid):
    model = ef.slow_manifold("laplace(u)", dim=1, subgrid=subgrid, order=3)
    xi = sp.Symbol("ξ") if subgrid is None else sp.Rational(1, 2)
    field = sp.expand(model.subgrid_field() if subgrid is None else model.subgrid_field(0.5))
    parabola = xi * difference(U[0], 1, 0) + xi**2 * difference(U[0], 2, 0) / 2
    assert sp.expand(field.coeff(gamma, 1) - parabola) == 0


@pytest.mark.parametrize("subgrid", [None, 4])
@pytest.mark.parametrize("boundary", ["odd", "periodic"])
def test_numeric_fields_follow_a_smooth_profile(boundary, subgrid):
    model = ef.slow_manifold("laplace(u)", dim=1, subgrid=subgrid, order=4)
    system = model.on_grid([(0, np.pi if boundary == "odd" else 2 * np.pi)], 8, boundary=boundary)
    field = system.subgrid_field("sin(x)")
    assert field.values[0] == pytest.approx(np.sin(field.coords[0]), abs=0.02)
    assert len(field.plot().lines) == 8 + (boundary == "odd")


def test_numeric_fields_keep_their_axes_and_fields_apart():
    rates = {"u": "laplace(u)", "v": "2*laplace(v)"}
    model = ef.slow_manifold(rates, dim=2, subgrid=2, coupling="center", order=3)
    system = model.on_grid([(0, 10), (1, 9)], (5, 4), parameters={"r": 0.25})
    field = system.subgrid_field({"u": "x + 3*y", "v": "x*y"})
    assert repr(field) == "SubgridField of u, v on 5×4 patches of 5×5 points"
    x, y = field.coords
    assert x[:, 0, 2, 0] == pytest.approx(np.linspace(4.5, 5.5, 5))
    # Away from the periodic seam, the first order is exact for a field that is linear in x.
    first = ef.slow_manifold(rates, dim=2, subgrid=2, coupling="center", order=2)
    system = first.on_grid([(0, 10), (1, 9)], (5, 4), parameters={"r": 0.25})
    values = system.subgrid_field({"u": "x + 3*y", "v": "2*x - y"}).values
    assert values[..., 1:-1, 1:-1] == pytest.approx(
        np.array([x + 3 * y, 2 * x - y])[..., 1:-1, 1:-1]
    )
    assert field.plot(field="v").get_zlabel() == "v"


def test_plots_of_elements_and_of_the_pyramid():
    square, values = [(0, np.pi)] * 2, np.arange(9.0).reshape(3, 3) / 9
    system = ginzburg_landau(2).on_grid(square, 4, boundary="odd", parameters={"α": 6})
    assert repr(system) == "MacroSystem of u on 3×3 grid points, odd, alpha = 6"
    field = system.subgrid_field(values)
    assert field.values[0, 2, 2, 1:-1, 1:-1] == pytest.approx(values)
    assert len(field.plot().collections) == 25
    null = ginzburg_landau(None).null_vector()
    assert repr(null) == "NullVector on 33×33 points, from 0 to 1"
    hat = 1 - abs(np.linspace(-1, 1, len(null.values)))
    assert null.values == pytest.approx(np.outer(hat, hat))
    assert len(null.plot().collections) == 1
