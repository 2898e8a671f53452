import functools
import re
import unicodedata

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from sympy.parsing.sympy_parser import parse_expr

import eqfree as ef
from eqfree.manifold import notation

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
        monkeypatch.setattr(notation, "_MOST_PRODUCTS", 0)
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


@pytest.mark.parametrize("boundary", ["odd", "periodic"])
def test_numeric_fields_follow_a_smooth_profile(boundary):
    model = ef.slow_manifold("laplace(u)", dim=1, subgrid=4, order=4)
    length = np.pi if boundary == "odd" else 2 * np.pi
    values = model.on_grid([(0, length)], 8, boundary=boundary).simulate("sin(x)", 1e-6).macro[0]
    field = model.subgrid_field(values=values, domain=[(0, length)], boundary=boundary)
    assert field.values == pytest.approx(np.sin(field.coords[0]), abs=0.02)
    plt.close(field.plot().figure)


def test_plots_of_elements_and_of_the_pyramid():
    model = ginzburg_landau(2)
    values = np.arange(9.0).reshape(3, 3) / 9
    field = model.subgrid_field(
        values=values[None], domain=[(0, np.pi)] * 2, boundary="odd", parameters={"α": 6}
    )
    assert field.values[1:-1, 1:-1, 2, 2] == pytest.approx(values)
    assert len(field.plot().collections) == 25
    null = ginzburg_landau(None).null_vector()
    hat = 1 - abs(np.linspace(-1, 1, len(null.values)))
    assert null.values == pytest.approx(np.outer(hat, hat))
    assert len(null.plot().collections) == 1
    plt.close("all")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equation": "laplace(u) + r*u"}, "patch ratio. Rename"),
        ({"equation": "laplace(u) + γ*u"}, "coupling strength"),
        ({"equation": "laplace(u) + U"}, "grid value of u"),
        ({"equation": "laplace(u) + x"}, "depends on x"),
        ({"equation": {"h": "laplace(h)"}}, "clashes with H"),
        ({"equation": 3}, "must be text"),
        ({"dim": 4}, "1, 2 or 3"),
        ({"subgrid": 2.5}, "whole number"),
        ({"coupling": "edeg"}, "Did you mean 'edge'"),
        ({"coupling": "center", "subgrid": None}, "needs elements"),
        ({"order": 0}, "at least 1"),
        ({"order": {"alpha": 2}}, '"gamma" too'),
        ({"order": {"gamma": 2, "alhpa": 2}}, "Did you mean 'alpha'"),
    ],
)
def test_bad_requests(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ef.slow_manifold(**{"equation": GL, "dim": 1, "subgrid": 2, "order": 2} | change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "only at its points"),
        ({"at": (0.3, 0)}, "multiple of 1/2"),
        ({"at": (2, 0)}, "half-widths"),
        ({"values": np.ones(3)}, "2 axes"),
        ({"values": np.ones((3, 4)), "domain": [(0, 1)] * 2}, "one spacing"),
        ({"values": np.ones((3, 3)), "domain": [(0, 1)] * 2}, "alpha"),
    ],
)
def test_bad_subgrid_requests(arguments, message):
    with pytest.raises(ValueError, match=message):
        ginzburg_landau(2).subgrid_field(**arguments)
