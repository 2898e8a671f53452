"""A derived model on a grid, as a system of ODEs."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eqfree.grid import PatchGrid, describe_patch
from eqfree.manifold.terms import Terms
from eqfree.parallel.block import Block
from eqfree.validation import Array


class MacroLattice:
    """y holds U at the grid's centres, `(fields, *patches)`. On a bounded axis, U is odd about
    the walls."""

    def __init__(
        self, terms: Terms, numbers: Mapping[str, float], grid: PatchGrid, fields: Sequence[str]
    ) -> None:
        self.terms, self.weights, self.grid, self.fields = (
            terms,
            terms.weights(numbers),
            grid,
            fields,
        )
        self.shape: tuple[int, ...] = (len(fields), math.prod(grid.patches))
        self.block = Block(grid)
        self.size = math.prod(self.shape)
        self._index, self._sign = _neighbours(grid, terms)

    def is_odd(self) -> bool:
        """Whether the model keeps a state odd about a wall, along every axis."""
        at_walls = self.terms(self.weights, self.terms.odd_states)
        return bool(np.abs(at_walls).max() <= 1e-11 * np.abs(self.weights).max())

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        out[:] = self.terms(self.weights, y[self._index] * self._sign).reshape(-1)

    def jacobian(self, t: float, y: Array) -> Any:
        from scipy import sparse

        reads, (fields, batch), tiny = len(self._index), self.shape, 1e-100
        # A complex step gives the derivatives of a rational function to rounding.
        around = (y[self._index] * self._sign)[:, None] + 1j * tiny * np.eye(reads)[..., None]
        slopes = self.terms(self.weights, around.reshape(reads, -1)).imag / tiny
        values = slopes.reshape(fields, reads, batch) * self._sign
        rows, columns = np.broadcast_arrays(
            np.arange(self.size).reshape(fields, 1, batch), self._index
        )
        return sparse.csc_array(
            (values.ravel(), (rows.ravel(), columns.ravel())), shape=(self.size,) * 2
        )

    def snapshot(self, t: float, y: Array) -> Array:
        """Each element's three points per axis: its own grid value and its neighbours'."""
        shape = (len(self.fields), *self.grid.points)
        reads = np.indices(shape).reshape(len(shape), -1).T - [0, *[1] * self.grid.ndim]
        index, sign = _gather(self.grid, reads)
        return np.asarray(y[index] * sign).reshape(*shape, -1)

    def locate(self, index: int) -> str:
        field, patch = divmod(index, self.shape[1])
        return describe_patch(self.grid, self.fields[field], patch)

    def compiled(self) -> None:
        return None

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> Any:
        affordable = self.size**3 <= min(4e9, 3e6 + budget * self.size)
        return np.linalg.eigvals(self.jacobian(t, y).toarray()) + 0j if affordable else None


def _gather(grid: PatchGrid, reads: Any) -> tuple[Any, Array]:
    """Where in y each grid point finds each of these values, and with which sign."""
    places = np.indices(grid.patches).reshape(grid.ndim, 1, -1)
    index, sign = reads[:, :1], np.ones((len(reads), places.shape[-1]))
    for axis, size in enumerate(grid.patches):
        i = places[axis] + reads[:, 1 + axis, None]
        if not grid.periodic[axis]:
            i = (i + size + 2) % (2 * size + 2) - size - 1  # from the lower wall, either way
            sign *= np.sign(i) * (i >= -size)
            i = np.abs(i) - 1
        index = index * size + i % size
    return index, sign


@functools.lru_cache(maxsize=4)  # a diagram builds thousands of systems on one grid
def _neighbours(grid: PatchGrid, terms: Terms) -> tuple[Any, Array]:
    return _gather(grid, terms.reads)
