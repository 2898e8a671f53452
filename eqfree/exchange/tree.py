"""The patches of a hierarchy that exist at one time, and how they depend on one another."""

from typing import Any

import numpy as np

from eqfree.exchange import graded_kernels as graded
from eqfree.exchange import tree_kernels as k
from eqfree.exchange.hierarchy import Hierarchy
from eqfree.simulator.complex_fields import joined, split
from eqfree.validation import Array, Indices


class Tree:
    """Arrays over these patches have them along their last axis.

    Args:
        numbers: In increasing order. They include the coarse patches.
        coupled: Whether to make `lists`, the tables from which their edges are filled.

    Attributes:
        coarse: The columns of the coarse patches.
    """

    def __init__(self, hierarchy: Hierarchy, numbers: Indices, coupled: bool = False) -> None:
        self.hierarchy, self.numbers = hierarchy, numbers
        self.coarse = np.searchsorted(numbers, hierarchy.coarse)
        self.safe = np.zeros(len(numbers), np.bool_)
        room = 256 + 2 * len(numbers)
        while not self._link(room, coupled):
            room *= 2

    def __len__(self) -> int:
        return len(self.numbers)

    def _link(self, room: int, coupled: bool) -> bool:
        hierarchy, kept = self.hierarchy, len(self)
        self._table, self._links = table, links = hierarchy.table(room, self.numbers)
        k.link(hierarchy.axes, hierarchy.top, table, 0, links)
        used, ranks = table[2], links[2]
        self._linked = linked = int(used[0])
        if used[1]:
            return False
        self._order = np.argsort(-ranks[:linked], kind="stable")[len(self.coarse) :]
        if not coupled:
            return True
        ndim, width = hierarchy.grid.ndim, 2 + hierarchy.width
        own, picks = np.empty((ndim, kept, width), np.int32), np.empty((ndim, 2, kept), np.int32)
        counts = [
            k.edge_stencils(hierarchy.axes, table, ranks, axis, own[axis], picks[axis])
            for axis in range(ndim)
        ]
        k.link(hierarchy.axes, hierarchy.top, table, linked, links)
        if used[1]:
            return False
        total = int(used[0])
        ghosts = kept + np.argsort(-ranks[kept:total], kind="stable")
        rows, bounds = np.empty((ndim * len(ghosts) + sum(counts), width), np.int32), [0]
        for axis, count in enumerate(counts):
            tables = own[axis, :count], picks[axis], np.zeros(total, np.bool_), rows[bounds[-1] :]
            bounds.append(bounds[-1] + k.with_ghosts(links, ghosts, *tables))
        self.lists = rows, np.array(bounds), hierarchy.weights, picks, np.empty(total + kept)
        return True

    @property
    def levels(self) -> Any:
        return self._links[2][: len(self)] // 4

    def columns_in(self, numbers: Indices) -> Indices:
        """Where each of its patches is among some others, which are in order; −1 if nowhere."""
        columns = np.minimum(np.searchsorted(numbers, self.numbers), len(numbers) - 1)
        return np.where(numbers[columns] == self.numbers, columns, -1)

    def carried(self, values: Array, columns: Indices) -> Array:
        """Values on other patches, which are these `columns_in` them, brought to its own. Those
        that are new are interpolated point by point."""
        rows = values.reshape(-1, values.shape[-1])
        out, missing = np.empty((len(rows), self._linked)), np.ones(self._linked, bool)
        out[:, : len(self)], missing[: len(self)] = rows.take(columns, axis=1), columns < 0
        graded.predict(self._links, self.hierarchy.weights, self._order[missing[self._order]], out)
        return out[:, : len(self)].reshape(*values.shape[:-1], len(self))

    def excess(self, values: Array, scales: Any) -> tuple[Array, Array]:
        """From a few values for each patch: how many times too large its detail is, and by what
        share of their ranges the values differ around it. `graded_kernels.details` says more."""
        hierarchy = self.hierarchy
        out = np.zeros(len(self)), np.zeros(len(self)), np.empty(self._linked)
        coarse = self.coarse, *hierarchy.differences
        graded.details(self._links, hierarchy.weights, self._order, coarse, values, scales, out)
        return out[:2]

    def exposed(self, excess: Array, limit: float, finest: int, margin: int) -> Any:
        """See `tree_kernels.exposed`."""
        tables, near = (self.hierarchy.axes, self._table, self._links[2]), np.empty(27, np.int64)
        return k.exposed(*tables, excess, self.safe, (float(limit), finest, margin), near)

    def between(self, seeds: Indices) -> Indices:
        """Its patches that lie between some of these. A detail changes sign across a front, so one
        may be small by chance. Without that patch, nothing would show when it grew again."""
        is_seed, found = np.zeros((2, len(self)), np.bool_)
        is_seed[np.searchsorted(self.numbers, seeds)] = True
        k.between_seeds(self.hierarchy.axes, self._table, self._links[2], is_seed, found)
        return self.numbers[found]


def sampled(hierarchy: Hierarchy, numbers: Indices, values: Array, wanted: Indices) -> Array:
    """From values on some patches, those on any others."""
    if np.iscomplexobj(values):
        return joined(sampled(hierarchy, numbers, split(values), wanted))  # type: ignore[no-any-return]
    tree = Tree(hierarchy, np.union1d(numbers, wanted))
    found = tree.carried(values, tree.columns_in(numbers))
    return found.take(np.searchsorted(tree.numbers, wanted), axis=-1)
