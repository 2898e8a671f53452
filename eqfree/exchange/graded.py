"""Edge coupling between patches of several levels."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eqfree.coupling.kinds import Coupling
from eqfree.exchange.graded_kernels import AXIS, SIDE, SOURCE, TARGET, interpolate
from eqfree.exchange.hierarchy import Hierarchy
from eqfree.exchange.interpolation import Interpolation
from eqfree.exchange.plan import Tables
from eqfree.exchange.tree import Tree
from eqfree.exchange.wall_sides import WallSide
from eqfree.parallel.block import Block
from eqfree.validation import Array


class Graded(Interpolation):
    """A patch is interpolated at the spacing of its nearest neighbour, along each axis in turn.

    Where that neighbour touches it, its edges are the neighbour's own values.
    """

    def __init__(self, hierarchy: Hierarchy, coupling: Coupling, walls: Sequence[WallSide]) -> None:
        super().__init__(Block(hierarchy.lattice), coupling, hierarchy.halo, walls)

    def of(self, tree: Tree) -> "Graded":
        """The same, for these patches."""
        other = copy.copy(self)
        other.block, other.lists = copy.copy(self.block), tree.lists
        vars(other.block)["index"] = tree.numbers
        return other

    def tables(
        self, components: int, corners: bool = True, inward: int | None = None, reads: Any = None
    ) -> Tables:
        """Only the moves, which do not depend on the patches. `graded_kernels.py` reads them."""
        if (key := (components, corners)) not in self._tables:
            points, moves = self.grid.points, []
            flat = np.arange(components * math.prod(points)).reshape(components, *points)
            for axis, (n, h) in enumerate(zip(points, self.halo, strict=True)):
                across = list(self.interior)
                across[1 : 1 + axis] = [slice(None)] * axis if corners else across[1 : 1 + axis]
                for side, layers in enumerate([slice(0, h), slice(n - h, n)]):
                    targets = flat[*across[: 1 + axis], layers, *across[2 + axis :]].ravel()
                    shift = (1 - 2 * side) * (n - 2 * h) * math.prod(points[axis + 1 :])
                    moves += [(row + shift, row, axis, row, side) for row in targets]
            spans, weights = np.empty((0, 0), np.int64), np.empty((0, 0, 0))
            self._tables[key] = Tables(spans, np.array(moves), weights, flat.size, {})
        return self._tables[key]

    def surround(self, inside: Array, inward: int | None = None) -> Array:
        u = np.empty((len(inside), *self.grid.points, inside.shape[-1]))
        u[self.interior] = inside
        interpolate(self.tables(len(u)).moves, self.lists, u.reshape(-1, u.shape[-1]))
        return u

    def matrix(self, components: int) -> Any:
        from scipy import sparse

        moves, points = self.tables(1).moves, math.prod(self.grid.points)
        inside = np.arange(points).reshape(self.grid.points)[self.interior[1:]].ravel()
        rows = (inside[:, None] * len(self.block.index) + np.arange(len(self.block.index))).ravel()
        shape = (points * len(self.block.index), len(rows))
        matrix = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)
        for axis, side in np.ndindex(self.grid.ndim, 2):  # each fills rows that were empty
            own = moves[(moves[:, AXIS] == axis) & (moves[:, SIDE] == side)]
            where = (np.ones(len(own)), (own[:, TARGET], own[:, SOURCE]))
            layers = sparse.coo_array(where, shape=(points, points))
            matrix = matrix + sparse.kron(layers, self._face(axis, side), "csr") @ matrix
        return sparse.block_diag([matrix] * components, format="csr")

    def _face(self, axis: int, side: int) -> Any:
        """The matrix that one move applies to a row."""
        from scipy import sparse

        rows, bounds, weights, picks, buffer = self.lists
        rows, kept = rows[bounds[axis] : bounds[axis + 1]], np.arange(picks.shape[2])
        i = np.concatenate([kept, rows[:, 0].repeat(weights.shape[2])])
        j = np.concatenate([kept, rows[:, 2:].ravel()])
        values = np.concatenate([np.ones(len(kept)), weights[rows[:, 1], side].ravel()])
        step = sparse.csr_array((values, (i, j)), shape=(len(buffer), len(buffer)))
        face = step[picks[axis, side]]
        while face.indices.max() >= len(kept):  # a ghost's parents may be ghosts
            face = face @ step
        return face[:, : len(kept)]

    def gradient(self, u: Array, axis: int, side: int) -> Array:
        """The lattice's own difference, which patches that touch agree on."""
        return own_gradient(u, axis, side, self.halo[axis], self.grid.dx[axis])


def own_gradient(u: Array, axis: int, side: int, halo: int, dx: float) -> Array:
    """From the outermost interior point to the edge point beyond it."""
    low = halo - 1 if side < 0 else -halo - 1
    return np.asarray((u.take(low + 1, 1 + axis) - u.take(low, 1 + axis)) / dx)
