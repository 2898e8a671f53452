"""One axis of the mesh of flux coupling: its nodes, and its interpolation matrices."""

import functools
import math
from typing import Any, cast

import numpy as np

from eqfree.coupling.boundary import NoFlux, Robin
from eqfree.geometry.grid import PatchGrid
from eqfree.validation import Array

_FINER = 32  # further orders for reporting, so that it adds little to the error of the scheme


def _taylor(
    points: Array, period: float, targets: Array, first: Any, count: Any, degree: int
) -> Any:
    """The matrices from values at the points to the Taylor coefficients of their interpolant.

    About each target, it uses `count` points from number `first`. They wrap if there is a period.
    """
    from scipy import sparse

    slots = np.arange(np.max(count))
    used = np.broadcast_to(slots < np.reshape(count, (-1, 1)), (len(targets), len(slots)))
    turns, numbers = np.divmod(np.reshape(first, (-1, 1)) + slots, len(points))
    x = points[numbers] + turns * period - targets[:, None]
    _, kinds, like = np.unique((x * used).round(9), True, True, axis=0)  # most stencils are alike
    everywhere, x, used = used, x[kinds], used[kinds]
    terms = np.zeros((degree + 1, *x.shape))
    terms[0] = 1
    for k in slots:  # multiply each other slot's polynomial by (ξ − x_k)/(x_j − x_k)
        others = used & used[:, [k]] & (slots != k)
        raised = np.concatenate([0 * terms[:1], terms[:-1]])
        product = (raised - x[:, [k]] * terms) / np.where(others, x - x[:, [k]], 1)
        terms = np.where(others, product, terms)
    starts, shape = np.append(0, everywhere.sum(axis=1).cumsum()), (len(targets), len(points))
    found = [
        sparse.csr_array((one[like.ravel()][everywhere], numbers[everywhere], starts.copy()), shape)
        for one in terms
    ]
    for matrix in found:  # a stencil may wrap round onto itself
        matrix.sum_duplicates()
    return found


