"""The operators and functions that an expression may call."""

from eqfree.equations.formula import BINARY, UNARY
from eqfree.geometry.grid import AXES

ALIASES = {
    **{name.replace("arc", "a"): name for name in UNARY + BINARY if name.startswith("arc")},
    **{"ln": "log", "min": "minimum", "max": "maximum", "pow": "power", "inner": "dot"},
    **{"Abs": "abs", "Min": "minimum", "Max": "maximum", "Heaviside": "heaviside"},
    **{"re": "real", "im": "imag", "conjugate": "conj", "arg": "angle"},
}
# The style and the axis of each derivative along one axis.
ALONG = {
    pattern.format(name): (style, axis)
    for axis, name in enumerate(AXES)
    for style, pattern in [
        ("first", "d_d{}"),
        ("second", "d2_d{}2"),
        ("forward", "d_d{}_forward"),
        ("backward", "d_d{}_backward"),
    ]
}
FIRST_DERIVATIVES = ("gradient", "gradient_squared", "divergence")

PARTS = ("real", "imag", "conj", "angle")

# How many arguments each takes.
OPERATORS = {**dict.fromkeys(["laplace", *FIRST_DERIVATIVES, *ALONG], 1), "dot": 2}
FUNCTIONS = {**dict.fromkeys([*UNARY, "sech", "heaviside", *PARTS], 1), **dict.fromkeys(BINARY, 2)}
