import math
import re
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eqfree as ef
from eqfree.equations import constant, discretize, evaluate, function_of, parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3^2", 19),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("8/4/2 - 1 - 1", -1),
        ("3 − 2×4·2 – 1e−1", -5.1 - 8),
        ("2*π", 2 * math.pi),
        ("-3² + 2⁻¹", -8.5),
        ("0.1 + 0.2 - 0.3", 0),
        ("1.0001^10000", 1.0001**10000),
        ("max(1, 2) + heaviside(0) + sech(0) + ln(1) + atan2(0, 1)", 3.5),
        ("+".join(["1"] * 3000), 3000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_constants(text, value):
    assert constant(text) == pytest.approx(value, rel=1e-14, abs=0)


def test_greek_letters_are_their_names():
    assert parse("α*λ + Ω/µ - ϵ₁") == parse("alpha*lambda + Omega/mu - epsilon1")


@pytest.mark.parametrize("name", ["gamma", "beta", "lambda", "E", "I", "N", "pi", "sin", "t"])
def test_given_names_win(name):
    assert function_of(f"2*{name}", [name])(4) == 8


@pytest.mark.parametrize(
    ("text", "message", "under_caret"),
    [
        ("u + alpah", "Did you mean 'alpha'", "alpah"),
        ("1 + laplacian(u)", "Did you mean 'laplace'", "laplacian"),
        ("2u", "Write * for a product", "u"),
        ("alpha(u)", "alpha*(...)", "alpha"),
        ("u*sin", "is a function", "sin"),
        ("u*(1 - sin(u)", "never closed", "(1"),
        ("u)", "out of place", ")"),
        ("u +", "end of the text", ""),
        ("u_t = u", "right-hand side", "="),
        ("u + sin(u, u)", "takes 1 argument", "sin"),
        ("u + gradient(u)", "is a vector", "gradient"),
        ("divergence(u)", "is a scalar", "u)"),
        ("u/(1 - 1)", "divides by zero", "1 - 1"),
        ("u + sqrt(-1)", "not a finite", "sqrt"),
        ("u*1e999999999", "beyond double", "1e9"),
        ("9^9^9^9", "not a finite", "^9^9"),
        ("u.real", "no meaning", "."),
        ("u + ½", "no meaning", "½"),
        ("1 + uⁿ", "no meaning", "uⁿ"),
        ("print('u')", "no meaning", "'u"),
        ("u + " * 40 + "w", "Unknown name", "w"),
        ("(" * 2000, "nested", "("),
        ("-" * 2000, "nested", "-"),
        ("u^" * 2000, "nested", "u"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_pointed_at(text, message, under_caret):
    with pytest.raises(ValueError, match=re.escape(message)) as caught:
        ef.Equations(text, {"alpha": 1})
    _, shown, caret = str(caught.value).split("\n")
    assert shown[caret.index("^") :].startswith(under_caret)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u+" * 10**6, "characters"),
        ("1" * 5000, "characters"),
        ("d2_dx2(" * 9 + "u" + ")" * 9, "too large a stencil"),
        ("laplace(" * 30 + "u" + ")" * 30, "expand"),
        ("gradient_squared(" * 8 + "u" + ")" * 8, "expand"),
    ],
    ids=lambda value: value[:20],
)
def test_absurd_sizes_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        ef.Equations(text)


def test_the_deepest_nesting_fits_the_stack():
    assert ef.Equations("1+2*sin(" * 29 + "laplace(u)" + ")^2" * 29).halo == 1


def test_a_function_broadcasts_and_names_where_it_fails():
    x = np.arange(3.0)
    np.testing.assert_array_equal(function_of("t + 1", "tx")(2, x), [3, 3, 3])
    with pytest.raises(ValueError, match="inf at t = 2, x = 1"):
        function_of("t/(x - 1)", "tx")(2, x)
    with pytest.raises(ValueError, match="only in an equation"):
        function_of("d_dx(x)", "x")


def test_a_long_expression_does_not_keep_every_partial_result():
    x = np.zeros(10_000)
    function = function_of("+".join(f"sin(x+{k})" for k in range(100)), "x")
    tracemalloc.start()
    try:
        function(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10 * x.nbytes


def _joined(parts):
    """Text with only the brackets that precedence needs, its level, and its exact value."""
    left, sign, right = parts

    def bracketed(part, least):
        return part[0] if part[1] >= least else f"({part[0]})"

    if sign == "^":
        return f"{bracketed(left, 4)}^2", 3, left[2] ** 2
    if sign == "negative" or (sign == "/" and not right[2]):
        return f"-{bracketed(left, 2)}", 2, -left[2]
    a, b, level = left[2], right[2], int(sign in "*/")
    value = a / b if sign == "/" else {"+": a + b, "-": a - b, "*": a * b}[sign]
    return f"{bracketed(left, level)} {sign} {bracketed(right, level + 1)}", level, value


SIGNS = st.sampled_from([*"+-*/^", "negative"])
LEAVES = [("a", 4, Fraction(-3, 7)), ("2", 4, Fraction(2)), (".5e-1", 4, Fraction(1, 20))]


@settings(max_examples=60)
@given(
    st.recursive(
        st.sampled_from(LEAVES), lambda e: st.tuples(e, SIGNS, e).map(_joined), max_leaves=9
    )
)
def test_random_arithmetic_is_exact(case):
    formula = discretize([parse(case[0])], 0, parameters=["a"])
    result = evaluate(formula, lambda s: s.detail if s.kind == "number" else Fraction(-3, 7))
    assert result == (case[2],)
