"""Polynomials on one element, −1 ≤ ξ ≤ 1 along each axis, and Poisson's equation among them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import flint
import sympy

from eqfree.closure.exact.problem import Problem
from eqfree.closure.exact.ring import Ring
from eqfree.closure.exact.series import Powers
from eqfree.closure.exact.size import too_large

_MOST_WORK = 1e10
_MOST_UNKNOWNS = 500


class ElementRing(Ring):
    """The ring of the lattice whose spacing is H, with the coordinates ξ as further parameters."""

    def __init__(self, problem: Problem, diffusivities: Sequence[Any]) -> None:
        self.dim = problem.dim
        names = [f"xi {axis}" for axis in range(self.dim)]  # no user's name has a space
        wider = replace(problem, subgrid=1, parameters=(*problem.parameters, *names))
        super().__init__(wider, problem.reach, diffusivities, _MOST_WORK)
        first = len(self.places) + len(problem.parameters)
        self.axes = range(first, first + self.dim)  # the coordinates' numbers as generators
        self.coordinates = [self._generators[k] for k in self.axes]
        self.coordinate_symbols = list(map(sympy.Symbol, names))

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
            raise too_large(f"subgrid fields of degree {degree}", "Use a lower order.")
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
