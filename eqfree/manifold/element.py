"""Polynomials on one element, −1 ≤ ξ ≤ 1 along each axis, and Poisson's equation among them."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import flint
import sympy

from eqfree.equations import Step
from eqfree.manifold.expansion import Problem
from eqfree.manifold.lattice_ring import Ring
from eqfree.manifold.lattice_series import Powers

_MOST_VALUES = 500
_MOST_WORK = 1e9  # products of terms, weighted by the length of their exponents
_MOST_UNKNOWNS = 500


def too_large(what: str) -> ValueError:
    return ValueError(
        f"This continuum construction is too large to finish: it needs {what}. "
        "Lower the order, or use a small subgrid, such as subgrid=2."
    )


class ElementRing(Ring):
    """The ring of the lattice whose spacing is H, with the coordinates ξ as further parameters."""

    def __init__(self, problem: Problem, divisors: Sequence[Any] = ()) -> None:
        self.dim, reach = problem.dim, problem.truncation.orders[0] - 1
        sites = sum(
            2**k * math.comb(self.dim, k) * math.comb(reach, k) for k in range(self.dim + 1)
        )
        if (values := sites * len(problem.equations)) > _MOST_VALUES:
            raise too_large(f"{values} grid values")
        self._names = [f"xi {axis}" for axis in range(self.dim)]  # no user's name has a space
        parameters = (*self._names, *problem.parameters)
        super().__init__(replace(problem, subgrid=1, parameters=parameters), reach, divisors)
        self.axes = [len(self.places) + axis for axis in range(self.dim)]  # generators' numbers
        self.coordinates = [self._generators[k] for k in self.axes]
        self._work = 0

    def number(self, value: Fraction | int) -> Any:
        return self.one * flint.fmpq(value.numerator, value.denominator)

    def parameter(self, number: int) -> dict[Powers, Any]:
        """The series of one of the problem's parameters."""
        return self.constant(Step("parameter", (), self.dim + number))

    def multiply(self, left: Any, right: Any) -> Any:
        self._work += len(left) * len(right) * len(self._generators)
        if self._work > _MOST_WORK:
            raise too_large("millions of terms")
        return left * right

    def slope(self, polynomial: Any, axis: int) -> Any:
        """∂/∂x = (1/H) ∂/∂ξ."""
        return polynomial.derivative(self.axes[axis]) * self.per_dx

    def vanishes(self, polynomial: Any) -> bool:
        """Whether it is zero once its denominators are cleared."""
        for k, relation in self._relations.items():
            divisor = (relation + 1) / self._generators[k]
            parts, polynomial = _coefficients(polynomial, k), self.zero
            for part in parts:
                polynomial = self.multiply(polynomial, divisor) + part
        return not polynomial

    def expression_at(self, series: Mapping[Powers, Any], where: Sequence[Any]) -> Any:
        """A series in SymPy, at ξ = `where`."""
        points = {
            sympy.Symbol(n): sympy.sympify(x, strict=True)
            for n, x in zip(self._names, where, strict=True)
        }
        return self.expression(series).xreplace(points)

    def pyramid_mean(self, polynomial: Any) -> Any:
        """The integral against Π(1 − |ξ|), by ∫(1 − |ξ|) P″ dξ = P(1) − 2P(0) + P(−1)."""
        for axis in self.axes:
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
            for powers, part in self.monomials(self.reduce(polynomial)).items()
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
        field = zero = self.zero
        # The solution is unique, so the first rows give it, and the others must read 0 = 0.
        for k, row in enumerate(echelon.tolist()[:rank]):
            part = sum((a * b for a, b in zip(row[count:], data.values(), strict=True) if a), zero)
            if k < count:
                field += part * math.prod(map(pow, self.coordinates, unknowns[k]))
            elif not self.vanishes(part):
                return None
        return field

    def monomials(self, polynomial: Any) -> dict[Powers, Any]:
        """The coefficient of each product of powers of ξ."""
        parts: dict[Powers, Any] = {(): polynomial}
        for axis in self.axes:
            parts = {
                (*powers, n): part
                for powers, whole in parts.items()
                for n, part in enumerate(_coefficients(whole, axis))
                if not part.is_zero()
            }
        return parts


def _coefficients(polynomial: Any, variable: int) -> list[Any]:
    """Those of each power of one variable, from the lowest."""
    parts = []
    while not polynomial.is_zero():
        polynomial, part = divmod(polynomial, polynomial.context().gen(variable))
        parts.append(part)
    return parts


def _image(powers: Powers) -> Iterator[tuple[tuple[Any, Powers], int]]:
    """The terms of a monomial's Laplacian, and of its jump to each edge."""
    for axis, n in enumerate(powers):
        before, after = powers[:axis], powers[axis + 1 :]
        if n > 1:
            yield ("inside", (*before, n - 2, *after)), n * (n - 1)
        for side in (-1, 1) if n else ():
            yield ((axis, side), (*before, 0, *after)), side**n
