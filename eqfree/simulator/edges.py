"""The boundary data that a simulator is given."""

import functools
from collections.abc import Callable
from typing import Any

from eqfree.geometry.grid import AXES
from eqfree.validation import Array


class Edges:
    """The boundary data for one step. It can be pickled, and so sent to another process.

    Attributes:
        values: What the simulator exchanges, with its edge layers filled.
    """

    def __init__(self, values: Array, gradients: Callable[[int, int], Array], ndim: int) -> None:
        self.values = values
        self._gradients, self._ndim = gradients, ndim

    def __reduce__(self) -> Any:
        """Gradients are otherwise interpolated only when they are asked for."""
        table = [{end: self._gradients(axis, end) for end in (-1, 1)} for axis in range(self._ndim)]
        return Edges, (self.values, functools.partial(_look_up, table), self._ndim)

    def gradient(self, axis: int, side: int | str) -> Array:
        """The macroscale gradient ∂u/∂x along `axis`, for a simulator that takes fluxes.

        It holds midway between the outermost interior point and the edge point beyond it. It has
        the shape of `values` without that axis, and the same sign convention on both sides.

        Args:
            axis: 0, 1 or 2 for x, y or z.
            side: -1 or `"-"` for the lower side; +1 or `"+"` for the upper.
        """
        if axis not in range(self._ndim):
            known = ", ".join(f"{a} for {AXES[a]}" for a in range(self._ndim))
            raise ValueError(f"axis must be {known}, but is {axis!r}.")
        if side not in (-1, 1, "-", "+"):
            raise ValueError(f'side must be -1 or "-" (lower), +1 or "+" (upper), but is {side!r}.')
        return self._gradients(axis, 1 if side in (1, "+") else -1).copy()


def _look_up(table: list[dict[int, Array]], axis: int, side: int) -> Array:
    return table[axis][side]


def mapped(edges: Edges, change: Callable[[Array], Array]) -> Edges:
    """The edges with a change made to each of their arrays, such as taking one patch's share."""
    return Edges(change(edges.values), lambda *face: change(edges._gradients(*face)), edges._ndim)
