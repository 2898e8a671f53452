"""Where the physics needs patches.

A jump in the medium or a narrow source bends the solution too little to show in its details, but
changes all of it. So the physics, and the data on the walls, have details of their own.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqfree.exchange.tree import Tree
from eqfree.exchange.walls import Walls
from eqfree.geometry.grid import centers_of
from eqfree.geometry.patches import Patches, independent
from eqfree.refinement.probes import Probes
from eqfree.refinement.selection import NO_SEEDS, Selection
from eqfree.refinement.solution import SolutionDetails
from eqfree.validation import EPSILON, Array

_GROWN = 1.15  # the factor by which a field's range may grow before the search is made again


class PhysicsDetails:
    """It searches the whole domain now and then, and follows what moves in between.

    Args:
        varies: From a time and the fields' extremes, whether the physics may depend on position.
        walls: Those whose data may vary along them.

    Attributes:
        seeds: What the searches have found.
        timed: Whether the physics or those data depend on the time.
        points: How many points a search may try.
    """

    def __init__(
        self,
        probes: Probes,
        selection: Selection,
        tolerance: float,
        varies: Callable[[float, Array, Array], bool],
        walls: Sequence[Any],
    ) -> None:
        self.probes, self.selection, self.tolerance = probes, selection, tolerance
        self.varies, self.walls = varies, walls
        self.seeds, self.timed, self.points = NO_SEEDS, False, 0
        self.fields = probes.runner.components // probes.runner.members
        self._ranges, self._in_bulk = np.zeros((2, self.fields)), False
        self._sizes: dict[str, Array] = {}  # of each kind of row, and their rounding errors
        self._by_level = np.ones(selection.hierarchy.top + 1)

    @property
    def moves(self) -> bool:
        return self.timed and bool(self._in_bulk or self.walls)

    def excess(self, tree: Tree, t: float) -> Array:
        patches, excess = Patches(self.probes.lattice, tree.numbers), np.zeros(len(tree))
        if self._in_bulk:
            excess = self._excess("bulk", tree, *self.probes.physics(t, patches, *self._ranges))
        for wall in self.walls:
            if (against := wall.touches(tree.numbers)).any():
                rows = np.zeros((self.probes.runner.components, len(tree)))
                rows[:, against] = self._pull(wall, tree.numbers[against], t)
                rounding = (
                    64 * EPSILON * np.abs(self._ranges).max(axis=0).repeat(len(rows) // self.fields)
                )
                own = self._excess(
                    str(wall.side), tree, rows, np.array([np.abs(rows).max(1), rounding])
                )
                against[tree.coarse] = False  # those are compared across the wall too
                excess = np.maximum(excess, own * against)
        return excess

    def _pull(self, wall: Any, numbers: Any, t: float) -> Array:
        """How far the wall moves a uniform state's edge points, in each of these patches."""
        runner, patches = self.probes.runner, Patches(self.probes.lattice, numbers)
        level = np.repeat([0.63, 0.37] @ self._ranges, runner.members)
        u = np.multiply.outer(level, np.ones((*patches.points, len(patches))))
        change = Walls([wall], patches).impose(u.copy(), t) - u
        return np.asarray(np.nan_to_num(change).reshape(len(u), -1, len(patches)).sum(axis=1))

    def _excess(self, kind: str, tree: Tree, rows: Array, sizes: Array) -> Array:
        size, rounding = self._sizes[kind] = np.maximum(self._sizes.get(kind, 0), sizes)
        # A small jump counts beside a large one, so every patch is judged by its own surroundings.
        scales = np.array([size, size / 100, rounding, *np.outer([-1, 1], size + np.inf)])
        return tree.excess(rows, (scales, self.tolerance, self._by_level))[0]

    def search(self, t: float, solution: SolutionDetails, first: bool = False) -> None:
        """Look over the whole domain, if the time or the fields' ranges may have changed it."""
        low, high = (a.reshape(self.fields, -1).mean(axis=1) for a in (solution.low, solution.high))
        grown = first or bool((high - low > _GROWN * np.diff(self._ranges, axis=0)[0]).any())
        if grown:
            self._ranges, self._sizes = np.array([low, high]), {}
        if grown or self.timed:
            self.seeds = NO_SEEDS if self.timed else self.seeds
            self._in_bulk = self.varies(t, *self._ranges)
            if self._in_bulk or (self.walls and (first or self.timed)):
                self.seeds |= self.selection.search(lambda tree: self.excess(tree, t), self.points)

    def open_ends(self, t: float) -> list[int]:
        """The periodic axes at whose two ends the transport coefficients differ."""
        lattice, coarse, found = self.probes.lattice, self.selection.hierarchy.coarse, []
        for axis in np.flatnonzero(lattice.periodic).tolist() if self._in_bulk else []:
            centers, rows = centers_of(lattice, coarse), []
            for end in lattice.domain[axis]:
                centers[axis] = end - lattice.spacing[axis]
                own = self.probes.physics(t, independent(lattice, coarse, centers), *self._ranges)
                rows.append(own[0][: 3 * self.fields].reshape(3, -1))
            # A reaction that differs changes the second row as much as the third.
            _, reaction, transport = np.abs(rows[0] - rows[1])
            least = 0.01 * np.abs(rows[0][2]) + 100 * reaction + self._sizes["bulk"][1].max()
            found += [axis] * bool((transport > least).any())
        return found

    def saved(self) -> list[Any]:
        sizes = {kind: values.tolist() for kind, values in self._sizes.items()}
        return [self._ranges.tolist(), sizes, self._in_bulk]

    def resume(self, saved: list[Any]) -> None:
        self._ranges, self._in_bulk = np.array(saved[0]), saved[2]
        self._sizes = {kind: np.array(values) for kind, values in saved[1].items()}
