"""Integer arithmetic for kernels that are written directly as LLVM instructions."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numba.core import cgutils


@dataclass(frozen=True)
class Integer:
    """An index in compiled code. Each operator adds an instruction, and must not overflow."""

    builder: Any
    value: Any

    def _apply(self, name: str, other: "Integer | int", **options: Any) -> "Integer":
        result = getattr(self.builder, name)(self.value, self.like(other).value, **options)
        return Integer(self.builder, result)

    def like(self, other: "Integer | int") -> "Integer":
        """A constant as an `Integer`."""
        return other if isinstance(other, Integer) else Integer(self.builder, cgutils.intp_t(other))

    def __add__(self, other: "Integer | int") -> "Integer":
        return self._apply("add", other, flags=["nsw"])

    def __sub__(self, other: "Integer | int") -> "Integer":
        return self._apply("sub", other, flags=["nsw"])

    def __mul__(self, other: "Integer | int") -> "Integer":
        return self._apply("mul", other, flags=["nsw"])

    def __mod__(self, other: "Integer | int") -> "Integer":
        return self._apply("urem", other)

    def below(self, other: "Integer | int") -> Any:
        """The condition `self < other`."""
        return self.builder.icmp_signed("<", self.value, self.like(other).value)

    def outside(self, least: int, most: int) -> Any:
        """The condition `not least <= self <= most`."""
        return self.builder.or_(self.below(least), self.like(most).below(self))

    def if_else(self, condition: Any, other: "Integer | int") -> "Integer":
        """`self if condition else other`."""
        chosen = self.builder.select(condition, self.value, self.like(other).value)
        return Integer(self.builder, chosen)

    def place_in(self, data: Any) -> Any:
        """The address of `data[self]`."""
        return self.builder.gep(data, [self.value])

    def item_of(self, data: Any) -> Any:
        """`data[self]`."""
        return self.builder.load(self.place_in(data))

    @contextmanager
    def up_to(self, stop: "Integer", step: "Integer | int" = 1) -> Iterator["Integer"]:
        """The loop `for index in range(self, stop, step)`, for a positive step."""
        limits = self.value, stop.value, self.like(step).value
        with cgutils.for_range_slice(self.builder, *limits) as (index, _):
            yield Integer(self.builder, index)
