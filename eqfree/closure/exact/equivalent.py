"""The PDE that a model is equivalent to: its Taylor series in the grid spacing H."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import flint
import sympy

from eqfree.closure.exact.problem import Problem
from eqfree.closure.exact.products import Sites, terms
from eqfree.geometry.grid import AXES

Series = list[Any]  # the coefficients of 1, H, H², …

_H, _GAMMA = sympy.symbols("H gamma")
_MOST_WORK = 1e10


def equivalent_pde(problem: Problem, rate: Any, order: int) -> Any:
    """The series of `rate` at γ = 1, up to but not including H^order."""
    groups = defaultdict(list)
    for number, constants, sites in terms(rate):
        if (power := dict(constants).get(_H, 0)) < order:
            others = tuple(f for f in constants if f[0] not in (_H, _GAMMA))
            groups[power, others].append((number, sites))
    factors = {f for g in groups.values() for _, sites in g for _, part in sites for f in part}
    divisors = list({base for base, n in factors if n < 0})
    length = order - min((power for power, _ in groups), default=0)
    if _work(problem, [sites for g in groups.values() for _, sites in g], length) > _MOST_WORK:
        raise ValueError(
            f"This model's equivalent PDE is too large to work out to order={order}. "
            "Ask for a lower order."
        )
    taylor = _Taylor(problem, length, divisors)
    found = defaultdict(list)
    for (power, others), group in groups.items():
        total = [taylor.zero] * (order - power)
        for number, sites in group:
            series = taylor.product(sites, len(total))
            scale = flint.fmpq(*number.as_integer_ratio())
            total = [a + scale * b for a, b in zip(total, series, strict=True)]
        front = sympy.Mul(*(base**n for base, n in others))
        for k, polynomial in enumerate(total):
            for derivatives, coefficient in taylor.split(polynomial):
                found[power + k, derivatives].append(front * coefficient)
    # Quotients cancel only over a common denominator.
    quotients = divisors or any(base.is_Add for _, others in groups for base, _ in others)
    return sympy.Add(
        *(
            part * _H**power * derivatives
            for (power, derivatives), parts in found.items()
            for part in ([sympy.factor(sympy.Add(*parts))] if quotients else parts)
        )
    )


def _work(problem: Problem, products: list[Sites], length: int) -> int:
    """Roughly, the cost of these products' series: their terms, times the length of each."""
    derivatives = len(problem.fields) * math.comb(length - 1 + problem.dim, problem.dim)
    work = derivatives**3
    for sites in products:
        # A quotient's series has products of any number of derivatives.
        degree = sum(n if n > 0 else length for _, powers in sites for _, n in powers)
        degree = min(degree, length, 6)
        count = math.comb(length + problem.dim * degree, length) // math.factorial(degree)
        work += count * derivatives * length
    return work


class _Taylor:
    """Series in H, of polynomials in the derivatives, the parameters and 1/divisor."""

    def __init__(self, problem: Problem, length: int, divisors: list[Any]) -> None:
        dim, self.length = problem.dim, length
        self.axes = [sympy.Symbol(axis) for axis in AXES[:dim]]
        self.fields = {
            sympy.IndexedBase(name.upper())[(0,) * dim]: sympy.Function(name)(*self.axes)
            for name in problem.fields
        }
        self.orders = [k for k in itertools.product(range(length), repeat=dim) if sum(k) < length]
        self.symbols = [sympy.Symbol(name) for name in (*problem.parameters, "r")]
        self.keys: list[tuple[Any, Any]] = [
            *((value, k) for value in self.fields for k in self.orders),
            *((symbol, 1) for symbol in self.symbols),
            *((divisor, -1) for divisor in divisors),
        ]
        ring = flint.fmpq_mpoly_ctx.get(("g", len(self.keys)), "lex")
        self.generators = dict(zip(self.keys, ring.gens(), strict=True))
        self.zero = ring.constant(0)
        self.one = [ring.constant(1), *[self.zero] * (length - 1)]
        self.power = functools.cache(self._power)
        self.product = functools.cache(self._product)
        self.meaning = functools.cache(self._meaning)

    def times(self, a: Series, b: Series) -> Series:
        size = min(len(a), len(b))
        return [sum((a[j] * b[k - j] for j in range(k + 1)), self.zero) for k in range(size)]

    def _product(self, sites: Sites, length: int) -> Series:
        if not sites:
            return self.one[:length]
        series, (offset, powers) = self.product(sites[:-1], length), sites[-1]
        for base, n in powers:
            series = self.times(series, self.power(offset, base, n, length))
        return series

    def _power(self, offset: tuple[int, ...], base: Any, n: int, length: int) -> Series:
        def power(m: int, of: Any = base) -> Series:
            return self.power(offset, of, m, length)

        if abs(n) > 1:
            sign = n // abs(n)
            return self.times(power(n - sign), power(sign))
        if n == -1:
            a, series = power(1), [self.generators[base, -1]]
            for m in range(1, length):
                series.append(-series[0] * sum(a[m - j] * series[j] for j in range(m)))
            return series
        if base in self.symbols:
            return [self.generators[base, 1], *self.one[1:length]]
        series = [self.zero] * length
        if base.is_Indexed:
            for k in self.orders:
                if sum(k) < length:
                    top, bottom = math.prod(map(pow, offset, k)), math.prod(map(math.factorial, k))
                    term = flint.fmpq(top, bottom) * self.generators[base, k]
                    series[sum(k)] = series[sum(k)] + term
            return series
        variables = [*self.fields, *self.symbols]
        for exponents, number in sympy.Poly(base, *variables, domain="QQ").terms():
            parts = [power(m, of) for of, m in zip(variables, exponents, strict=True) if m]
            term = functools.reduce(self.times, parts, self.one[:length])
            scale = flint.fmpq(int(number.p), int(number.q))
            series = [a + scale * b for a, b in zip(series, term, strict=True)]
        return series

    def _meaning(self, index: int) -> Any:
        base, k = self.keys[index]
        if isinstance(k, int):
            return base.xreplace(self.fields) ** k
        return self.fields[base].diff(*zip(self.axes, k, strict=True))

    def split(self, polynomial: Any) -> Iterator[tuple[Any, Any]]:
        """Each term in SymPy: its derivatives, and the rest."""
        for exponents, number in polynomial.terms():
            derivatives: list[Any] = []
            rest = [sympy.Rational(int(number.p), int(number.q))]
            for index, n in enumerate(exponents):
                if n:
                    base = self.meaning(index)
                    (derivatives if base.is_Derivative else rest).append(base ** int(n))
            yield sympy.Mul(*derivatives), sympy.Mul(*rest)
