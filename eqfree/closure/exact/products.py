"""A model's SymPy expression taken apart into products, and one order for their factors."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import sympy

Factors = tuple[tuple[Any, int], ...]  # a product of (base, exponent)
Sites = tuple[tuple[tuple[int, ...], Factors], ...]  # a function of the values at each offset


def terms(rate: Any) -> Iterator[tuple[Fraction, Factors, Sites]]:
    """Each term's number, parameters and grid values. The last are moved to offset 0."""

    @functools.cache
    def located(factor: Any) -> tuple[tuple[int, ...], Any, int]:
        base, n = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        values = base.atoms(sympy.Indexed)
        (offset,) = {tuple(map(int, value.indices)) for value in values} or {()}
        return offset, base.xreplace({v: v.base[(0,) * len(offset)] for v in values}), int(n)

    for term in sympy.Add.make_args(rate):
        number, factors = term.as_coeff_mul()
        found = defaultdict(list)
        for offset, base, n in map(located, factors):
            found[offset].append((base, n))
        constants = tuple(found.pop((), ()))
        if number:
            sites = tuple((offset, tuple(found[offset])) for offset in sorted(found))
            yield Fraction(int(number.p), int(number.q)), constants, sites


def ordered(powers: Iterable[tuple[Any, int]]) -> Factors:
    """The factors in the order of printing, without those to the power 0."""
    return tuple(sorted(((b, n) for b, n in powers if n), key=lambda f: _precedence(f[0])))


@functools.lru_cache(maxsize=1024)
def _precedence(base: Any) -> tuple[bool, bool, str]:
    return not base.is_Atom and not base.is_Indexed, str(base) != "gamma", str(base)


@functools.lru_cache(maxsize=4096)
def rank(powers: Factors) -> tuple[Any, ...]:
    """A key that sorts products by degree, then by name."""
    return sum(abs(n) for _, n in powers), [(_precedence(base), -n) for base, n in powers]


def merged(parts: Iterable[Factors]) -> Factors:
    """The product of some products."""
    total: Counter[Any] = Counter()
    for part in parts:
        total.update(dict(part))
    return ordered(total.items())
