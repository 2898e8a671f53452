"""A coupling over the whole grid, as the linear map from source values to edge values."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from eqfree.coupling.stencils import Weights, axis_matrix, weights_along
from eqfree.exchange.interpolation import Interpolation
from eqfree.exchange.plan import Plan
from eqfree.parallel.block import Block
from eqfree.validation import Array, Complex, Indices


class Links:
    """Every rank holds it whole. A patch's values are numbered by component, and then by point.

    Attributes:
        inside: The numbers of the interior values, among all of a patch's values.
        edges: Those of the edge values.
        sources: The places in `inside` of the values that edges are interpolated from.
        origins: For each edge value, the place of its source in `sources`.
        shifts: For each edge value, its distance in points from its source, along each axis.
    """

    def __init__(self, interpolation: Interpolation, components: int) -> None:
        self.grid = grid = interpolation.grid
        coupling, halo = interpolation.coupling, interpolation.halo
        shared = interpolation.comm.size > 1
        self.whole = Interpolation(Block(grid), coupling, halo) if shared else interpolation
        self.components, self.batch = components, math.prod(grid.patches)
        numbers = np.arange(components * math.prod(grid.points)).reshape(-1, *grid.points)
        self.shape = (*numbers[interpolation.interior].shape, self.batch)
        self.inside: Indices = numbers[interpolation.interior].ravel()
        points, origins, shifts = zip(*Plan(grid, coupling, halo, 1).edge_points(), strict=True)
        self.edges, read = (
            numbers[(slice(None), *np.transpose(found))].ravel() for found in (points, origins)
        )
        self.sources, self.origins = np.unique(self.inside.searchsorted(read), return_inverse=True)
        self.shifts = shifts * components
        self._along: dict[tuple[int, int], Any] = {}
        self._into: dict[bytes, Any] = {}
        self._symbols: dict[tuple[int, ...], Complex] = {}

    def __call__(self, z: Array, rows: Indices) -> Array:
        """These rows of the patches' values, from the source values `(sources, batch)`."""
        inside = np.zeros((len(self.inside), self.batch))
        inside[self.sources] = z
        return self.whole.surround(inside.reshape(self.shape)).reshape(-1, self.batch)[rows]

    @cached_property
    def matrix(self) -> Any:
        """From all the interior values to all the values, as a sparse matrix by rows."""
        return self.whole.matrix(self.components)

    @cached_property
    def walled(self) -> list[int]:
        """The axes along which the patches differ, since some lie at walls."""
        grid = self.grid
        return [a for a, n in enumerate(grid.patches) if n > 1 and not grid.periodic[a]]

    def along(self, axis: int, shift: int) -> Any:
        """The weights along one axis for a shift of so many points, as a sparse matrix."""
        if (axis, shift) not in self._along:
            distance = shift * self.grid.dx[axis]
            weights = axis_matrix(self.whole.coupling, self.grid, axis, distance)
            if not shift:
                weights.eliminate_zeros()
            self._along[axis, shift] = weights
        return self._along[axis, shift]

    def reach(self, axis: int) -> int:
        """The number of other patches that the middle one reads along an axis."""
        return len(self._regular(axis).offsets) - 1

    def irregular(self, axis: int) -> Indices:
        """The places along an axis where patches lie at a wall, or differ from the middle one."""
        n = self.grid.patches[axis]
        return np.union1d([0, n - 1], np.setdiff1d(np.arange(n), self._regular(axis).patches))

    def _regular(self, axis: int) -> Weights:
        grid = self.grid
        found = weights_along(self.whole.coupling, grid, axis, np.array([grid.dx[axis]]))
        return next(one for one in found if grid.patches[axis] // 2 in one.patches)

    def symbol(self, axes: Sequence[int]) -> Complex:
        """What the coupling along these axes multiplies a wave by, `(edges, wavenumbers)`.

        The wavenumbers are those of `rfftn`. Between walls, all patches count as the middle one.
        """

        @functools.cache
        def factor(axis: int, shift: int) -> Complex:
            n = self.grid.patches[axis]
            waves = np.fft.rfftfreq(n) if axis == axes[-1] else np.fft.fftfreq(n)
            row = self.along(axis, shift)[[n // 2]]
            phases = np.expm1(2j * np.pi * np.outer(waves, (row.indices - n // 2)))
            return np.asarray(1 + (phases * row.data).sum(axis=1))

        if (key := tuple(axes)) not in self._symbols:
            factors = ([factor(axis, shift[axis]) for axis in axes] for shift in self.shifts)
            waves = [functools.reduce(np.multiply.outer, f, np.ones(1, complex)) for f in factors]
            self._symbols[key] = np.reshape(waves, (len(waves), -1))
        return self._symbols[key]

    def into(self, patches: Indices) -> Any:
        """The rows of its sparse matrix that give the edge values of some patches."""
        from scipy import sparse

        @functools.cache
        def weights(shift: tuple[int, ...]) -> Any:
            each = map(self.along, range(len(shift)), shift)
            return sparse.csr_array(functools.reduce(sparse.kron, each))[patches].tocoo()

        if (key := patches.tobytes()) not in self._into:
            count, parts = len(patches), []
            for edge, (shift, origin) in enumerate(zip(self.shifts, self.origins, strict=True)):
                block = weights(shift)
                parts.append(
                    (block.data, block.row + edge * count, block.col + origin * self.batch)
                )
            values, i, j = map(np.concatenate, zip(*parts, strict=True))
            shape = len(self.edges) * count, len(self.sources) * self.batch
            self._into[key] = sparse.csr_array((values, (i, j)), shape)
        return self._into[key]

    def places(self, axis: int) -> Indices:
        """Where each patch is along an axis."""
        return np.ravel(np.indices(self.grid.patches)[axis])

    def near(self, axis: int, depth: int) -> Any:
        """For each patch, whether it is within so many patches of a wall across this axis."""
        place, n = self.places(axis), self.grid.patches[axis]
        return np.minimum(place, n - 1 - place) < depth
