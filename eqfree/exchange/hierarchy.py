"""The grids between a user's grid and its full lattice, each with half the spacing of the last."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eqfree.coupling.weights import lagrange_weights
from eqfree.exchange import tree_kernels as k
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.lattice import FullLattice
from eqfree.validation import Array, Indices

HIGHEST_ORDER = k.MOST_NODES - 3


class Hierarchy:
    """Patches go by their numbers in the full lattice. `tree_kernels.py` explains the terms.

    Args:
        orders: Of the coupling, per axis. Parents interpolate two orders better.

    Attributes:
        top: The level of the user's grid.
        coarse: The numbers of its patches, in increasing order.
        weights: By kind, side and node.
    """

    def __init__(self, grid: PatchGrid, halo: tuple[int, ...], orders: Sequence[int]) -> None:
        self.grid, self.halo, self.orders = grid, halo, tuple(orders)
        self.lattice = lattice = FullLattice(grid, halo)
        self.top, self.size = max(lattice.halvings), math.prod(lattice.patches)
        self.axes = axes = np.zeros((k.PARENTS + 1, 3), np.int64)
        axes[k.COUNT], axes[k.LAG], own = 1, self.top, axes[:, : grid.ndim]
        own[k.COUNT], own[k.ORIGIN], own[k.WRAPS] = lattice.patches, lattice.origin, grid.periodic
        own[k.LAG], own[k.ORDER] = self.top - np.array(lattice.halvings), orders
        own[k.PARENTS] = (own[k.ORDER] + 3) // 2 * 2
        axes[k.STRIDE] = [math.prod(axes[k.COUNT, a + 1 :].tolist()) for a in range(3)]
        self.width = int(axes[k.PARENTS].max())
        self.weights = np.concatenate([_weights(p, self.top, self.width) for p in orders])
        self.coarse = np.concatenate(list(self.whole_level(self.top)))

    def finest_with(self, points: int) -> int:
        """The finest level whose patches, with the coarser ones, have at most so many points."""
        most = points // math.prod(self.grid.points)
        fitting = (n for n in range(self.top) if math.prod(map(len, self._ranges(n))) <= most)
        return next(fitting, self.top)

    def _ranges(self, level: int) -> list[range]:
        strides = (1 << np.maximum(level - self.axes[k.LAG], 0)).tolist()
        axes = zip(self.lattice.origin, self.lattice.patches, strides, strict=False)
        return [range(first % step, count, step) for first, count, step in axes]

    def whole_level(self, level: int, most: int = 2**62) -> Iterator[Indices]:
        """The patches of this level and the coarser ones, in boxes of about `most`."""
        ranges = self._ranges(level)
        sides = [len(one) for one in ranges]
        while math.prod(sides) > most:
            sides[sides.index(max(sides))] = (max(sides) + 1) // 2
        for box in np.ndindex(*(-(-len(r) // n) for r, n in zip(ranges, sides, strict=True))):
            parts = (r[i * n : (i + 1) * n] for r, i, n in zip(ranges, box, sides, strict=True))
            yield self.numbers([np.arange(p.start, p.stop, p.step) for p in parts])

    def numbers(self, places: Sequence[Indices]) -> Indices:
        """Of the patches at all combinations of these places, one list for each axis."""
        numbers = np.ravel_multi_index(np.ix_(*places), self.lattice.patches, mode="wrap")
        return np.asarray(numbers).ravel()

    def covering(self, box: Array, level: int) -> list[range]:
        """Along each axis, the places of the patches on a level that a box `(axes, 2)` needs."""
        found = []
        for axis, whole in enumerate(self._ranges(level)):
            low, high = (self.lattice.places_of(axis, box[axis]) - whole.start).tolist()
            low, high = low // whole.step - 1, -(-high // whole.step) + 2
            if not self.grid.periodic[axis]:
                low, high = max(low, 0), min(high, len(whole))
            found.append(
                range(whole.start + low * whole.step, whole.start + high * whole.step, whole.step)
            )
        return found

    def levels(self, numbers: Indices) -> Indices:
        levels = np.empty_like(numbers)
        k.levels_of(self.axes, self.top, numbers, levels)
        return levels

    @functools.cached_property
    def differences(self) -> tuple[Indices, Array]:
        """For each axis and coarse patch: its neighbours, counted among the coarse patches, and
        their weights in the highest difference, scaled so that the largest weight is 1."""
        shape, parts = self.grid.patches, []
        numbers = np.arange(math.prod(shape)).reshape(shape)
        for axis, size in enumerate(shape):
            order, place = int(self.axes[k.PARENTS, axis]), np.arange(size)[:, None]
            first = place - order // 2
            if not self.grid.periodic[axis]:
                order = min(order, size - 1)
                first = np.clip(place - order // 2, 0, size - 1 - order)
            steps = np.minimum(np.arange(self.width), max(order - 1, 0)) + 0 * place
            steps += (first + steps >= place) & (order > 0)
            binomials = np.array([math.comb(order, j) * (-1) ** j for j in range(order + 1)])
            weights = binomials[steps] * (np.arange(self.width) < order) / np.abs(binomials).max()
            along = np.unravel_index(numbers.ravel(), shape)[axis]
            moves = ((first + steps) % size - place) * math.prod(shape[axis + 1 :])
            parts.append((numbers.reshape(-1, 1) + moves[along], weights[along]))
        neighbours, weights = map(np.concatenate, zip(*parts, strict=True))
        return neighbours, weights

    def chosen(
        self, groups: Sequence[tuple[Indices, int]], finest: int, most: int, more: Indices
    ) -> Any:
        """The patches to simulate, in order; or None, if they would be more than `most`.

        They are the coarse ones, some `more`, some seeds with their neighbours, and the parents
        of all those.

        Args:
            groups: Seeds, each set with a margin.
            finest: The finest level that may be used.
        """
        more = np.concatenate([self.coarse, more])
        room = 256 + 2 * len(more) + 4 * sum(len(seeds) for seeds, _ in groups)
        while True:
            table, links = self.table(room, more)
            for seeds, margin in (group for group in groups if len(group[0])):
                work = np.zeros(room, np.int8), np.empty(room, np.int32), np.empty(27, np.int64)
                k.surround(self.axes, table, seeds, self.levels(seeds), finest, margin, work)
            near = int(table[2][0])
            k.link(self.axes, self.top, table, 0, links)
            if not table[2][1]:
                break
            if room > 2 * most:
                return None
            room *= 2
        total = table[2][0]
        kept = np.arange(total) < near
        kept[links[0][:total][links[2][:total] % 4 == 2]] = True
        numbers = np.sort(table[1][:total][kept])
        return numbers if len(numbers) <= most else None

    def with_parents(self, numbers: Indices) -> Indices:
        """These patches, the coarse ones, and all that lie between, in order."""
        return np.asarray(self.chosen([], 0, 2**62, numbers))

    def table(self, room: int, numbers: Indices) -> tuple[Any, Any]:
        """A hash table that starts with these patches, and arrays for `link` to fill."""
        slots = np.zeros(1 << (2 * room).bit_length(), np.int32)
        table = slots, np.empty(room, np.int64), np.zeros(2, np.int64)
        k.insert(table, numbers)
        parents = np.empty((room, self.width), np.int32)
        return table, (parents, np.empty(room, np.int32), np.empty(room, np.int16))


@functools.lru_cache(maxsize=16)
def _weights(order: int, top: int, width: int) -> Array:
    weights = np.zeros((k.KINDS, 2, width))
    for size in range(2, (order + 3) // 2 * 2 + 1):
        found = lagrange_weights(np.arange(size) + 0.0, np.arange(size - 1) + 0.5)
        weights[size * k.MOST_NODES :][: size - 1, :, :size] = found[:, None]
    shifts = np.outer(0.5 ** np.arange(top + 1), [-1, 1])
    for own in range(order + 1):
        nodes = np.array([0.0, *(j - own for j in range(order + 1) if j != own)])
        kinds = k.FOR_EDGES + np.arange(top + 1) * k.MOST_NODES + own
        weights[kinds, :, : order + 1] = lagrange_weights(nodes, shifts)
    return weights
