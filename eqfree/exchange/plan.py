"""A coupling on a grid, written out as tables for the interpolation kernel.

The state is a matrix with a row for each point of a patch and a column for each patch. A *move*
interpolates one row into others, along one axis. A *span* is a set of columns that share their
weights and the places of their neighbours. Each edge point is reached from its source point by at
most one move per axis, so corners, and centre coupling, get the tensor-product interpolant.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqfree.coupling.kinds import Coupling, orders_of
from eqfree.coupling.stencils import is_built_in, source_points, weights_along
from eqfree.exchange.fourier import Convolution, pays
from eqfree.exchange.kernels import BASE, GROUP, SHIFT_B
from eqfree.geometry.grid import PatchGrid
from eqfree.validation import Array, Indices

Point = tuple[int, ...]


class Tables(NamedTuple):
    """What to interpolate, where, and with which weights. `kernels.py` names the columns."""

    spans: Indices
    moves: Indices
    weights: Array  # by span, shift and neighbour
    rows: int  # of the work matrix: the state's, then scratch rows
    convolutions: Mapping[int, Convolution]  # by axis, in place of spans


@dataclass(frozen=True)
class Plan:
    """Fills the edge points of arrays with `components` fields.

    Args:
        corners: Whether to fill points that are edge points along several axes.
        inward: An axis along which to evaluate each interpolant one point short of its edge point.
        reads: If given, fill only the edge points that a stencil with these reads needs.
    """

    grid: PatchGrid
    coupling: Coupling
    halo: tuple[int, ...]
    components: int
    corners: bool = True
    inward: int | None = None
    reads: frozenset[Point] | None = None

    def tables(self) -> Tables:
        moves: list[tuple[int, ...]] = []
        spans: list[tuple[int, ...]] = []
        weights: list[Array] = []
        (by_axis, rows), convolutions = self._moves(), {}
        most = max(len({shift for _, _, shift in found}) for found in by_axis)
        for axis, found in enumerate(by_axis):
            shifts = sorted({shift for _, _, shift in found})
            first = len(moves)
            pairs = list(
                _in_pairs((start, row, shifts.index(shift)) for start, row, shift in found)
            )
            distances = np.resize(shifts, most) * self.grid.dx[axis]
            if not found:
                continue
            if takes_transforms(self.coupling, self.grid, axis):
                table = self.coupling.weights(self.grid, axis, 0, distances)[1]
                convolutions[axis] = Convolution(np.array(pairs), table)
                continue
            moves += pairs
            for span, table in self._spans(axis, distances):
                spans.append((axis, first, len(moves), *span))
                weights.append(table)
        return Tables(
            np.array(spans, np.int64).reshape(-1, BASE + 1 + GROUP),
            np.array(moves, np.int64).reshape(-1, SHIFT_B + 1),
            np.array(weights).reshape(len(spans), most, GROUP),
            rows,
            convolutions,
        )

    def edge_points(self) -> Iterator[tuple[Point, Point, Point]]:
        """Each edge point, its source point, and the shift from the source in micro steps."""
        axes = list(zip(self.grid.points, self.halo, strict=True))
        along = [
            source_points(self.coupling, self.grid, a, h).tolist() for a, h in enumerate(self.halo)
        ]
        for point in np.ndindex(*self.grid.points):
            sides = [(i >= n - h) - (i < h) for i, (n, h) in zip(point, axes, strict=True)]
            edges = sum(map(abs, sides))
            if edges == 1 or (edges and self.corners):
                source = tuple(table[i] for table, i in zip(along, point, strict=True))
                shift = [i - s for i, s in zip(point, source, strict=True)]
                if self.inward is not None:
                    shift[self.inward] -= sides[self.inward]
                yield point, source, tuple(shift)

    def _moves(self) -> tuple[list[list[tuple[int, int, int]]], int]:
        """(source row, target row, shift) for each axis, and the number of rows that they use."""
        points, ndim = self.grid.points, self.grid.ndim
        size = math.prod(points)
        flat = np.arange(size).reshape(points)
        edges = sorted(self.edge_points(), key=lambda edge: np.count_nonzero(edge[2]))
        by_axis: list[list[tuple[int, int, int]]] = [[] for _ in range(ndim)]
        rows = self.components * size
        for base in range(0, self.components * size, size):
            done: dict[tuple[Point, Point], int] = {}
            for point, source, shift in edges:
                if not self._is_read(base // size, point):
                    continue
                row = base + int(flat[source])
                axes = [axis for axis in range(ndim) if shift[axis]] or [0]
                for axis in axes:
                    key = (source, shift[: axis + 1])
                    if axis == axes[-1]:
                        done[key] = base + int(flat[point])
                    elif key in done:
                        row = done[key]
                        continue
                    else:  # a value that no edge point holds gets a scratch row
                        done[key], rows = rows, rows + 1
                    by_axis[axis].append((row, done[key], shift[axis]))
                    row = done[key]
        return by_axis, rows

    def _is_read(self, component: int, point: Point) -> bool:
        axes = list(zip(point, self.grid.points, self.halo, strict=True))
        return self.reads is None or any(
            all(h <= i - k < n - h for k, (i, n, h) in zip(offsets, axes, strict=True))
            for row, *offsets in self.reads
            if row == component
        )

    def _spans(self, axis: int, shifts: Array) -> Iterator[tuple[tuple[int, ...], Array]]:
        """The spans along one axis, each with its weights."""
        size, inner = self.grid.patches[axis], math.prod(self.grid.patches[axis + 1 :])
        for alike, steps, weights in weights_along(self.coupling, self.grid, axis, shifts):
            first, last = alike.start, alike.stop
            padding = -(len(steps) - 1) % GROUP if len(steps) > 1 else GROUP
            steps = np.pad(steps, (0, padding), constant_values=steps[0])
            offsets = ((steps + size // 2) % size - size // 2) * inner
            weights = np.pad(weights, ((0, 0), (0, padding)))
            for k in range(1, len(offsets), GROUP):
                group = (offsets[0], *offsets[k : k + GROUP])
                where = (size * inner, first * inner, last * inner)
                yield (*where, int(k > 1), max(map(abs, group)), *group), weights[:, k : k + GROUP]


def takes_transforms(coupling: Coupling, grid: PatchGrid, axis: int) -> bool:
    """Whether this axis is spectral, and long enough for Fourier transforms to pay."""
    plain = is_built_in(coupling) and coupling.period == 1
    return plain and orders_of(coupling, grid.ndim)[axis] == "spectral" and pays(grid.patches, axis)


def _in_pairs(moves: Iterable[tuple[int, int, int]]) -> Iterator[tuple[int, ...]]:
    """Join moves that read the same row, so that it is read once. An odd one pairs with itself."""
    targets = defaultdict(list)
    for source, row, weights in moves:
        targets[source].append((row, weights))
    for source, found in targets.items():
        for k in range(0, len(found), 2):
            yield (source, *found[k], *found[min(k + 1, len(found) - 1)])
