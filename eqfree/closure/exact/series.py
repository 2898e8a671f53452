"""Power series in the small parameters, whose coefficients are worked out only when asked for."""

import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from typing import Any

Powers = tuple[int, ...]
Series = Callable[[Powers], Any]


@functools.cache
def splits(powers: Powers) -> tuple[tuple[Powers, Powers], ...]:
    """Every pair of powers that adds up to these."""
    parts = itertools.product(*(range(power + 1) for power in powers))
    return tuple((part, tuple(map(operator.sub, powers, part))) for part in parts)


class SeriesArithmetic:
    """The operations that `evaluate` needs. A series is a function from powers to a coefficient."""

    def __init__(self, zero: Any, multiply: Callable[[Any, Any], Any]) -> None:
        self._zero, self._multiply = zero, multiply
        self._known: dict[Powers, dict[Series, Any]] = {}
        self.functions: dict[str, Callable[..., Series]] = {
            "+": lambda a, b: self.remembered(lambda p: a(p) + b(p)),
            "-": lambda a, b: self.remembered(lambda p: a(p) - b(p)),
            "negative": lambda a: self.remembered(lambda p: -a(p)),
            "*": self._product,
            "^": self._power,
        }

    def given(self, coefficients: Mapping[Powers, Any]) -> Series:
        """The series of a table, which may gain entries later: then call `forget`."""
        return lambda powers: coefficients.get(powers, self._zero)

    def forget(self, powers: Powers) -> None:
        self._known.pop(powers, None)

    def remembered(self, series: Series) -> Series:
        """The same series, with each coefficient worked out once."""

        def coefficient(powers: Powers) -> Any:
            known = self._known.setdefault(powers, {})
            if series not in known:
                known[series] = series(powers)
            return known[series]

        return coefficient

    def _product(self, left: Series, right: Series) -> Series:
        def coefficient(powers: Powers) -> Any:
            total = self._zero
            for a, b in splits(powers):
                # The lower order goes first: where it is zero, the costly one is never needed.
                if (left(a) and right(b)) if sum(a) <= sum(b) else (right(b) and left(a)):
                    term = self._multiply(left(a), right(b))
                    total = total + term if total else term
            return total

        return self.remembered(coefficient)

    def _power(self, base: Series, exponent: int) -> Series:
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self._product(half, half)
        return self._product(square, base) if exponent % 2 else square
