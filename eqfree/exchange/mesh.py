"""The macroscale mesh of flux coupling, whose nodes lie midway between the patches.

In 2D and 3D the nodes are the centres of cells that have patches at their corners. Every operator
is a product of one sparse matrix for each axis. Arrays on it are `(fields, *nodes)`; those that are
*extended* have the walls' values too.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eqfree.coupling.boundary import NoFlux
from eqfree.exchange.mesh_axis import MeshAxis
from eqfree.exchange.walls import Wall
from eqfree.geometry.grid import PatchGrid
from eqfree.simulator.profile import Profile
from eqfree.validation import Array, Indices

_DENSE = 100  # columns, up to which a dense matrix is applied faster than a sparse one


def along(matrices: Sequence[Any], u: Array) -> Array:
    """Apply a matrix, or None for no change, along each axis but the first."""
    for axis, matrix in enumerate(matrices, 1):
        if isinstance(matrix, np.ndarray):
            u = (u.swapaxes(axis, -1) @ matrix.T).swapaxes(axis, -1)
        elif matrix is not None:
            u = u.swapaxes(0, axis)
            u = (matrix @ u.reshape(len(u), -1)).reshape(-1, *u.shape[1:]).swapaxes(0, axis)
    return u


def _quick(matrices: Sequence[Any]) -> list[Any]:
    """For `along`. In 2D and 3D, a small matrix is applied sooner as a dense one."""
    small = [len(matrices) > 1 and m is not None and m.shape[1] <= _DENSE for m in matrices]
    return [m.toarray() if dense else m for m, dense in zip(matrices, small, strict=True)]


class Mesh:
    """The nodes of a grid, with walls that have one condition for each field.

    Attributes:
        shape: Of an array on it.
    """

    def __init__(self, grid: PatchGrid, order: int, fields: int, walls: Sequence[Wall]) -> None:
        self.grid, self.walls = grid, walls
        settings = grid.domain, grid.patches, grid.points, grid.dx, grid.periodic, grid.placement
        alike = list(zip(*settings, strict=True))
        axes = {one: MeshAxis(grid, alike.index(one), order) for one in dict.fromkeys(alike)}
        self.axes = [axes[one] for one in alike]
        self.shape = (fields, *(len(axis.nodes) for axis in self.axes))
        self._centers = np.array(np.meshgrid(*grid.centers, indexing="ij")).reshape(grid.ndim, -1)
        self._rules, closed = {}, {}
        for wall in walls:
            given = wall.conditions[:: len(wall.conditions) // fields]
            if max(map(len, given)) > 1:
                raise ValueError("FluxCoupling takes one condition for each field at a wall.")
            rules = (self.axes[wall.side[0]].wall(wall.side[1], one) for (one,) in given)
            self._rules[wall.side] = tuple(map(np.array, zip(*rules, strict=True)))
            closed[wall.side] = [isinstance(one, NoFlux) for (one,) in given]
        means = [axis.to_nodes()[0] for axis in self.axes]
        self._gains = [[means] for _ in range(fields)]  # by field: of the source, and of each flux
        for field, (a, axis) in itertools.product(range(fields), enumerate(self.axes)):
            ends: Any = tuple(not axis.wraps and closed[a, end][field] for end in (-1, 1))
            inflow = axis.to_nodes(ends)[1] / -axis.spacing
            self._gains[field].append([*means[:a], inflow, *means[a + 1 :]])

    @functools.cached_property
    def _profiles(self) -> list[Any]:
        from scipy import sparse

        return _quick([sparse.vstack(axis.profile, "csr") for axis in self.axes])

    @functools.cached_property
    def _planes(self) -> list[Any]:
        from scipy import sparse

        return _quick([sparse.vstack(axis.plane, "csr") for axis in self.axes])

    @functools.cached_property
    def _quick_gains(self) -> list[Any]:
        return [list(map(_quick, gains)) for gains in (*self._gains, self._checkerboards)]

    @property
    def coords(self) -> list[Array]:
        """The nodes' coordinates along each axis."""
        return [axis.origin + axis.nodes * axis.spacing for axis in self.axes]

    def extend(self, t: Any, u: Array) -> Array:
        """With the walls' values, one axis at a time. A `t` of None makes their conditions zero."""
        coords = self.coords if self.walls else []
        for a, axis in enumerate(self.axes):
            if axis.wraps:
                continue
            inner, ends = np.moveaxis(u, 1 + a, -1), []
            for wall in (wall for wall in self.walls if wall.side[0] == a):
                weights, share = self._rules[wall.side]
                ends.append(np.einsum("f...n,fn->f...", inner, weights))
                if t is not None:
                    coords[a] = np.array([self.grid.domain[a][wall.side[1] > 0]])
                    places: Any = [x.take(0, a) for x in np.meshgrid(*coords, indexing="ij")]
                    given = wall.given(t, [x[..., None] for x in places])[:, 0, ..., 0]
                    ends[-1] += (given[:: len(given) // len(u)].T * share).T
            u = np.concatenate(
                [np.expand_dims(ends[0], 1 + a), u, np.expand_dims(ends[1], 1 + a)], 1 + a
            )
            coords[a] = np.clip(axis.origin + axis.extended * axis.spacing, *self.grid.domain[a])
        return u

    def profile(self, t: Any, u: Array, linear: bool = False) -> Profile:
        """The macroscale about every patch; or only its tangent plane."""
        if linear:
            blank = Profile(np.empty(0), self._centers, self.grid.spacing)
            return blank.with_linear(self.plane(t, u))
        extended = self.extend(t, u)
        level = extended[:, *[slice(1)] * self.grid.ndim]  # so that a uniform field has no slope
        terms: Any = self._by_patch(along(self._profiles, extended - level))
        terms[:, *[0] * self.grid.ndim] += level.reshape(-1, 1)
        return Profile(terms, self._centers, self.grid.spacing)

    def plane(self, t: Any, u: Array) -> Array:
        """At every patch, the value and its change over a spacing: `(fields, 1 + axes, batch)`."""
        extended, patches = self.extend(t, u), self.grid.patches
        level = extended[:, *[slice(1)] * len(patches)]
        both = along(self._planes, extended - level)
        terms = np.empty((len(u), 1 + len(patches), *patches))
        for k, part in enumerate(self._linear_parts):
            terms[:, k] = both[part]
        terms[:, 0] += level
        return terms.reshape(*terms.shape[:2], -1)

    @functools.cached_property
    def _linear_parts(self) -> list[Any]:
        halves = [(slice(n), slice(n, None)) for n in self.grid.patches]
        picks = np.eye(len(halves), len(halves) + 1, 1, dtype=int).T
        return [(..., *(half[k] for half, k in zip(halves, pick, strict=True))) for pick in picks]

    def fields(self, t: float | None, u: Array, index: Indices) -> Array:
        """The macroscale at every point of some patches, `(fields, *points, batch)`.

        With no time, it is extrapolated to the walls, whatever their conditions.
        """
        free = [axis.extrapolation for axis in self.axes] if t is None else []
        extended = along(free, u) if t is None else self.extend(t, u)
        level = extended[:, *[slice(1)] * self.grid.ndim]
        values = along([axis.to_points for axis in self.axes], extended - level) + level
        return np.ascontiguousarray(self._by_patch(values)[..., index])

    def _by_patch(self, values: Array) -> Array:
        """From axes that each run over something and then the patches, to the patches last."""
        ndim, shape = self.grid.ndim, (n for size in self.grid.patches for n in (0, size))
        sizes = [
            n or values.shape[1 + k // 2] // self.grid.patches[k // 2] for k, n in enumerate(shape)
        ]
        values = values.reshape(-1, *sizes).transpose(
            0, *range(1, 2 * ndim, 2), *range(2, 2 * ndim + 1, 2)
        )
        return values.reshape(*values.shape[: 1 + ndim], -1)

    def from_centers(self, u: Array) -> Array:
        """Values at the nodes, from those at the patches' centres."""
        level = u[:, *[slice(1)] * self.grid.ndim]
        return along([axis.from_centers for axis in self.axes], u - level) + level

    def rate(self, response: Array, u: Array, damping: Array) -> Array:
        """S − ∇·J, from every patch's source and fluxes, `(fields, 1 + axes, batch)`.

        No patch sees a field that is a sawtooth along two axes, so no flux would remove it. It
        decays at the rate `damping` instead, for each field.
        """
        rate, (*all_gains, pairs) = np.zeros(self.shape), self._quick_gains
        if not math.isfinite(response.sum()):  # a dense matrix would hide where that is
            all_gains = self._gains
        for field, gains in enumerate(all_gains):
            for matrices, part in zip(gains, response[field], strict=True):
                rate[field] += along(matrices, part.reshape(1, *self.grid.patches))[0]
            for matrices in pairs if damping[field] else ():
                rough = along(matrices, u[None, field] - u[field].flat[0])[0]
                rate[field] -= damping[field] * rough
        return rate

    @functools.cached_property
    def _checkerboards(self) -> list[list[Any]]:
        pairs = itertools.combinations(range(self.grid.ndim), 2)
        return [
            [x.sawtooth if a in pair else None for a, x in enumerate(self.axes)] for pair in pairs
        ]

    def jacobian(self, slopes: Array, damping: Array) -> Any:
        """That of `rate`, as a sparse matrix by columns.

        Args:
            slopes: Of each patch's response by the linear terms of its profile,
                `(fields, 1 + axes, fields, 1 + axes, batch)`.
            damping: As in `rate`.
        """
        from scipy import sparse

        gains, terms, checkerboards = self._matrices
        fields, blocks = range(len(slopes)), []
        for f, g in itertools.product(fields, fields):
            block = checkerboards * (-damping[f] * (f == g))
            for gain, row in zip(gains[f], slopes[f, :, g], strict=True):
                parts = [m * s[:, None] for m, s in zip(terms[g], row, strict=True) if s.any()]
                block = block + gain @ sum(parts[1:], parts[0]) if parts else block
            blocks.append(block)
        rows = [blocks[f * len(fields) :][: len(fields)] for f in fields]
        return sparse.block_array(rows, format="csc")

    @functools.cached_property
    def _matrices(self) -> Any:
        from scipy import sparse

        def whole(matrices: Sequence[Any]) -> Any:
            same = map(sparse.eye_array, self.shape[1:])
            parts = [one if m is None else m for m, one in zip(matrices, same, strict=True)]
            return sparse.csr_array(functools.reduce(sparse.kron, parts))

        def extension(a: int, field: int) -> Any:
            same = sparse.eye_array(self.shape[1 + a], format="csr")
            if self.axes[a].wraps:
                return same
            low, high = (sparse.csr_array(self._rules[a, end][0][[field]]) for end in (-1, 1))
            return sparse.vstack([low, same, high])

        terms = [
            [
                whole([x.plane[a == k] @ extension(a, field) for a, x in enumerate(self.axes)])
                for k in range(-1, self.grid.ndim)
            ]
            for field in range(self.shape[0])
        ]
        nothing = sparse.csr_array((math.prod(self.shape[1:]),) * 2)
        gains = [list(map(whole, by_term)) for by_term in self._gains]
        return gains, terms, sum(map(whole, self._checkerboards), nothing)
