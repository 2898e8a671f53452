"""Any text gives a right result or a clear error, in each of the parser's three users.

`EQFREE_FUZZ=5000 pytest tests/equations/test_fuzz.py` tries that many examples in each test.
"""

import contextlib
import math
import operator
import os
import re
import traceback
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pytest
import sympy
from hypothesis import event, given, settings
from hypothesis import strategies as st

import eqfree as ef
from microsims import LatticePDE

EXAMPLES = int(os.environ.get("EQFREE_FUZZ", 40))
fuzz = settings(max_examples=EXAMPLES)
SCHEME = ef.PatchScheme(LatticePDE("laplace(u)"), ef.PatchGrid([(0.1, 2)], 5, 3, ratio=0.3))
X = SCHEME.initial_state(lambda x: x)
DX = (0.5, 0.25)


class Term(NamedTuple):
    """Text with only the brackets that precedence needs, and what it means at a `Spot`."""

    text: str
    level: int
    value: Any

    def __repr__(self):
        return repr(self.text)

    def within(self, level):
        return self.text if self.level >= level else f"({self.text})"


class Spot(NamedTuple):
    """A lattice point. `noise` nudges each result, which shows where rounding matters."""

    x: float
    y: float = 0.0
    noise: Any = None

    def __getitem__(self, index):
        return math.sin(self.x + index[1] * DX[0] + 2 * (self.y + index[2] * DX[1]) ** 2)

    def moved(self, axis, by):
        return self._replace(**{"xy"[axis]: (self.x, self.y)[axis] + by * DX[axis]})

    def checked(self, value):
        if not isinstance(value, float | int) or not (value == 0 or 1e-100 < abs(value) < 1e100):
            raise ArithmeticError
        return value + 1e-13 * self.noise.normal() * (abs(value) or 1) if self.noise else value


def leaf(text, value):
    return Term(text, 4, value if callable(value) else lambda at: value)


def applied(text, level, function, *terms):
    return Term(text, level, lambda at: at.checked(function(*[term.value(at) for term in terms])))


SIGNS = {
    **dict.fromkeys(["+", " + "], (0, operator.add)),
    **dict.fromkeys(["-", " − "], (0, operator.sub)),
    **dict.fromkeys(["*", "×", " · "], (1, operator.mul)),
    **dict.fromkeys(["/", "÷"], (1, operator.truediv)),
}
NAMES = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 sqrt erf floor"
UNARY = {name: getattr(math, name) for name in NAMES.split()} | {
    "abs": abs,
    "ln": math.log,
    "sech": lambda a: 1 / math.cosh(a),
    "heaviside": lambda a: (a > 0) + (a == 0) / 2,
}
BINARY = {"min": min, "max": max, "mod": operator.mod, "pow": math.pow, "hypot": math.hypot}


def joined(left, sign, right):
    level, function = SIGNS[sign]
    return applied(
        left.within(level) + sign + right.within(level + 1), level, function, left, right
    )


def raised(base, sign, exponent):
    return applied(base.within(4) + sign + exponent.within(2), 3, math.pow, base, exponent)


def negated(term):
    return applied("-" + term.within(2), 2, operator.neg, term)


def called(name, *terms):
    text = f"{name}({', '.join(term.text for term in terms)})"
    return applied(text, 4, (UNARY | BINARY)[name], *terms)


def differenced(name, term):
    def value(at):
        def sample(axis, by):
            return term.value(at.moved(axis, by))

        if name == "d_dy_forward":
            return at.checked((sample(1, 1) - sample(1, 0)) / DX[1])
        axes = (0, 1) if name == "laplace" else (0,)
        parts = [(sample(a, 1) - 2 * sample(a, 0) + sample(a, -1)) / DX[a] ** 2 for a in axes]
        return at.checked(sum(parts))

    return Term(f"{name}({term.text})", 4, value)


def expressions(leaves, *more):
    numbers = ["0", "1", "2", "3", "64", "65", ".5", "2.5e-1", "1e9", "1e308", "1e-308"]
    leaves = [*leaves, leaf("π", math.pi), *(leaf(n, float(n)) for n in numbers)]
    return st.recursive(
        st.sampled_from(leaves),
        lambda e: st.one_of(
            st.builds(joined, e, st.sampled_from(list(SIGNS)), e),
            st.builds(raised, e, st.sampled_from(["^", "**"]), e),
            st.builds(negated, e),
            st.builds(called, st.sampled_from(list(UNARY)), e),
            st.builds(called, st.sampled_from(list(BINARY)), e, e),
            *(build(e) for build in more),
        ),
        max_leaves=8,
    )


def reference(term, x, y=0.0):
    """The value by Python's own arithmetic; None if there is none, or rounding decides it."""
    try:
        exact = Spot(x).checked(term.value(Spot(x, y)))
        rng = np.random.default_rng(0)
        nudged = [term.value(Spot(x, y, rng)) for _ in range(8)]
    except (ArithmeticError, ValueError):
        return None
    return exact if np.allclose(nudged, exact, rtol=1e-9, atol=1e-9) else None


@contextlib.contextmanager
def clear_errors_only():
    """Lets through only a ValueError that eqfree raised itself, with a message to read."""
    try:
        yield
    except ValueError as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        if not frame.filename.startswith(ef.__path__[0]) or not frame.line.startswith("raise "):
            raise
        if not 20 < len(str(error)) < 1000:
            raise


