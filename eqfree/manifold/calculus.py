"""Equations applied to polynomial subgrid fields, with true derivatives."""

import functools
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from eqfree.equations import Node, discretize, parse
from eqfree.grid import AXES
from eqfree.manifold.element import ElementRing
from eqfree.manifold.expansion import Problem
from eqfree.manifold.lattice_series import Powers

Series = dict[Powers, Any]  # a polynomial for each product of powers of the small parameters

_HIGHEST_POWER = 64
_FIRST = {
    f"d_d{name}{side}": axis
    for axis, name in enumerate(AXES)
    for side in ("", "_forward", "_backward")
}
_SECOND = {f"d2_d{name}2": axis for axis, name in enumerate(AXES)}
_OPERATORS = {
    "laplace",
    "divergence",
    "gradient",
    "gradient_squared",
    "dot",
    "inner",
    *_FIRST,
    *_SECOND,
}
_POWERS = ("power", "pow")


def polynomial_rates(problem: Problem) -> list[Node]:
    """The parsed equations, if they are polynomial, autonomous and of second order at most."""
    trees = [parse(text) for _, text in problem.equations]
    fields = [name for name, _ in problem.equations]
    # The lattice's rules for names, arguments and vectors hold here too.
    if discretize(trees, problem.dim, fields, problem.parameters).halo > 1:
        raise ValueError(
            "The equation has derivatives beyond the second, but an element has only one coupling "
            "condition on each edge. Write it as a second-order equation."
        )
    for node in (node for tree in trees for node in tree.walk()):
        if node.kind == "name" and node.label not in (*fields, *problem.parameters):
            raise node.place.error(
                f"The slow manifold needs rational coefficients that are the same everywhere and "
                f"at all times, but the equation has {node.label}. Put a parameter in its place."
            )
        if node.kind == "call" and node.label not in (*_OPERATORS, *_POWERS):
            raise _not_polynomial(node)
    return trees


def _not_polynomial(node: Node) -> ValueError:
    return node.place.error(
        "The continuum construction needs a polynomial equation, but this term is not one. "
        "Write a polynomial approximation of it, or a new parameter for a constant."
    )


class Calculus:
    """Evaluates trees on series, and drops all the powers that are beyond `top`.

    Args:
        names: The series for each field and parameter.
        top: The highest power of each small parameter that is wanted.
        ring: Where the series' coefficients belong.
    """

    def __init__(self, names: Mapping[str, Series], top: Powers, ring: ElementRing) -> None:
        self.names, self.top, self.ring = names, top, ring
        self.axes, self.lowest = range(ring.dim), (0,) * len(top)

    def value(self, node: Node) -> Any:
        """A series, or a list of them for a vector."""
        if node.kind == "number":
            return self.number(Fraction(node.label))
        if node.kind == "name":
            return {p: a for p, a in self.names[str(node.label)].items() if self.keeps(p)}
        if node.kind == "power" or (node.kind == "call" and node.label in _POWERS):
            return self.power(*node.arguments)
        value = self.value(node.arguments[0])
        if node.kind == "negative":
            return self.times(value, self.number(-1))
        if node.kind == "call":
            return self.call(str(node.label), value, node)
        for sign, operand in zip(str(node.label), node.arguments[1:], strict=True):
            other = self.number(1 / self.constant(operand)) if sign == "/" else self.value(operand)
            if sign == "-":
                other = self.times(other, self.number(-1))
            value = self.plus(value, other) if sign in "+-" else self.times(value, other)
        return value

    def call(self, name: str, value: Any, node: Node) -> Any:
        if name in _FIRST:
            return self.slope(value, _FIRST[name])
        if name in _SECOND:
            return self.slope(self.slope(value, _SECOND[name]), _SECOND[name])
        if name in ("dot", "inner"):
            return self.total(self.times, value, self.value(node.arguments[1]))
        vector = value if name == "divergence" else [self.slope(value, a) for a in self.axes]
        if name == "gradient":
            return vector
        if name == "gradient_squared":
            return self.total(self.times, vector, vector)
        return self.total(self.slope, vector, self.axes)

    def power(self, base: Node, exponent: Node) -> Any:
        count = self.constant(exponent)
        if count.denominator != 1 or abs(count) > _HIGHEST_POWER:
            raise _not_polynomial(exponent)
        factor = self.value(base) if count >= 0 else self.number(1 / self.constant(base))
        return functools.reduce(self.times, [factor] * abs(int(count)), self.number(1))

    def constant(self, node: Node) -> Fraction:
        # Judged by its text, since truncation makes 1 + alpha look like a number.
        if any(part.kind == "name" for part in node.walk()):
            raise _not_polynomial(node)
        value = self.value(node).get(self.lowest)
        return Fraction(str(value)) if value else Fraction(0)

    def number(self, value: Fraction | int) -> Series:
        return {self.lowest: self.ring.number(value)}

    def keeps(self, powers: Powers) -> bool:
        return all(map(operator.le, powers, self.top))

    def slope(self, series: Series, axis: int) -> Series:
        return {powers: self.ring.slope(part, axis) for powers, part in series.items()}

    def total(self, term: Callable[..., Any], *lists: Any) -> Any:
        return functools.reduce(self.plus, map(term, *lists))

    def plus(self, left: Any, right: Any) -> Any:
        if isinstance(left, list):
            return list(map(self.plus, left, right))
        return {powers: left.get(powers, 0) + right.get(powers, 0) for powers in left | right}

    def times(self, left: Any, right: Any) -> Any:
        if isinstance(left, list):
            return [self.times(part, right) for part in left]
        if isinstance(right, list):
            return self.times(right, left)
        product: Series = {}
        for p, a in left.items():
            for q, b in right.items():
                if self.keeps(powers := tuple(map(operator.add, p, q))):
                    product[powers] = product.get(powers, 0) + self.ring.multiply(a, b)
        return product