class MeshAxis:
    """One axis, with lengths in units of the patch spacing.

    Attributes:
        nodes: Midway between the patches.
        extended: The nodes, and any walls.
    """

    def __init__(self, grid: PatchGrid, axis: int, order: int) -> None:
        self.wraps, self.order, self.spacing = grid.periodic[axis], order, grid.spacing[axis]
        self.origin, end = grid.domain[axis]
        size, length = grid.patches[axis], (end - self.origin) / self.spacing
        x = (
            np.arange(size) + 0.5
            if self.wraps
            else (grid.centers[axis] - self.origin) / self.spacing
        )
        self.centers: Any = x
        self.offsets = grid.offsets[axis] / self.spacing
        # Wide stencils on uneven centres would magnify noise.
        self.finer = _FINER if grid.placement[axis] == "equispaced" else 6
        self.period = float(size * self.wraps)
        self.nodes = x + 0.5 if self.wraps else (x[1:] + x[:-1]) / 2
        self.extended = self.nodes if self.wraps else np.array([0, *self.nodes, length])

    def _between(self, points: Array, targets: Any, order: int, degree: int, finer: int = 0) -> Any:
        """Centred stencils of this order, or of a finer one as far as it fits. One that reaches the
        last point before a wall is not centred, and so has a point more."""
        after, size = np.searchsorted(points, targets), len(points)
        room = np.minimum(after, size - after) - 1
        extra = finer // 2 if self.wraps else np.clip(room - order // 2, 0, finer // 2)
        half = order // 2 + extra
        if self.wraps:
            return _taylor(points, self.period, targets, after - half, 2 * half, degree)
        count = np.minimum(2 * half + (room < half), size)
        first = np.where(after <= half, 0, np.minimum(after - half, size - count))
        return _taylor(points, 0, targets, first, count, degree)

    def to_nodes(self, closed: tuple[bool, bool] = (False, False)) -> Any:
        """From values at the patches: those at the nodes, and their slopes.

        At a closed wall, a zero takes the place of the outermost patch's value.
        """
        if not any(closed):
            return self._open
        points, counted = self.centers.copy(), np.ones(len(self.centers))
        for end in np.array([0, -1])[list(closed)]:
            points[end], counted[end] = self.extended[end], 0
        return [(m * counted).tocsr() for m in self._between(points, self.nodes, self.order, 1)]

    @functools.cached_property
    def _open(self) -> Any:
        return self._between(self.centers, self.nodes, self.order, 1)

    @functools.cached_property
    def profile(self) -> Any:
        """From extended values, each Taylor coefficient about each patch's centre."""
        return self._between(self.extended, self.centers, self.order, self.order - self.wraps)

    @functools.cached_property
    def plane(self) -> Any:
        """The first two matrices of `profile`: those of the value and the slope."""
        return self._between(self.extended, self.centers, self.order, 1)

    @functools.cached_property
    def to_points(self) -> Any:
        """From extended values, those at every point of every patch, with the points first."""
        from scipy import sparse

        order = self.order + 2
        taylor = self._between(
            self.extended, self.centers, order, order + self.finer - 3, self.finer - 2
        )
        rows: Any = [sum(m * x**k for k, m in enumerate(taylor)) for x in self.offsets]
        return sparse.vstack(rows)

    @functools.cached_property
    def from_centers(self) -> Any:
        return self._between(self.centers, self.nodes, self.order + 2, 0, self.finer - 2)[0]

    def wall(self, end: int, condition: Robin) -> tuple[Array, float]:
        """The wall's value, as weights on the nodes and on the condition's value."""
        place, size = self.extended[[-(end > 0)]], len(self.nodes)
        if isinstance(condition, NoFlux):
            count = min(self.order + 1, size)
            first = (size - count) * (end > 0)
            return _taylor(self.nodes, 0, place, first, count, 0)[0].toarray()[0], 0.0
        first = (size + 1 - self.order) * (end > 0)
        value, slope = _taylor(self.extended, 0, place, first, self.order + 1, 1)
        a, b = cast(float, condition.a), cast(float, condition.b)
        row = (a * value + b * end / self.spacing * slope).toarray()[0]
        own = row[-(end > 0)]
        if abs(own) < 1e-8 * np.abs(row).max():
            raise ValueError(
                f"{condition} does not fix the wall's value on this grid. Use more patches."
            )
        return -row[1:-1] / own, 1 / own

    @functools.cached_property
    def extrapolation(self) -> Any:
        """From the nodes, extended values that follow from them alone."""
        return None if self.wraps else self._between(self.nodes, self.extended, self.order, 0)[0]

    @functools.cached_property
    def weights(self) -> Array:
        """The quadrature weights of the total that is conserved between closed walls."""
        from scipy.sparse.linalg import spsolve

        if self.wraps:
            return np.ones(len(self.nodes))
        slopes = self.to_nodes((True, True))[1][:, 1:-1].T.tocsc()
        weights = np.append(1, spsolve(slopes[:, 1:], -slopes[:, [0]].toarray()))
        return np.asarray(weights * self.extended[-1] / weights.sum())

    @functools.cached_property
    def sawtooth(self) -> Any:
        """A conservative high-pass filter: it keeps a sawtooth, and removes a smooth field."""
        from scipy import sparse

        size, order = len(self.nodes), self.order // 2 + 2
        order = order if self.wraps else min(order, size - 1)
        first = np.arange(size if self.wraps else size - order)
        tops = _taylor(self.nodes, self.period, self.nodes[first], first, order + 1, order)[-1]
        gaps = 1.0 if self.wraps else (self.nodes[order:] - self.nodes[:-order])[:, None] / order
        differences = tops * (math.factorial(order) * (gaps / 2) ** order)
        return (sparse.diags_array(1 / np.abs(self.weights)) @ differences.T @ differences).tocsr()
