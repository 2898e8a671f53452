"""What the constructions on a lattice and in the continuum share."""

import functools
from abc import ABC, abstractmethod
from typing import Any

from eqfree.closure.exact.problem import Problem
from eqfree.closure.exact.ring import Ring
from eqfree.closure.exact.series import Powers, SeriesArithmetic
from eqfree.validation import Array


class Expansion(ABC):
    """A slow manifold, as power series.

    At each order a solvability condition gives dU/dt, and a linear problem then gives the fields.
    Nothing needs the fields of the highest orders, so they wait in `_postponed` for `field`.

    SymPy results use plain `Symbol`s with no assumptions, named `gamma`, `H`, `r` and as the
    parameters are, and `IndexedBase(name.upper())[i, j]` for a field's value i and j patches away.
    """

    def __init__(self, problem: Problem, ring: Ring) -> None:
        self.problem, self._ring = problem, ring
        self._arithmetic = SeriesArithmetic(ring.zero, ring.multiply)
        self._evolution: dict[Powers, list[Any]] = {}  # of each quantity of the ring, times dx²
        self._shifted: dict[tuple[Powers, int], Any] = {}
        self._postponed: list[Powers] = []

    @functools.cached_property
    def evolution(self) -> tuple[Any, ...]:
        """dU/dt for each field: an exact, expanded sum of products. A factor may be a negative
        power of a polynomial in one patch's U and the parameters."""
        return tuple(
            self._ring.expression({p: rates[k] for p, rates in self._evolution.items()}, -2)
            for k in range(len(self.problem.fields))
        )

    @abstractmethod
    def field(self, where: tuple[Any, ...]) -> tuple[Any, ...]:
        """Each subgrid field at `where`, in half-widths from the centre: rationals in [−1, 1] that
        are lattice points; for the continuum, any SymPy expressions."""

    @abstractmethod
    def null_vector(self) -> Array:
        """The adjoint's null vector for the first field, at evenly spaced points across the patch,
        edges included, and 1 at the centre."""

    @abstractmethod
    def _find_rates(self, powers: Powers) -> list[Any]:
        """This order of each field's dU/dt."""

    @abstractmethod
    def _find_fields(self, powers: Powers) -> None:
        """Add this order to the subgrid fields."""

    def _construct(self) -> None:
        truncation = self.problem.truncation
        for powers in list(truncation.kept())[1:]:
            self._evolution[powers] = self._ring.rates(self._find_rates(powers))
            if truncation.above(powers):
                self._find_fields(powers)
            else:
                self._postponed.append(powers)
            self._arithmetic.forget(powers)

    def _chain_rule(self, polynomial: Any, of_rate: Powers) -> Any:
        """Σ (∂polynomial/∂U) dU/dt over all the patches, for one order of dU/dt."""
        ring, total = self._ring, self._ring.zero
        for place, degree in enumerate(polynomial.degrees()[: len(ring.places)]):
            if degree > 0:
                if (of_rate, place) not in self._shifted:
                    quantity, offset = ring.places[place]
                    rate = self._evolution[of_rate][quantity]
                    self._shifted[of_rate, place] = ring.shift(rate, offset)
                total += ring.multiply(polynomial.derivative(place), self._shifted[of_rate, place])
        return total
