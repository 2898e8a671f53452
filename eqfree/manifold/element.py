"""Polynomials on one element, −1 ≤ ξ ≤ 1 along each axis, and Poisson's equation among them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import flint
import sympy

from eqfree.manifold.expansion import Problem

Site = tuple[int, ...]

_MOST_VALUES = 500
_MOST_WORK = 1e9  # products of terms, weighted by the length of their exponents
_MOST_UNKNOWNS = 500


def too_large(what: str) -> ValueError:
    return ValueError(
        f"This continuum construction is too large to finish: it needs {what}. "
        "Lower the order, or use a small subgrid, such as subgrid=2."
    )


class ElementRing:
    """Polynomials in ξ, H, 1/H, the parameters that are not small, and the grid values.

    Each grid value U has a companion variable for 1/D, where D is the diffusivity there.
    """

    def __init__(self, problem: Problem) -> None:
        self.dim, reach = problem.dim, max(1, problem.truncation.orders[0] - 1)
        self.centre, fields = (0,) * self.dim, range(len(problem.equations))
        sites = sum(
            2**k * math.comb(self.dim, k) * math.comb(reach, k) for k in range(self.dim + 1)
        )
        if sites * len(fields) > _MOST_VALUES:
            raise too_large(f"{sites * len(fields)} grid values")
        box = itertools.product(range(-reach, reach + 1), repeat=self.dim)
        near = [site for site in box if sum(map(abs, site)) <= reach]
        self.values = list(itertools.product(fields, near))
        self.parameters = [p for p in problem.parameters if p not in problem.truncation.small]
        keys = [*range(self.dim), "H", "1/H", *[("parameter", p) for p in self.parameters]]
        keys += [(kind, *value) for kind in ("U", "1/D") for value in self.values]
        self.index: dict[Any, int] = {key: k for k, key in enumerate(keys)}
        self.context = flint.fmpq_mpoly_ctx.get(("v", len(keys)), "lex")
        self.variable = dict(zip(self.index, self.context.gens(), strict=True))
        self.bases = [sympy.IndexedBase(name.upper()) for name, _ in problem.equations]
        self.inverted: dict[Any, Any] = {
            "1/H": self.variable["H"]
        }  # what each variable is the reciprocal of
        self.work = 0

    def number(self, value: Fraction | int) -> Any:
        return self.context.constant(flint.fmpq(value.numerator, value.denominator))

    def spend(self, terms: int) -> None:
        self.work += terms * len(self.index)
        if self.work > _MOST_WORK:
            raise too_large("millions of terms")

    def multiply(self, left: Any, right: Any) -> Any:
        self.spend(len(left) * len(right))
        return left * right

    def slope(self, polynomial: Any, axis: int) -> Any:
        """∂/∂x = (1/H) ∂/∂ξ."""
        return polynomial.derivative(axis) * self.variable["1/H"]

    def invert(self, field: int, diffusivity: Any) -> Any:
        """1/D at the centre, for a polynomial D in the centre's values."""
        if diffusivity.is_constant():
            return 1 / diffusivity
        for site in (site for k, site in self.values if k == field):
            self.inverted["1/D", field, site] = self.shift(diffusivity, site)
        return self.variable["1/D", field, self.centre]

    def used(self, polynomial: Any) -> list[Any]:
        degrees = polynomial.degrees()
        return [key for key, k in self.index.items() if degrees[k] > 0]

    def shift(self, polynomial: Any, by: Site) -> Any:
        """The same expression for the element that is `by` away."""
        images = list(self.variable.values())
        for key in self.used(polynomial):
            if isinstance(key, tuple) and key[0] != "parameter":
                site = tuple(a + b for a, b in zip(key[2], by, strict=True))
                images[self.index[key]] = self.variable[(*key[:2], site)]
        self.spend(len(polynomial))
        return polynomial.compose(*images)

    def gradient(self, polynomial: Any) -> Iterator[tuple[int, Site, Any]]:
        """The derivative by each grid value, with that value's field and site."""
        for key in self.used(polynomial):
            if isinstance(key, tuple) and key[0] == "U":
                yield key[1], key[2], polynomial.derivative(self.index[key])
            elif isinstance(key, tuple) and key[0] == "1/D":
                outer = -polynomial.derivative(self.index[key]) * self.variable[key] ** 2
                for field, site, inner in self.gradient(self.inverted[key]):
                    yield field, site, outer * inner

    def cancel(self, polynomial: Any) -> Any:
        """With each reciprocal cancelled against what it inverts."""
        for key in self.used(polynomial):
            if key in self.inverted:
                polynomial %= self.variable[key] * self.inverted[key] - 1
        return polynomial

    def vanishes(self, polynomial: Any) -> bool:
        """Whether it is zero once its denominators are cleared."""
        for key in self.used(polynomial):
            if key in self.inverted:
                parts, polynomial = _coefficients(polynomial, self.index[key]), self.number(0)
                for part in parts:
                    polynomial = self.multiply(polynomial, self.inverted[key]) + part
        return bool(polynomial.is_zero())

    def pyramid_mean(self, polynomial: Any) -> Any:
        """The integral against Π(1 − |ξ|), by ∫(1 − |ξ|) P″ dξ = P(1) − 2P(0) + P(−1)."""
        for axis in range(self.dim):
            twice = polynomial.integral(axis).integral(axis)
            polynomial = twice.subs({axis: 1}) + twice.subs({axis: -1})
        return polynomial

    def poisson(self, source: Any, jumps: dict[tuple[int, int], Any]) -> Any:
        """The polynomial v with v(0) = 0, ∇²v = source and given jumps, or None if there is none.

        `jumps[axis, side]` is v on the edge ξ = side, less v on the mid-line ξ = 0.
        """
        data = {
            (condition, powers): part
            for condition, polynomial in [("inside", source), *jumps.items()]
            for powers, part in self.monomials(self.cancel(polynomial)).items()
        }
        # Any higher part of v would be harmonic and constant along every axis.
        degree = 2 + max((sum(powers) for _, powers in data), default=0)
        if (count := math.comb(degree + self.dim, self.dim) - 1) > _MOST_UNKNOWNS:
            raise too_large(f"subgrid fields of degree {degree}")
        box = itertools.product(range(degree + 1), repeat=self.dim)
        unknowns = [powers for powers in box if 0 < sum(powers) <= degree]
        rows: dict[Any, list[int]] = {}
        entries = [(row, k, a) for k, powers in enumerate(unknowns) for row, a in _image(powers)]
        for row, k, a in entries + [(row, count + k, 1) for k, row in enumerate(data)]:
            rows.setdefault(row, [0] * (count + len(data)))[k] = a
        echelon, rank = flint.fmpq_mat(list(rows.values())).rref()
        field = zero = self.number(0)
        # The solution is unique, so the first rows give it, and the others must read 0 = 0.
        for k, row in enumerate(echelon.tolist()[:rank]):
            part = sum((a * b for a, b in zip(row[count:], data.values(), strict=True) if a), zero)
            if k < count:
                field += part * math.prod(self.variable[a] ** n for a, n in enumerate(unknowns[k]))
            elif not self.vanishes(part):
                return None
        return field

    def monomials(self, polynomial: Any) -> dict[Site, Any]:
        """The coefficient of each product of powers of ξ."""
        parts: dict[Site, Any] = {(): polynomial}
        for axis in range(self.dim):
            parts = {
                (*powers, n): part
                for powers, whole in parts.items()
                for n, part in enumerate(_coefficients(whole, axis))
                if not part.is_zero()
            }
        return parts

    def terms(self, polynomial: Any, where: Sequence[Any] = (), factor: Any = 1) -> list[Any]:
        """Its terms in SymPy, at ξ = `where`, each times `factor`."""
        symbols = [(self.index[key], self.symbol(key, where)) for key in self.used(polynomial)]
        return [
            sympy.Mul(
                sympy.Rational(int(a.p), int(a.q)),
                factor,
                *[symbol ** int(powers[k]) for k, symbol in symbols if powers[k]],
            )
            for powers, a in polynomial.terms()
        ]

    def symbol(self, key: Any, where: Sequence[Any]) -> Any:
        if key in self.inverted:
            return 1 / sympy.Add(*self.terms(self.inverted[key]))
        if isinstance(key, int):
            return sympy.sympify(where[key], strict=True)
        if key[0] == "U":
            return self.bases[key[1]][key[2]]
        return sympy.Symbol("H" if key == "H" else key[1])


def _coefficients(polynomial: Any, variable: int) -> list[Any]:
    """Those of each power of one variable, from the lowest."""
    parts = []
    while not polynomial.is_zero():
        polynomial, part = divmod(polynomial, polynomial.context().gen(variable))
        parts.append(part)
    return parts


def _image(powers: Site) -> Iterator[tuple[tuple[Any, Site], int]]:
    """The terms of a monomial's Laplacian, and of its jump to each edge."""
    for axis, n in enumerate(powers):
        before, after = powers[:axis], powers[axis + 1 :]
        if n > 1:
            yield ("inside", (*before, n - 2, *after)), n * (n - 1)
        for side in (-1, 1) if n else ():
            yield ((axis, side), (*before, 0, *after)), side**n
