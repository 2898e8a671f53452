"""A sum of grid values, rewritten in the centred difference δ and the mean μ.

Each function of one neighbour's values is rewritten by Stirling's series. An operator has a power
per axis: δᵏ if k is even, μδᵏ if it is odd. With only one power, δᵏ is summed over the axes.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction

from eqfree.closure.exact.products import Factors, Sites, merged, ordered, rank

# A product of (operator, operand), and the coefficient of each: a polynomial in the parameters.
Product = tuple[tuple[tuple[int, ...], Factors], ...]
Sum = dict[Product, dict[Factors, Fraction]]

_MOST_PRODUCTS = 200_000  # beyond this, rewriting is slow and no easier to read


def shortest(group: list[tuple[Fraction, Factors, Sites]], dim: int) -> tuple[Sum, bool]:
    """The sum in differences, unless grid values are far shorter; and whether it is in those."""
    plain = _collected(
        (tuple((offset, ordered(powers)) for offset, powers in sites), constants, number)
        for number, constants, sites in group
    )
    work = sum(math.prod(len(_shift(offset)) for offset, _ in sites) for *_, sites in group)
    if work <= _MOST_PRODUCTS:
        differences = _collected(
            (product, constants, number * weight)
            for number, constants, sites in group
            for product, weight in _in_differences(sites)
        )
        if len(_fold_axes(differences, dim)) <= 2 * len(plain):
            return differences, False
    return plain, True


@functools.cache
def _shift(offset: tuple[int, ...]) -> list[tuple[tuple[int, ...], Fraction]]:
    """The shift by `offset`, as a sum of operators."""
    axes = []
    for p in offset:
        weights = [Fraction(1)]
        for k in range(1, abs(p) + 1):
            c = p * math.prod(p * p - j * j for j in range(1, k))
            weights += [
                Fraction(c, math.factorial(2 * k - 1)),
                Fraction(c * p, math.factorial(2 * k)),
            ]
        axes.append(list(enumerate(weights)))
    return [
        (tuple(k for k, _ in parts), Fraction(math.prod(w for _, w in parts)))
        for parts in itertools.product(*axes)
    ]


def _collected(entries: Iterable[tuple[Product, Factors, Fraction]]) -> Sum:
    total: dict[tuple[Product, Factors], Fraction] = defaultdict(Fraction)
    for product, constants, number in entries:
        total[product, constants] += number
    result: Sum = {}
    for (product, constants), number in total.items():
        if number:
            result.setdefault(product, {})[constants] = number
    return result


def _in_differences(sites: Sites) -> Iterator[tuple[Product, Fraction]]:
    operands = [ordered(powers) for _, powers in sites]
    for choice in itertools.product(*(_shift(offset) for offset, _ in sites)):
        parts = [(op, operand) for (op, _), operand in zip(choice, operands, strict=True)]
        bare = merged(operand for op, operand in parts if not any(op))
        acted = sorted((p for p in parts if any(p[0])), key=lambda p: (p[0][::-1], rank(p[1])))
        yield (((), bare), *acted), Fraction(math.prod(weight for _, weight in choice))


def _fold_axes(total: Sum, dim: int) -> Sum:
    """Join δ_xᵏ + δ_yᵏ + … into δᵏ, an operator with one entry."""
    for product in list(total):
        if dim > 1 and len(product) == 2 and product in total:
            bare, (op, operand) = product
            k = sum(op)
            along = [tuple(k * (a == b) for b in range(dim)) for a in range(dim)]
            family = [(bare, (one, operand)) for one in along]
            if k % 2 == 0 and all(total.get(member) == total[product] for member in family):
                total[bare, ((k,), operand)] = total[product]
                for member in family:
                    del total[member]
    return total
