"""The layout of a model or its equivalent PDE: a line for each order, common factors in front."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from eqfree.closure.exact.differences import Product, Sum, shortest
from eqfree.closure.exact.problem import Problem
from eqfree.closure.exact.products import Factors, merged, ordered, rank, terms
from eqfree.closure.exact.spelling import Latex, Text, joined
from eqfree.geometry.grid import AXES


@dataclass(frozen=True)
class Notation:
    """One layout, in either spelling."""

    spell: Text

    def model(self, problem: Problem, rates: Sequence[Any]) -> str:
        """Every field's equation, with a line for each power of the small parameters."""
        cut, equations = problem.truncation, []
        dropped = [
            self.spell.power(self.spell.symbol(s), n)
            for s, n in zip(cut.small, cut.orders, strict=True)
        ]
        remainder = self.spell.remainder((" + " if cut.total else ", ").join(dropped))
        for name, rate in zip(problem.fields, rates, strict=True):
            groups = defaultdict(list)
            for number, constants, sites in terms(rate):
                named = {base.name: n for base, n in constants if base.is_Symbol}
                powers = [named.get(small, 0) for small in cut.small]
                groups[sum(powers), *powers[::-1]].append((number, ordered(constants), sites))
            lines = [self.group(*shortest(groups[key], problem.dim)) for key in sorted(groups)]
            equations.append(
                (self.spell.rate(self.spell.symbol(name.upper())), [*lines, f"+ {remainder}"])
            )
        return self.spell.equations(equations)

    def pde(self, rates: dict[str, Any], order: int) -> str:
        """Equivalent PDEs, with a line for each power of H."""
        equations, remainder = [], self.spell.remainder(self.spell.power("H", order))
        for name, rate in rates.items():
            groups: dict[int, Sum] = defaultdict(dict)
            for number, factors, _ in terms(rate):
                own = ordered(f for f in factors if not f[0].is_Symbol)
                constants = ordered(f for f in factors if f[0].is_Symbol)
                group = groups[dict(constants).get(sympy.Symbol("H"), 0)]
                group.setdefault((((), own),), {})[constants] = number
            lines = [self.group(groups[power], plain=False) for power in sorted(groups)]
            equations.append(
                (self.spell.subscript(self.spell.symbol(name), "t"), [*lines, f"+ {remainder}"])
            )
        return self.spell.equations(equations)

    def group(self, total: Sum, plain: bool) -> str:
        """A sum, with what its terms have in common in front."""
        products = sorted(total, key=_simplest_first)
        rows = [sorted(total[p].items(), key=lambda entry: rank(entry[0])) for p in products]
        leads = [row[0][1] for row in rows]
        content = Fraction(
            math.gcd(*(c.numerator for c in leads)) * (1 if leads[0] > 0 else -1),
            math.lcm(*(c.denominator for c in leads)),
        )
        every = [dict(constants) for row in rows for constants, _ in row]
        common = ordered((base, min(m.get(base, 0) for m in every)) for base in set().union(*every))
        inverse = tuple((base, -n) for base, n in common)
        parts = []
        for product, row, lead in zip(products, rows, leads, strict=True):
            body, constants = self.product(product, plain), merged([row[0][0], inverse])
            if len(row) > 1:
                inner = [self.term(c / lead, merged([m, inverse]), "") for m, c in row]
                body, constants = f"({joined(inner)}) {body}".strip(), ()
            parts.append(self.term(lead / content, constants, body))
        if len(parts) > 1 and content == 1 and not common:
            return " ".join(parts)
        body = self.spell.bracket(parts) if len(parts) > 1 else joined(parts)
        return self.term(content, common, "" if body == "1" else body)

    def term(self, number: Fraction, constants: Factors, body: str) -> str:
        """A product, after its sign."""
        above = [str(abs(number.numerator))] * (abs(number.numerator) != 1)
        below = [str(number.denominator)] * (number.denominator != 1)
        for base, n in constants:
            (above if n > 0 else below).append(self.spell.power(self.base(base), abs(n)))
        return ("- " if number < 0 else "+ ") + self.spell.quotient(above, below, body)

    def base(self, base: Any, offset: tuple[int, ...] = ()) -> str:
        if base.is_Indexed:
            name = self.spell.symbol(str(base.base))
            return self.spell.indexed(name, offset) if offset else name
        if base.is_Symbol:
            return self.spell.symbol(str(base))
        if isinstance(base, AppliedUndef):
            return self.spell.symbol(base.name)
        if base.is_Derivative:
            return self.spell.subscript(self.base(base.expr), "".join(map(str, base.variables)))
        if not base.is_Add:
            return self.spell.other(base)
        parts = [
            self.term(c, ordered(constants), " ".join(self.operand(f, offset) for _, f in sites))
            for c, constants, sites in terms(base)
        ]
        return f"({joined(parts)})"

    def operand(self, powers: Factors, offset: tuple[int, ...] = ()) -> str:
        return " ".join(self.spell.power(self.base(base, offset), n) for base, n in powers)

    def product(self, product: Product, plain: bool) -> str:
        if plain:
            return " ".join(self.operand(powers, offset) for offset, powers in product)
        factors = [self.operand(product[0][1])]
        for (op, powers), n in Counter(product[1:]).items():
            axes = AXES[: len(op)] if len(op) > 1 else [""]
            operator = "".join(
                self.spell.difference(k, a) for k, a in zip(op, axes, strict=True) if k
            )
            simple = len(powers) == 1 and powers[0][1] == 1
            text = operator + (self.operand(powers) if simple else f"({self.operand(powers)})")
            factors.append(text if n == 1 else self.spell.power(f"({text})", n))
        return " ".join(factors).strip()


def _simplest_first(product: Product) -> tuple[Any, ...]:
    operators = [(sum(op), len(op), op[::-1]) for op, _ in product]
    return len(product), operators, [rank(operand) for _, operand in product]


TEXT, LATEX = Notation(Text()), Notation(Latex())
