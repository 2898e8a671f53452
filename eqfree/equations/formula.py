"""Scalar arithmetic on lattice values: a tree kept as a list, with each subtree in it once."""

import functools
import math
import operator
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

ARITHMETIC: Mapping[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}
UNARY = (
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("exp", "log", "log10", "sqrt", "abs", "sign", "floor", "ceil", "erf"),
)
BINARY = ("power", "minimum", "maximum", "mod", "arctan2", "hypot")
NUMPY: Mapping[str, Callable[..., Any]] = {
    name: np.vectorize(math.erf, otypes=[float]) if name == "erf" else getattr(np, name)
    for name in UNARY + BINARY
}

_MOST_STEPS = 5000
_MOST_BITS = 4096
_HIGHEST_POWER = 64


class Step(NamedTuple):
    """One operation, on the results of the earlier steps that `inputs` numbers.

    A step with no inputs is a leaf. Its `kind`, and then its `detail`, is one of: `"number"`, a
    Fraction; `"value"`, the field's number and the offset along each axis; `"parameter"`, its
    number; `"coordinate"`, `"dx"` or `"1/dx"`, the axis; `"time"`; `"pi"`.

    Any other is a key of `ARITHMETIC` or `NUMPY`, or `"^"`, whose `detail` is an int from 2.
    """

    kind: str
    inputs: tuple[int, ...] = ()
    detail: Any = None


@dataclass(frozen=True)
class Formula:
    """The rates at one lattice point: for each field, `results` numbers the step that gives it."""

    steps: tuple[Step, ...]
    results: tuple[int, ...]

    @property
    def reads(self) -> list[tuple[int, ...]]:
        """Each lattice value that it uses, as `(field, *offsets)`."""
        return [step.detail for step in self.steps if step.kind == "value"]

    @property
    def halo(self) -> int:
        """The farthest that it looks along any axis."""
        return max((abs(offset) for read in self.reads for offset in read[1:]), default=0)

    def reach(self, axis: int) -> int:
        """The farthest that it looks along one axis."""
        return max((abs(read[1 + axis]) for read in self.reads), default=0)

    @property
    def corners(self) -> bool:
        """Whether it looks along two axes at once."""
        return any(sum(map(bool, read[1:])) > 1 for read in self.reads)

    @functools.cached_property
    def spent(self) -> list[list[int]]:
        """For each step, those of its inputs that nothing needs afterwards."""
        last_use = {i: k for k, step in enumerate(self.steps) for i in step.inputs}
        return [
            [i for i in step.inputs if last_use[i] == k and i not in self.results]
            for k, step in enumerate(self.steps)
        ]


def evaluate(
    formula: Formula,
    leaf: Callable[[Step], Any],
    functions: Mapping[str, Callable[..., Any]] = NUMPY,
) -> tuple[Any, ...]:
    """The results of a formula in any arithmetic. Each step is computed once.

    Args:
        formula: What to compute.
        leaf: Gives the value of a step that has no inputs: an array, a polynomial, a symbol.
        functions: The functions by their NumPy names. It may also replace Python's operators, say
            to truncate each product, under the keys of `ARITHMETIC` and `"^"`.
    """
    table = {**ARITHMETIC, "^": operator.pow, **functions}
    values: list[Any] = []
    for step, spent in zip(formula.steps, formula.spent, strict=True):
        values.append(_apply(step, values, table) if step.inputs else leaf(step))
        for i in spent:  # or a long formula would hold thousands of arrays
            values[i] = None
    return tuple(map(values.__getitem__, formula.results))


def _apply(step: Step, values: Any, table: Mapping[str, Callable[..., Any]]) -> Any:
    exponent = [step.detail] if step.kind == "^" else []
    return table[step.kind](*[values[k] for k in step.inputs], *exponent)


class Builder:
    """Collects steps and hands out their numbers. Rational constants are worked out exactly.

    A constant with no finite value raises `ArithmeticError`, and too many steps `OverflowError`.
    """

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._numbers: dict[Step, int] = {}
        self._constants: dict[int, np.float64] = {}

    def leaf(self, kind: str, detail: Any = None) -> int:
        return self._add(Step(kind, (), detail))

    def number(self, value: Fraction | int) -> int:
        if abs(Fraction(value)) > sys.float_info.max or (value and not float(value)):
            raise ArithmeticError("This is beyond double precision. Rescale the problem.")
        return self.leaf("number", Fraction(value))

    def apply(self, kind: str, *inputs: int) -> int:
        """The step for an operator or function of earlier steps."""
        exact = [self._steps[k].detail if self._steps[k].kind == "number" else None for k in inputs]
        last = exact[-1]
        if kind == "/" and self._constants.get(inputs[1]) == 0:
            raise ArithmeticError("This divides by zero.")
        if kind in ARITHMETIC and None not in exact and sum(map(_bits, exact)) <= _MOST_BITS:
            return self.number(ARITHMETIC[kind](*exact))
        if kind == "/" and last is not None:  # polynomials cannot all divide
            return self.apply("*", inputs[0], self.number(1 / last))
        if kind == "power" and last is not None and last.denominator == 1:  # noqa: SIM102
            if abs(last) <= _HIGHEST_POWER:
                return self._whole_power(inputs[0], exact[0], int(last))
        return self._add(Step(kind, inputs))

    def whole_number(self, step: int) -> int | None:
        """Its value, if it is one."""
        kind, _, value = self._steps[step]
        return int(value) if kind == "number" and value.denominator == 1 else None

    def finish(self, results: list[int]) -> Formula:
        """The formula of these results, without the steps that none of them needs."""
        needed = set(results)
        for k in reversed(range(len(self._steps))):
            if k in needed:
                needed.update(self._steps[k].inputs)
        new = {old: k for k, old in enumerate(sorted(needed))}
        kept = [self._steps[old] for old in new]
        steps = tuple(step._replace(inputs=tuple(new[k] for k in step.inputs)) for step in kept)
        return Formula(steps, tuple(new[k] for k in results))

    def _whole_power(self, base: int, exact: Fraction | None, n: int) -> int:
        if n < 0:
            return self.apply("/", self.number(1), self._whole_power(base, exact, -n))
        if n < 2:
            return base if n else self.number(1)
        if exact is not None and n * _bits(exact) <= _MOST_BITS:
            return self.number(exact**n)
        return self._add(Step("^", (base,), n))

    def _add(self, step: Step) -> int:
        if step in self._numbers:
            return self._numbers[step]
        k = len(self._steps)
        if k == _MOST_STEPS:
            raise OverflowError(f"This expands to over {_MOST_STEPS} operations. Simplify it.")
        if step.kind in ("number", "pi"):
            self._constants[k] = np.float64(math.pi if step.kind == "pi" else step.detail)
        elif step.inputs and all(i in self._constants for i in step.inputs):
            with np.errstate(all="ignore"):
                value = _apply(step, self._constants, {**ARITHMETIC, "^": operator.pow, **NUMPY})
            if not np.isfinite(value):
                raise ArithmeticError(f"This gives {value}, which is not a finite real number.")
            self._constants[k] = np.float64(value)
        self._steps.append(step)
        self._numbers[step] = k
        return k


def _bits(value: Any) -> int:
    return int(value.numerator.bit_length() + value.denominator.bit_length())
