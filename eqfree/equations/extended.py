"""Expressions that may hold complex values, coefficients that vary, and integrals."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from eqfree.equations.complex_steps import ComplexBuilder
from eqfree.equations.discretize import Lattice, Point, Value
from eqfree.equations.syntax import Node

Row = tuple[str, tuple[int, ...], str]  # a coefficient's name, its half steps, and its part


class Names(NamedTuple):
    """What an expression may name.

    Attributes:
        fields: Lattice values.
        numbers: Parameters. The imaginary parts of complex ones follow all the real parts.
        media: Coefficients that hold from a point up to the next.
        functions: Coefficients that can be taken anywhere.
        complex: Which of all those are complex.
    """

    fields: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    media: tuple[str, ...] = ()
    functions: tuple[str, ...] = ()
    complex: frozenset[str] = frozenset()

    @property
    def complex_numbers(self) -> list[str]:
        return [name for name in self.numbers if name in self.complex]

    def values(self, given: Mapping[str, Any]) -> tuple[Any, ...]:
        """The real parameters, in order."""
        real = (given[name].real for name in self.numbers)
        return (*real, *(given[name].imag for name in self.complex_numbers))


class ExtendedLattice(Lattice):
    """A complex field is two values. Coefficients follow the fields, and integrals the parameters.

    Args:
        constants: Further names for numbers, which become part of the formula.
        rows: The coefficients that another formula reads, and that this one is to number alike.

    Attributes:
        rows: The coefficients that are read, with their places after the fields.
        integrands: What is integrated, in the order of the integrals.
    """

    def __init__(
        self,
        ndim: int,
        names: Names,
        constants: Mapping[str, complex] | None = None,
        rows: Sequence[Row] = (),
    ) -> None:
        super().__init__(ndim, names.fields, names.numbers)
        self.given, self.constants = names, constants or {}
        self.paired = bool(names.complex.intersection(names.fields))
        self.pairs = ComplexBuilder(self.paired)
        self.build: Any = self.pairs
        self.names = dict.fromkeys(self.constants, ("constant", None)) | self.names
        self.names |= dict.fromkeys([*names.media, *names.functions], ("coefficient", None))
        self.calls = {**self.calls, "integral": 1} if ndim else self.calls
        self.rows = {row: k for k, row in enumerate(rows)}
        self.integrands: list[int] = []
        self._integrals: dict[Node, int] = {}

    def imaginary(self, node: Node) -> int:
        real = self.pairs.real
        return self.pairs.pair(real.number(0), real.number(Fraction(node.label)))

    def variable(self, node: Node, at: Point) -> int:
        name, real = str(node.label), self.pairs.real
        kind, k = self.names.get(name, ("", None))
        is_complex = name in self.given.complex
        if kind == "constant":
            value = self.constants[name]
            parts = (value.real, value.imag)[: 1 + isinstance(value, complex)]
            return self.pairs.pair(*(real.number(Fraction(part)) for part in parts))
        if kind == "parameter" and is_complex:
            imaginary = len(self.given.numbers) + self.given.complex_numbers.index(name)
            return self.pairs.pair(real.leaf(kind, k), real.leaf(kind, imaginary))
        rows: list[int] = []
        if kind == "coefficient":
            halves = tuple(n % 2 for n in at) if name in self.given.functions else ()
            first = len(self.given.fields) * (1 + self.paired)
            for part in ("real", "imag") if is_complex else ("",):
                rows.append(first + self.rows.setdefault((name, halves, part), len(self.rows)))
        elif kind == "value" and k is not None and is_complex and not any(n % 2 for n in at):
            rows = [2 * k, 2 * k + 1]
        leaves = [real.leaf("value", (row, *(n // 2 for n in at))) for row in rows]
        return self.pairs.pair(*leaves) if leaves else super().variable(node, at)

    def part(self, name: str, value: int) -> int:
        return (
            self.pairs.apply(name, value)
            if self.pairs.is_complex(value)
            else super().part(name, value)
        )

    def call(self, node: Node, at: Point) -> Value:
        if node.label != "integral" or not self.axes:
            return super().call(node, at)
        self.check_call(node, "integral")
        if node not in self._integrals:
            for inner in node.arguments[0].walk():
                if inner.kind == "call" and inner.label == "integral":
                    raise inner.place.error("An integral cannot hold another. Take this one out.")
            nudge, self.nudge, known, self.known = self.nudge, 0, self.known, {}
            self.integrands.append(value := self.scalar(node.arguments[0], (0,) * len(self.axes)))
            self.nudge, self.known = nudge, known
            first = len(self.given.numbers) + len(self.given.complex_numbers)
            first += (len(self.integrands) - 1) * (1 + self.paired)
            parts = range(first, first + 1 + self.pairs.is_complex(value))
            leaves = (self.pairs.real.leaf("parameter", k) for k in parts)
            self._integrals[node] = self.pairs.pair(*leaves)
        return self._integrals[node]
