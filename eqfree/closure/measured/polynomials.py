"""Products of Legendre polynomials in the fields, over a span `(fields, 2)`, by total degree."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from eqfree.validation import Array, Indices

_REACH = 1.2  # in half-spans. Beyond it they are constant, so that a trial step cannot blow up


def count(fields: int, degree: int) -> int:
    """How many there are up to this degree; none for a degree of −1."""
    return math.comb(fields + degree, fields)


@functools.cache
def exponents(fields: int, degree: int) -> Indices:
    """Each one's degree in each field."""
    powers = (p for p in itertools.product(range(degree + 1), repeat=fields) if sum(p) <= degree)
    return np.array(sorted(powers, key=lambda p: (sum(p), p[::-1])))


def scaled(span: Array, u: Array) -> Array:
    """Values `(fields, ...)`, mapped so that the span runs from −1 to 1."""
    low, high = span[:, 0], span[:, 1]
    return np.asarray(((u.T - (low + high) / 2) * (2 / (high - low))).T)


def unscaled(span: Array, x: Array) -> Array:
    """The inverse of `scaled`."""
    low, high = span.T.reshape(2, -1, *[1] * (x.ndim - 1))
    return np.asarray(low + (x + 1) * ((high - low) / 2))


def basis(span: Array, u: Array, degree: int, reach: float = _REACH) -> Array:
    """Their values, `(count, ...)`."""
    x = np.minimum(np.maximum(scaled(span, u), -reach), reach)
    rows = np.empty((degree + 2, *x.shape))
    rows[0], rows[1] = 1, x
    for n in range(1, degree):
        rows[n + 1] = (2 * n + 1) / (n + 1) * x * rows[n] - n / (n + 1) * rows[n - 1]
    if len(x) == 1:
        return rows[: degree + 1, 0]
    return np.asarray(rows[exponents(len(x), degree), np.arange(len(x))].prod(axis=1))


def tilted(trend: Array, degree: int, higher: int) -> Array:
    """The series, up to a higher degree, of each one up to this degree times exp(trend · x)."""
    span = np.tile([-1.0, 1.0], (len(trend), 1))
    line = 1.4 * np.cos(np.linspace(0, np.pi, higher + 2))  # trials reach beyond the span
    x = np.reshape(np.meshgrid(*[line] * len(trend)), (len(trend), -1))
    wanted = basis(span, x, degree, np.inf) * np.exp(trend @ x)
    return np.asarray(np.linalg.lstsq(basis(span, x, higher, np.inf).T, wanted.T)[0])


def mesh(span: Array) -> Array:
    """Values that cover the span evenly, `(fields, points)`."""
    return unscaled(span, _scaled_mesh(len(span)))


@functools.cache
def _scaled_mesh(fields: int) -> Array:
    line = np.linspace(-1, 1, (25, 7, 3)[min(fields, 3) - 1])
    return np.reshape(np.meshgrid(*[line] * fields), (fields, -1))


def in_powers(span: Array, coefficients: Array, degree: int, origin: Array) -> Array:
    """The same polynomial's coefficients in powers of u − origin, in the order of `exponents`."""
    from numpy.polynomial import Legendre, Polynomial

    powers, change = exponents(len(span), degree), np.ones((len(coefficients),) * 2)
    for field, ends in enumerate(span - origin[:, None]):
        one: Any = np.zeros((degree + 1,) * 2)
        for n in range(degree + 1):
            one[: n + 1, n] = Legendre.basis(n, ends).convert(kind=Polynomial).coef
        change *= one[np.ix_(powers[:, field], powers[:, field])]
    return np.asarray(change @ coefficients)
