"""Where patches are needed: by the solution's details, and by those of the physics."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.exchange import graded_kernels as graded
from eqfree.exchange.tree import Tree
from eqfree.geometry.grid import centers_of
from eqfree.geometry.patches import Patches, independent
from eqfree.refinement.probes import Probes
from eqfree.refinement.selection import NO_SEEDS, Selection
from eqfree.validation import Array

_FLAT = 0.01  # of a field's range: a patch that differs less from its parents is a uniform state
_SAMPLES = 12  # of uniform states by value, and as many by place


class SolutionDetails:
    """A patch is needed where coarser ones mispredict its mean by the tolerance, times the range.

    Ahead of a front that invades an unstable state, the smallest error grows to any size. There
    the error is measured against how much the field varies nearby, as far as it has time to grow.

    Attributes:
        low, high: Each field's extremes so far.
    """

    def __init__(self, tolerance: float, top: int, halo: int, fields: int) -> None:
        self.tolerance = tolerance
        # A wide stencil divides the error of interpolation by further powers of dx.
        self._by_level = 4.0 ** ((halo - 1) * np.arange(top + 1))
        self.low, self.high = np.full(fields, np.inf), np.full(fields, -np.inf)
        self.uniform = np.zeros(fields, bool)  # at the start
        self._scales, self._least = np.zeros((graded.HIGH + 1, fields)), 1.0

    def excess(self, tree: Tree, means: Array) -> Array:
        self.low, self.high = (
            np.minimum(self.low, means.min(1)),
            np.maximum(self.high, means.max(1)),
        )
        scales = self._scales
        scales[graded.RANGE] = self.high - self.low
        scales[graded.LEAST] = self._least * scales[graded.RANGE]
        if len(means) > 1:  # one that starts uniform may hold only the others' rounding errors
            size = np.maximum(-self.low, self.high)
            scales[graded.ROUNDING] = np.where(
                self.uniform & (size < 1e-13 * size.max()), np.inf, 0
            )
        excess, self._spreads = tree.excess(means, (scales, self.tolerance, self._by_level))
        return excess

    def find_unstable(
        self, probes: Probes, tree: Tree, means: Array, t: float, left: float
    ) -> None:
        """Try some of the uniform states that the last call of `excess` saw."""
        flat, self._least = np.flatnonzero(self._spreads < _FLAT), 1.0
        if not (len(flat) and (ranges := self.high - self.low).any()):
            return
        even = np.linspace(0, len(flat) - 1, _SAMPLES).astype(int)
        by_value = np.argsort(means[np.argmax(ranges > 0), flat], kind="stable")
        sample, members = flat[np.union1d(even, by_value[even])], probes.runner.members
        values, low, high = (
            a.reshape(-1, members, *a.shape[1:]).mean(axis=1)
            for a in (means[:, sample], self.low, self.high)
        )
        growth = probes.growth(t, tree.numbers[sample], values, low, high) * left
        if (growth > 1).any():
            unstable, self._least = means[:, sample[growth > 1]], float(np.exp(-growth.max()))
            self._scales[graded.LOW] = unstable.min(axis=1) - ranges / 10
            self._scales[graded.HIGH] = unstable.max(axis=1) + ranges / 10

    def saved(self) -> list[Any]:
        return [self.low.tolist(), self.high.tolist(), self._scales[-2:].tolist(), self._least]

    def resume(self, saved: list[Any]) -> None:
        self.low, self.high = np.array(saved[0]), np.array(saved[1])
        self._scales[-2:], self._least = saved[2:]


class PhysicsDetails:
    """A jump in the medium or a narrow source bends the solution too little to show in its details,
    but changes all of it. So the physics has details of its own.

    Args:
        varies: Whether the physics may depend on the position, at a time.
        points: How many points a search may try.

    Attributes:
        seeds: What the last search found.
        timed: Whether the physics depends on the time.
    """

    def __init__(
        self, probes: Probes, selection: Selection, tolerance: float, varies: Callable[..., bool]
    ) -> None:
        self.probes, self.selection, self.tolerance = probes, selection, tolerance
        self.varies, self.seeds, self.timed, self.points = varies, NO_SEEDS, False, 0
        self.fields = fields = probes.runner.components // probes.runner.members
        self._ranges, self._sizes = np.zeros((2, fields)), np.zeros((2, 3 * fields))
        self._by_level = np.ones(selection.hierarchy.top + 1)

    @property
    def moves(self) -> bool:
        return self.timed and bool(self._sizes.any())

    def excess(self, tree: Tree, t: float) -> Array:
        patches = Patches(self.probes.lattice, tree.numbers)
        rows, sizes = self.probes.physics(t, patches, *self._ranges)
        size, rounding = self._sizes = np.maximum(self._sizes, sizes)
        # A small jump counts beside a large one, so every patch is judged by its own surroundings.
        scales = np.array([size, size / 100, rounding, *np.outer([-1, 1], size + np.inf)])
        return tree.excess(rows, (scales, self.tolerance, self._by_level))[0]

    def search(self, times: list[float], solution: SolutionDetails, first: bool = False) -> None:
        """Look over the whole domain, if the time or the fields' ranges may have changed it."""
        low, high = (a.reshape(self.fields, -1).mean(axis=1) for a in (solution.low, solution.high))
        grown = first or bool((high - low > 2 * np.diff(self._ranges, axis=0)[0]).any())
        if grown:
            self._ranges, self._sizes = np.array([low, high]), 0 * self._sizes
        if grown or self.timed:
            self.seeds = NO_SEEDS if self.timed else self.seeds
            for t in filter(lambda t: self.varies(t, *self._ranges), times):
                self.seeds |= self.selection.search(
                    lambda tree, t=t: self.excess(tree, t),  # type: ignore[misc]
                    self.points,
                )

    def open_ends(self, t: float) -> list[int]:
        """The periodic axes at whose two ends the transport coefficients differ."""
        lattice, coarse, found = self.probes.lattice, self.selection.hierarchy.coarse, []
        for axis in np.flatnonzero(lattice.periodic).tolist() if self._sizes.any() else []:
            centers, rows = centers_of(lattice, coarse), []
            for end in lattice.domain[axis]:
                centers[axis] = end - lattice.spacing[axis]
                patches = independent(lattice, coarse, centers)
                rows.append(self.probes.physics(t, patches, *self._ranges)[0].reshape(3, -1))
            # A reaction that differs changes the second row as much as the third.
            _, reaction, transport = np.abs(rows[0] - rows[1])
            least = 0.01 * np.abs(rows[0][2]) + 100 * reaction + self._sizes[1].max()
            found += [axis] * bool((transport > least).any())
        return found

    def saved(self) -> list[Any]:
        return [self._ranges.tolist(), self._sizes.tolist()]

    def resume(self, saved: list[Any]) -> None:
        self._ranges, self._sizes = map(np.array, saved)
