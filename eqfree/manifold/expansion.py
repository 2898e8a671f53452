"""What a construction of the slow manifold delivers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from eqfree.validation import Array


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

    def keeps(self, powers: tuple[int, ...]) -> bool:
        if self.total:
            return sum(powers) < self.orders[0]
        return all(power < order for power, order in zip(powers, self.orders, strict=True))


@dataclass(frozen=True)
class Problem:
    """A request for a slow manifold, checked.

    Attributes:
        equations: Each field's name and the text of its rate.
        parameters: All the names in them that stay symbolic; not gamma, H or r.
        subgrid: A patch has 2·subgrid + 1 points per axis; None for the continuum.
        coupling: `"element"`, `"center"`, `"midline"` or `"edge"`.
    """

    equations: tuple[tuple[str, str], ...]
    parameters: tuple[str, ...]
    dim: int
    subgrid: int | None
    coupling: str
    truncation: Truncation


class Expansion(ABC):
    """A slow manifold, as power series.

    SymPy results use plain `Symbol`s with no assumptions, named `gamma`, `H`, `r` and as the
    parameters are, and `IndexedBase(name.upper())[i, j]` for a field's value i and j patches away.
    """

    problem: Problem

    @abstractmethod
    def evolution(self) -> tuple[Any, ...]:
        """dU/dt for each field: an exact, expanded sum of products. A factor may be a negative
        power of a polynomial in one patch's U and the parameters."""

    @abstractmethod
    def field(self, where: tuple[Any, ...]) -> tuple[Any, ...]:
        """Each subgrid field at `where`, in half-widths from the centre: rationals in [−1, 1] that
        are lattice points; for the continuum, any SymPy expressions."""

    @abstractmethod
    def field_truncation(self) -> Truncation:
        """How far the subgrid fields go, which may be less far than the evolution."""

    @abstractmethod
    def null_vector(self) -> Array:
        """The adjoint's null vector for one field, at evenly spaced points across the patch, edges
        included, and 1 at the centre."""
