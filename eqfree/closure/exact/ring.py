"""The polynomials that are the coefficients of a construction.

Time is in units of dx², and so is the reciprocal of each small parameter but γ. That leaves only
positive powers of 1/dx, which is a generator. So is the reciprocal of each factor of a diffusivity.
"""

import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import sympy
from flint import fmpq, fmpq_mpoly_ctx

from eqfree.closure.exact.problem import Problem
from eqfree.closure.exact.series import Powers
from eqfree.closure.exact.size import too_large
from eqfree.equations import Step

Offset = tuple[int, ...]

_LARGEST_PRODUCT = 3e7  # pairs of terms


class Ring:
    """Polynomials in the values of the patches within `reach` steps, 1/dx, r and the parameters.

    Args:
        diffusivities: One for each field, from a ring without any. Their factors are the divisors.
        most_work: A backstop for what `check_size` misjudges: the pairs of terms that may be
            multiplied, times the length of their exponents.

    Attributes:
        places: For each generator that belongs to a patch, its quantity and the patch's offset.
            The quantities are the fields, and then the divisors' reciprocals.
        reciprocals: Those of the diffusivities.
    """

    def __init__(
        self, problem: Problem, reach: int, diffusivities: Sequence[Any], most_work: float
    ) -> None:
        self._problem, self._fields, self._work_left = problem, len(problem.fields), most_work
        factored = [diffusivity.factor() for diffusivity in diffusivities]
        divisors = list({str(f): f for _, factors in factored for f, _ in factors}.values())
        self.origin = (0,) * problem.dim
        self.lowest = (0,) * len(problem.truncation.small)
        box = itertools.product(range(-reach, reach + 1), repeat=problem.dim)
        offsets = [offset for offset in box if sum(map(abs, offset)) <= reach]
        self.places = list(itertools.product(range(self._fields + len(divisors)), offsets))
        self._index = {place: k for k, place in enumerate(self.places)}
        names = [_name(*place) for place in self.places]
        names += [*(f"p{k}" for k in range(len(problem.parameters))), "r", "q"]
        self._context = fmpq_mpoly_ctx.get(tuple(names), "lex")
        # FLINT renames generators only on the way to another context.
        self._twin = fmpq_mpoly_ctx.get((*names, "spare"), "lex")
        self._generators = self._context.gens()
        self.zero, self.one = self._context.constant(0), self._context.constant(1)
        self.ratio, self.per_dx = self._generators[-2:]
        self._divisors = [self.adopt(divisor) for divisor in divisors]
        self._renamings: dict[Offset, dict[int, int]] = {}
        self._relations = {
            k: self.shift(self._divisors[quantity - self._fields], offset) * self._generators[k] - 1
            for k, (quantity, offset) in enumerate(self.places)
            if quantity >= self._fields
        }
        self._symbols: dict[tuple[int, int], Any] = {}
        self.diffusivities = list(map(self.adopt, diffusivities))
        self.reciprocals = [
            math.prod(
                (self.own(self._fields + divisors.index(f)) ** power for f, power in factors),
                start=self.one / content,
            )
            for content, factors in factored
        ]

    def adopt(self, polynomial: Any) -> Any:
        """A polynomial of a smaller ring, in this one."""
        return polynomial.project_to_context(self._context)

    def own(self, quantity: int) -> Any:
        return self._generators[self._index[quantity, self.origin]]

    def multiply(self, left: Any, right: Any) -> Any:
        pairs = len(left) * len(right)
        self._work_left -= pairs * len(self._generators)
        if pairs > _LARGEST_PRODUCT or self._work_left < 0:
            raise too_large("millions of terms", "Use a lower order, or a simpler equation.")
        return left * right

    def constant(self, step: Step) -> dict[Powers, Any]:
        """The series of a leaf of a formula that is not a lattice value."""
        if step.kind == "number":
            return {self.lowest: self.one * fmpq(step.detail.numerator, step.detail.denominator)}
        if step.kind == "1/dx":
            return {self.lowest: self.per_dx}
        name, small = self._problem.parameters[step.detail], self._problem.truncation.small
        if name in small:
            return {tuple(int(name == other) for other in small): self.per_dx**2}
        return {self.lowest: self._generators[len(self.places) + step.detail]}

    def shift(self, polynomial: Any, by: Offset) -> Any:
        """The same expression for the patch at an offset. It must stay within reach."""
        if by == self.origin or not polynomial:
            return polynomial
        if by not in self._renamings:
            renaming = {k: k for k in range(len(self.places), len(self._generators))}
            for k, (quantity, offset) in enumerate(self.places):
                place = quantity, tuple(map(operator.add, offset, by))
                if place in self._index:
                    renaming[k] = self._index[place]
            self._renamings[by] = renaming
        return self.adopt(polynomial.project_to_context(self._twin, self._renamings[by]))

    def reduce(self, polynomial: Any) -> Any:
        """Cancels each divisor against its reciprocal."""
        if self._relations:
            degrees = polynomial.degrees()
            for k, relation in self._relations.items():
                if degrees[k] > 0:
                    polynomial = polynomial % relation
        return polynomial

    def rates(self, of_fields: Sequence[Any]) -> list[Any]:
        """The rate of each quantity in the own patch, by the chain rule from the fields' rates."""
        rates = list(of_fields)
        for quantity, divisor in enumerate(self._divisors, self._fields):
            slopes = [divisor.derivative(self._index[k, self.origin]) for k in range(self._fields)]
            change = sum(map(operator.mul, slopes, of_fields), self.zero)
            rates.append(self.reduce(-change * self.own(quantity) ** 2))
        return rates

    def expression(self, series: Mapping[Powers, Any], dx_power: int = 0) -> Any:
        """A series times a power of dx, in SymPy and in the problem's own units."""
        small = [sympy.Symbol(name) for name in self._problem.truncation.small]
        spacing, ratio = sympy.symbols("H r")
        if self._problem.coupling == "element":
            ratio = sympy.S.One
        terms = []
        for powers, polynomial in series.items():
            common = [symbol**power for symbol, power in zip(small, powers, strict=True) if power]
            for exponents, value in polynomial.terms():
                *others, of_ratio, of_per_dx = map(int, exponents)
                of_dx = dx_power + 2 * sum(powers[1:]) - of_per_dx
                exact = value / fmpq(self._problem.subgrid) ** of_dx
                number = sympy.Rational(int(exact.p), int(exact.q))
                factors = [self._symbol(k, power) for k, power in enumerate(others) if power]
                scale = spacing**of_dx, ratio ** (of_dx + of_ratio)
                terms.append(sympy.Mul(number, *common, *scale, *factors))
        return sympy.Add(*terms)

    def _symbol(self, k: int, power: int) -> Any:
        if (k, power) not in self._symbols:
            self._symbols[k, power] = (
                self._meaning(k) if power == 1 else self._symbol(k, 1) ** power
            )
        return self._symbols[k, power]

    def _meaning(self, k: int) -> Any:
        if k >= len(self.places):
            return sympy.Symbol(self._problem.parameters[k - len(self.places)])
        quantity, offset = self.places[k]
        if quantity < self._fields:
            return sympy.IndexedBase(self._problem.fields[quantity].upper())[offset]
        divisor = self.shift(self._divisors[quantity - self._fields], offset)
        return 1 / self.expression({self.lowest: divisor})


def _name(quantity: int, offset: Offset) -> str:
    return "_".join(map(str, ("v", quantity, *offset))).replace("-", "m")
