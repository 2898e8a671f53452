"""A request for a slow manifold."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from eqfree.closure.exact.series import Powers
from eqfree.coupling.kinds import CenterCoupling, EdgeCoupling, ElementCoupling, MidlineCoupling
from eqfree.equations.discretize import moved

COUPLINGS: Mapping[str, Any] = {
    "element": ElementCoupling,
    "center": CenterCoupling,
    "midline": MidlineCoupling,
    "edge": EdgeCoupling,
}


@dataclass(frozen=True)
class Truncation:
    """Which powers of the small parameters are kept.

    Attributes:
        small: The small parameters' names, `"gamma"` first.
        orders: The first power of each that is dropped.
        total: Whether powers add up, as in O(γ³ + α³), or count apart, as in O(γ³, α²).
    """

    small: tuple[str, ...]
    orders: tuple[int, ...]
    total: bool

    def keeps(self, powers: Powers) -> bool:
        if self.total:
            return sum(powers) < self.orders[0]
        return all(power < order for power, order in zip(powers, self.orders, strict=True))

    def above(self, powers: Powers) -> list[Powers]:
        """The kept powers that are one higher."""
        return list(filter(self.keeps, (moved(powers, k, 1) for k in range(len(powers)))))

    def kept(self) -> Iterator[Powers]:
        """All the kept powers, lowest total first."""
        layer = [(0,) * len(self.small)]
        while layer:
            yield from layer
            layer = list(dict.fromkeys(higher for powers in layer for higher in self.above(powers)))


@dataclass(frozen=True)
class Problem:
    """What `slow_manifold` was asked for, checked.

    Attributes:
        equations: Each field's name and the text of its rate.
        parameters: All the names in them that stay symbolic; not gamma, H or r.
        subgrid: A patch has 2·subgrid + 1 points per axis; None for the continuum.
        coupling: A key of `COUPLINGS`.
    """

    equations: tuple[tuple[str, str], ...]
    parameters: tuple[str, ...]
    dim: int
    subgrid: int | None
    coupling: str
    truncation: Truncation

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.equations)

    @property
    def symbols(self) -> tuple[str, ...]:
        """The names that need a number from the user, before the model can run."""
        return self.parameters if self.coupling == "element" else (*self.parameters, "r")

    @property
    def reach(self) -> int:
        """How many patches away the model looks: one for each power of γ."""
        return self.truncation.orders[0] - 1
