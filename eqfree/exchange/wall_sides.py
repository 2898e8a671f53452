"""One side of the domain: which points lie against it, and the differences that are taken there.

A patch's `halo` outer layers are solved for from as many conditions, with differences of second
order or more, after interpolation and one axis at a time.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.boundary import Side, side_name
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.validation import Array, Indices

_FITTED = 12  # the most interior layers from which a clamped wall takes its curvature


def _fitted_slope(depth: int) -> Array:
    """Weights on a wall's layers that give dx ∂u/∂n, and keep a rough medium stable.

    The difference u₀ − u₁ keeps a symmetric operator symmetric, but is of first order. Its
    correction, the terms beyond the linear in u₁, comes from a least-squares polynomial through the
    interior layers. A difference over the nearest layers would take a rough medium's wiggles for
    curvature, and feed them back. A cubic needs ten layers to average them out.
    """
    k = np.arange(2.0, depth)
    powers = np.arange(1, 4 if len(k) >= 10 else 3)
    correction = np.linalg.pinv(k[:, None] ** powers)[1:].sum(axis=0)  # acts on uₖ − u₀
    return np.array([1 - correction.sum(), -1, *correction])


def is_mirrored(grid: PatchGrid, halo: int, side: Side) -> bool:
    """Whether the wall lies midway between the edge layers and the interior."""
    return grid.wall_offset[side[0]][side[1] > 0] == halo - 0.5


def evaluated(
    name: str, given: Any, dtype: Any, t: float, coords: Sequence[Array], *more: Any
) -> Any:
    """A condition's number, or its function `given(t, *coords, *more)`, as a checked array."""
    if callable(given):
        given = check.called(name, given, ", ".join(["t", *AXES[: len(coords)]]), t, *coords, *more)
    value = check.numeric_array(name, given, dtype)
    if value.ndim:
        check.shaped(name, value, coords[0].shape, "that of its coordinates", value.dtype)
    return value


class WallSide:
    """What all kinds of wall share.

    Args:
        halo: The layers of edge points along the side's axis.
        counts: How many conditions each field has, unless it has a rule.

    Attributes:
        layers: Along the axis, the points that the conditions involve, from the outermost.
        derivatives: Row k has their weights in dxᵏ ∂ᵏu/∂nᵏ on the wall.
        formulas: Those of its texts.
        varies: Whether it may depend on the time or the place.
        reads_parameters: Whether it may depend on the simulator.
    """

    formulas: Sequence[Any] = ()
    varies = True
    reads_parameters = is_nonlinear = False

    def __init__(self, grid: PatchGrid, halo: int, side: Side, counts: Sequence[int]) -> None:
        self.grid, self.halo, self.side = grid, halo, side
        (axis, end), name = side, side_name(side)
        size, offset = grid.points[axis], grid.wall_offset[axis][end > 0]
        if offset > halo - 0.5:
            raise ValueError(
                f"wall_offset={offset:g} on the side {name!r} puts the wall too near to an "
                f"interior point. With a halo of {halo}, use at most {halo - 0.5}."
            )
        for count in set(counts) - {1, halo}:
            raise ValueError(
                f"The side {name!r} has {count} conditions on one field, but the halo is "
                f"{halo}. Give one{f', or {halo}' * (halo > 1)}."
            )
        steps = np.arange(2 * halo + (not is_mirrored(grid, halo, side)))
        if grid.patches[axis] == 1 and size < (least := len(steps) + halo) and counts:
            raise ValueError(f"A lone patch between walls needs at least points={least}.")
        self._clamped = halo == 2 and size > len(steps) + 1 and 2 in counts and not offset
        depth = halo + min(size - 2 * halo, _FITTED) if self._clamped else len(steps)
        self.layers = np.arange(depth) if end < 0 else size - 1 - np.arange(depth)
        taylor = np.array([(offset - steps) ** k / math.factorial(k) for k in steps]).T
        self.derivatives = np.pad(np.linalg.inv(taylor), [(0, 0), (0, depth - len(steps))])

    def condition_rows(self, coefficients: Sequence[tuple[Any, Any]]) -> list[Any]:
        """From each condition's a and b, the weights of `halo` conditions on the layers, which are
        their last axis. A lone condition holds, with zero value, for the even derivatives too."""
        halo, dx, derivatives = self.halo, self.grid.dx[self.side[0]], self.derivatives
        if self._clamped and len(coefficients) == 2:
            derivatives = np.array([derivatives[0], _fitted_slope(len(self.layers))])
        orders = [0] * halo if len(coefficients) == halo else range(0, 2 * halo, 2)
        return [
            np.multiply.outer(a, derivatives[k]) + np.multiply.outer(b / dx, derivatives[k + 1])
            for (a, b), k in zip([*coefficients] * (halo // len(coefficients)), orders, strict=True)
        ]

    def touches(self, index: Indices) -> Any:
        """Which of these patches lie against it."""
        axis, end = self.side
        place = np.unravel_index(index, self.grid.patches)[axis]
        return place == (0 if end < 0 else self.grid.patches[axis] - 1)

    def coords(self, patches: Patches) -> list[Array]:
        """Those of these patches' points on the boundary."""
        axis, end = self.side
        coords = [x.take(0, axis) for x in np.broadcast_arrays(*patches.coords)]
        coords[axis][...] = self.grid.domain[axis][end > 0]
        return coords

    def timed(self, coords: Sequence[Array]) -> Iterator[Callable[[Any], object]]:
        """The user's own functions, each as a function of the time alone."""
        raise NotImplementedError
