"""The linear problem that every order of a lattice construction shares, factorised once.

The stencil at one layer of points gives the next layer. Marching so is unstable in floating point,
but in rationals it is exact, and leaves a dense matrix only as large as the first two layers.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mat

from eqfree.equations.discretize import moved

Point = tuple[int, ...]


class _Assignment(NamedTuple):
    """target = Σ weight·value + scale·(the right-hand side at `equation`)."""

    target: Hashable
    terms: list[tuple[Any, Hashable]]
    scale: Any
    equation: Point


class Marching:
    """Solves Σ stiffness·δ²v − g = b inside a patch and v − v(source) = b on its edges.

    The unknowns are the number g, and v with its centre value pinned to zero.

    Args:
        sources: The source of each point along an axis, as a coupling gives them.
        stiffness: The rational weight of each axis's second difference.

    Attributes:
        null: The left null vector of the operator on v, scaled so that g = Σ null·b.
    """

    def __init__(self, sources: Sequence[int], stiffness: Sequence[Any]) -> None:
        self._last = last = len(sources) - 1
        self._centre = (last // 2,) * len(stiffness)
        self._sources = sources
        self._program: list[_Assignment] = []
        self._seeds: list[Hashable] = ["g"]
        self._misses: list[Hashable] = [self._centre]
        across = list(itertools.product(range(1, last), repeat=len(stiffness) - 1))
        self._seeds += [(layer, *rest) for layer in (0, 1) for rest in across]
        for layer in range(1, last):
            for rest in across:
                self._march((layer, *rest), stiffness)
        for point in ((layer, *rest) for layer in (0, last) for rest in across):
            terms = [(1, point), *self._source(point, -1)]
            self._program.append(_Assignment(("miss", point), terms, -1, point))
            self._misses.append(("miss", point))

        size = len(self._seeds)
        units = [fmpq_mat(1, size, [int(i == j) for j in range(size)]) for i in range(size)]
        rows = self._run(units, {}, fmpq_mat(1, size))
        inverse = (-fmpq_mat([rows[miss].entries() for miss in self._misses])).inv()
        numerators, self._denominator = inverse.numer_denom()
        self._inverse = numerators.tolist()
        self.null = self._march_back()

    def solve(self, right: Mapping[Point, Any], zero: Any) -> dict[Point, Any]:
        """v at every point of `right`, whose values may be polynomials."""
        trial = self._run([zero] * len(self._seeds), right, zero)
        misses = [(k, trial[miss]) for k, miss in enumerate(self._misses) if trial[miss]]
        seeds = [
            sum((miss * row[k] for k, miss in misses), zero) / self._denominator
            for row in self._inverse
        ]
        values = self._run(seeds, right, zero)
        for point in right.keys() - values.keys():  # corners, which the stencil does not read
            values[point] = right[point] + values[tuple(self._sources[i] for i in point)]
        return {point: values[point] for point in right}

    def _source(self, point: Point, weight: int) -> list[tuple[Any, Hashable]]:
        source = tuple(self._sources[i] for i in point)
        return [] if source == self._centre else [(weight, source)]

    def _march(self, point: Point, stiffness: Sequence[Any]) -> None:
        scale = 1 / fmpq(stiffness[0])
        terms: list[tuple[Any, Hashable]] = [
            (scale, "g"),
            (2 * sum(stiffness) * scale, point),
            (-1, moved(point, 0, -1)),
        ]
        for axis, by in itertools.product(range(1, len(point)), (-1, 1)):
            beside = moved(point, axis, by)
            if beside[axis] in (0, self._last):
                self._program.append(_Assignment(beside, self._source(beside, 1), 1, beside))
            terms.append((-stiffness[axis] * scale, beside))
        # A side's source lies in the same layer, which the march has already reached.
        self._program.append(_Assignment(moved(point, 0, 1), terms, scale, point))

    def _run(self, seeds: list[Any], right: Mapping[Point, Any], zero: Any) -> dict[Any, Any]:
        values = dict(zip(self._seeds, seeds, strict=True))
        for target, terms, scale, equation in self._program:
            start = right[equation] * scale if right else zero
            values[target] = sum((values[name] * weight for weight, name in terms), start)
        return values

    def _march_back(self) -> dict[Point, Any]:
        """The transpose of the march, applied to the row of the inverse that gives g."""
        weights = {
            miss: fmpq(entry, self._denominator)
            for miss, entry in zip(self._misses, self._inverse[0], strict=True)
        }
        null = {}
        for target, terms, scale, equation in reversed(self._program):
            carried = weights.get(target, fmpq(0))
            null[equation] = carried * scale
            for weight, name in terms:
                weights[name] = weights.get(name, 0) + carried * weight
        return null
