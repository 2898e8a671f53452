"""A derived model on a grid, as a system of ODEs."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from eqfree.closure.exact.macro_grid import gather
from eqfree.closure.exact.terms import Terms
from eqfree.geometry.grid import PatchGrid
from eqfree.parallel.block import Block
from eqfree.system.base import System
from eqfree.validation import Array

if TYPE_CHECKING:
    from eqfree.closure.exact.expansion import Expansion


class MacroLattice(System):
    """y holds U at the grid's centres, `(fields, *patches)`. On a bounded axis, U is odd about
    the walls."""

    def __init__(self, expansion: Expansion, numbers: Mapping[str, float], grid: PatchGrid) -> None:
        self.grid, self.fields = grid, expansion.problem.fields
        self.terms = _terms(expansion)
        self.weights = self.terms.weights(numbers)
        if not all(grid.periodic) and not self._keeps_odd_states():
            raise ValueError(
                "This model does not keep an odd state odd, as when the reaction has even powers. "
                'Use boundary="periodic", or a PatchScheme with Dirichlet walls.'
            )
        self.shape = (len(self.fields), math.prod(grid.patches))
        self.block = Block(grid)
        self._index, self._sign = _neighbours(grid, self.terms)

    def _keeps_odd_states(self) -> bool:
        at_walls = self.terms(self.weights, self.terms.odd_states)
        return bool(np.abs(at_walls).max() <= 1e-11 * np.abs(self.weights).max())

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        out[:] = self.terms(self.weights, y[self._index] * self._sign).reshape(-1)

    def jacobian(self, t: float, y: Array, sizes: Array | None = None) -> Any:
        from scipy import sparse

        reads, (fields, batch), tiny = len(self._index), self.shape, 1e-100
        # A complex step gives the derivatives of a rational function to rounding.
        around = (y[self._index] * self._sign)[:, None] + 1j * tiny * np.eye(reads)[..., None]
        slopes = self.terms(self.weights, around.reshape(reads, -1)).imag / tiny
        values = slopes.reshape(fields, reads, batch) * self._sign
        equations = np.arange(self.size).reshape(fields, 1, batch)
        rows, columns = np.broadcast_arrays(equations, self._index)
        entries = values.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csc_array(entries, shape=(self.size, self.size))

    def snapshot(self, t: float, y: Array) -> Array:
        """Each element's three points per axis: its own grid value and its neighbours'."""
        shape = (len(self.fields), *self.grid.points)
        reads = np.indices(shape).reshape(len(shape), -1).T - [0, *[1] * self.grid.ndim]
        index, sign = gather(self.grid, reads)
        return np.asarray(y[index] * sign).reshape(*shape, -1)


# A diagram builds thousands of systems from one model, on one grid.
@functools.lru_cache(maxsize=32)
def _terms(expansion: Expansion) -> Terms:
    return Terms(expansion.problem, expansion.evolution)


@functools.lru_cache(maxsize=4)
def _neighbours(grid: PatchGrid, terms: Terms) -> tuple[Any, Array]:
    return gather(grid, terms.reads)
