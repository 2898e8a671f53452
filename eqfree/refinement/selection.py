"""Which patches to keep, given how badly each is needed and the limits that the user has set."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqfree.coupling.refinement import Refinement, fine_boxes
from eqfree.exchange.hierarchy import Hierarchy
from eqfree.exchange.tree import Tree
from eqfree.validation import Array, Indices

_BOX_POINTS = 2**17  # that a search holds at once


class Seeds(NamedTuple):
    """Patches that need their neighbours, and how many times too large each one's detail is."""

    numbers: Indices
    excess: Array

    @classmethod
    def of(cls, tree: Tree, excess: Array) -> "Seeds":
        large = excess > 1
        return cls(tree.numbers[large], excess[large])

    def __or__(self, other: Any) -> "Seeds":
        numbers = np.concatenate([self.numbers, other.numbers])
        excess = np.concatenate([self.excess, other.excess])
        order = np.argsort(-excess, kind="stable")
        numbers, first = np.unique(numbers[order], return_index=True)
        return Seeds(numbers, excess[order][first])


NO_SEEDS = Seeds(np.empty(0, np.int64), np.empty(0))


class Selection:
    """Turns seeds into a set of patches.

    Args:
        affordable: The most patches that memory allows.

    Attributes:
        finest: The finest level that may be used.
        loosened: The factor by which the tolerance has had to be raised, for the last set to fit.
    """

    def __init__(self, hierarchy: Hierarchy, refinement: Refinement, affordable: int) -> None:
        self.hierarchy, self.loosened = hierarchy, 1.0
        levels = hierarchy.top if refinement.max_levels is None else refinement.max_levels
        self.finest = max(hierarchy.top - levels, 0)
        self.most = min(affordable, refinement.max_patches or affordable)
        self.fills_memory = self.most == affordable
        boxes = [hierarchy.covering(b, self.finest) for b in fine_boxes(refinement, hierarchy.grid)]
        fits = all(math.prod(map(len, box)) <= self.most for box in boxes)
        places = ([np.arange(r.start, r.stop, r.step) for r in box] for box in boxes * fits)
        self._fine = np.unique(np.concatenate([NO_SEEDS.numbers, *map(hierarchy.numbers, places)]))
        if not fits or self._chosen([]) is None:
            needs = "keep_fine needs" if boxes else "The grid has"
            limit = "fit in memory" if self.fills_memory else "max_patches allows"
            raise ValueError(
                f"{needs} more than the {self.most:,} patches that {limit}. "
                f"Use {'smaller places' if boxes else 'fewer patches'}, or raise the limit."
            )

    def _chosen(self, groups: list[tuple[Indices, int]], more: Indices = NO_SEEDS.numbers) -> Any:
        return self.hierarchy.chosen(groups, self.finest, self.most, np.append(self._fine, more))

    def around(
        self, moving: Seeds, fixed: Seeds, margin: int, spare: Indices = NO_SEEDS.numbers
    ) -> tuple[Indices, int]:
        """The patches for these seeds, and the margin that there was room for round the first.

        The `spare` patches are kept too, if there is room.
        """
        self.loosened = max(1.0, self.loosened / 2)
        while True:
            first, second = (s.numbers[s.excess > self.loosened] for s in (moving, fixed))
            if (numbers := self._chosen([(first, margin), (second, 0)], spare)) is not None:
                return numbers, margin
            if not (margin or len(spare)):
                left = np.concatenate([s.excess[s.excess > self.loosened] for s in (moving, fixed)])
                self.loosened = max(2 * self.loosened, float(np.quantile(left, 0.1)))
            margin, spare = 0, spare[:0]

    def search(
        self, excess: Callable[[Tree], Array], points: int, known: Seeds = NO_SEEDS
    ) -> Seeds:
        """The seeds of something that can be evaluated on any patches.

        It is tried on every patch of the finest level that has at most this many points, a box at
        a time. From there it is followed downwards, wherever its details are too large.
        """
        hierarchy, each = self.hierarchy, math.prod(self.hierarchy.grid.points)
        level = max(self.finest, hierarchy.finest_with(points))
        for box in hierarchy.whole_level(level, max(_BOX_POINTS // each, len(hierarchy.coarse))):
            tree = Tree(hierarchy, hierarchy.with_parents(box))
            known |= Seeds.of(tree, excess(tree))
        numbers, loosened = NO_SEEDS.numbers, self.loosened
        for _ in range(2 * hierarchy.top + 2):
            before, numbers = numbers, self.around(known, NO_SEEDS, 0)[0]
            if np.array_equal(before, numbers):
                break
            tree = Tree(hierarchy, numbers)
            known = Seeds.of(tree, excess(tree))
        self.loosened = loosened
        return known