OF_X = [leaf("x", lambda at: at.x)] * 6
ON_LATTICE = expressions(
    [*[leaf("u", lambda at: at[0, 0, 0])] * 6, *OF_X[:2], leaf("t", 0.7), leaf("α", -1.5)],
    lambda e: st.builds(differenced, st.sampled_from(["laplace", "d2_dx2", "d_dy_forward"]), e),
)


@fuzz
@given(expressions(OF_X))
def test_an_initial_state_is_right_or_refused(term):
    expected, found = [reference(term, float(x)) for x in X], None
    with clear_errors_only():
        found = SCHEME.initial_state(term.text)
    if found is None:  # it is evaluated on the edges too
        assert None in [reference(term, float(x)) for x in SCHEME.grid.coords[0].flat] or huge(term)
    elif None not in expected:
        event("compared")
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-7)


def huge(term):
    """Whether exact arithmetic may leave the range of floats where floats themselves do not."""
    return bool(re.search(r"e-?308|1e9|6[45]", term.text))


@fuzz
@given(ON_LATTICE)
def test_a_rate_is_right_or_refused(term):
    stencil = None
    with clear_errors_only():
        stencil = LatticePDE(term.text, {"alpha": -1.5} if "α" in term.text else None).stencil(2)
    expected = reference(term, 0.3, 0.6)
    if stencil is None:
        assert expected is None or huge(term)
    elif expected is not None:
        event("compared")
        with np.errstate(all="ignore"):
            rate = stencil.function(0.7, Spot(0.3, 0.6), (0.3, 0.6), DX, stencil.parameters)
        assert rate == pytest.approx(expected, rel=1e-7, abs=1e-7)


def polynomial(left, sign, right):
    if sign == "^":
        return Term(f"{left.within(4)}²", 3, left.value**2)
    level, function = SIGNS[sign]
    text = left.within(level) + sign + right.within(level + 1)
    return Term(text, level, function(left.value, right.value))


U, B = sympy.IndexedBase("U")[0], sympy.Symbol("beta")
POLYNOMIALS = st.recursive(
    st.sampled_from(
        [Term("u", 4, U), Term("β", 4, B), *(Term(n, 4, sympy.S(Fraction(n))) for n in ("2", ".1"))]
    ),
    lambda e: st.builds(polynomial, e, st.sampled_from(["+", " − ", "*", "×", "^"]), e),
    max_leaves=6,
)


@fuzz
@given(POLYNOMIALS, st.sampled_from([None, 2]))
def test_a_model_has_the_reaction_that_was_written(term, subgrid):
    text = f"laplace(u) + alpha*({term.text})"
    model = ef.slow_manifold(text, dim=1, subgrid=subgrid, order=2)
    assert model.evolution.coeff(sympy.Symbol("alpha")) == sympy.expand(term.value)


def through_every_user(text):
    with clear_errors_only():
        assert np.isfinite(SCHEME.initial_state(text)).all()
    with clear_errors_only():
        assert callable(LatticePDE(text).stencil(2).function)
    for subgrid in None, 2:
        with clear_errors_only():
            equation = f"laplace(u) + alpha*({text})"
            model = ef.slow_manifold(equation, dim=1, subgrid=subgrid, order=3)
            event("derived")
            assert all(s.name.isidentifier() for s in model.evolution.atoms(sympy.Symbol))
            assert "/dt =" in repr(model)


WORDS = [*"uuxb02²⁻½ⁿπα₁+-*/^()),. \n\0\ud800", "1e308", "1e-308", "^64", "sin(", "laplace("]
CALLS = ["laplace", "gradient", "gradient_squared", "divergence", "d_dx", "d_dy", "sqrt", ""]
ANY_KIND = st.recursive(
    st.sampled_from(["u", "u", "u", "b", "alpha", "x", "0", "2", "64", "1e308", "1e-308", "pi"]),
    lambda e: (
        st.builds("({}{}{})".format, e, st.sampled_from("+-**/^"), e)
        | st.builds("{}({})".format, st.sampled_from(CALLS), e)
        | st.builds("dot({}, {})".format, e, e)
    ),
    max_leaves=6,
)


@fuzz
@given(st.text(max_size=12) | st.lists(st.sampled_from(WORDS)).map("".join) | ANY_KIND)
def test_any_text_gives_a_result_or_a_clear_error(text):
    through_every_user(text)


@pytest.mark.parametrize(
    "text",
    [
        "9^9^9^9",
        "u^1e308",
        "x^" + "9" * 99,
        "u" + "⁹" * 5000,
        *("(" * 20 + base + ")^64" * 20 for base in ("u", "1+u", "2*x", "1+1e-99", "a+b+c")),
        "(a+b+c+d+e+f+g+h+u)^64",
        "(" * 4000 + "u" + ")" * 4000,
        "sin(" * 29 + "u" + ")" * 29,
        "-" * 9000 + "u",
        "+".join("u" * 2000),
        "*".join("u" * 2000),
        "+".join("u" * 240),
        "*".join(["1.0000000000000001"] * 500),
        "+".join(f"p{k}" for k in range(1500)),
        "u" * 9000,
        "½" * 9000,
        "u+" * 10**6,
        "u\u202e+\u200bu\u0301",
        "𝑢 + ２ + ﷺ",
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_extreme_text_gives_a_result_or_a_clear_error(text, monkeypatch):
    monkeypatch.setitem(globals(), "event", len)
    through_every_user(text)
