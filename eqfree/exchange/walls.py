"""Boundary conditions at work: the edge points that lie against the domain's boundary.

The outermost point lies on the boundary. A patch's `halo` outer layers are solved for from as many
conditions, with one-sided differences of second order or more, after interpolation and one axis at
a time.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.coupling.boundary import Robin, Side, side_name
from eqfree.equations import function_of
from eqfree.exchange.kernels import impose
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.geometry.patches import Patches, selected
from eqfree.validation import Array, Indices

_FITTED = 12  # the most interior layers from which a clamped wall takes its curvature


class WallTables(NamedTuple):
    """An entry for each wall point of a patch. `kernels.py` names the columns."""

    entries: Indices
    weights: Array
    patches: Indices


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


class Wall:
    """One side of the domain.

    Args:
        halo: The layers of edge points along the side's axis.
        conditions: For each component, one condition or `halo` of them.
    """

    def __init__(
        self, grid: PatchGrid, halo: int, side: Side, conditions: Sequence[tuple[Robin, ...]]
    ) -> None:
        self.grid, self.halo, self.side, self.conditions = grid, halo, side, conditions
        axis, end = side
        size, depth = grid.points[axis], 2 * halo + 1
        if grid.patches[axis] == 1 and size < depth + halo:
            raise ValueError(f"A lone patch between walls needs at least points={depth + halo}.")
        self._clamped = halo == 2 and size > depth + 1 and any(len(c) == 2 for c in conditions)
        depth = halo + min(size - 2 * halo, _FITTED) if self._clamped else depth
        self.layers = np.arange(depth) if end < 0 else size - 1 - np.arange(depth)
        self.solved = np.array([self._solve(given) for given in conditions])
        names = ("t", *AXES[: grid.ndim])
        self.values: list[list[Any]] = [
            [function_of(c.value, names) if isinstance(c.value, str) else c.value for c in given]
            for given in conditions
        ]
        self.varies = any(callable(value) for given in self.values for value in given)

    def _solve(self, given: tuple[Robin, ...]) -> Array:
        """Each edge layer's weights on the further layers, and then on the conditions' values."""
        halo, name = self.halo, side_name(self.side)
        if len(given) not in (1, halo):
            raise ValueError(
                f"The side {name!r} has {len(given)} conditions on one field, but the halo is "
                f"{halo}. Give one{f', or {halo}' * (halo > 1)}."
            )
        steps, dx = np.arange(2 * halo + 1), self.grid.dx[self.side[0]]
        # Row k gives dxᵏ ∂ᵏu/∂nᵏ at the boundary.
        derivatives = np.linalg.inv(np.array([(-steps) ** k / math.factorial(k) for k in steps]).T)
        derivatives = np.pad(derivatives, [(0, 0), (0, len(self.layers) - len(steps))])
        if self._clamped and len(given) == 2:
            derivatives[1] = _fitted_slope(len(self.layers))
        # A lone condition holds, with zero value, for the even derivatives too.
        orders = [0] * halo if len(given) == halo else range(0, 2 * halo, 2)
        given = given * (halo // len(given))
        if not all(abs(c.a) + abs(c.b) / dx < 1e300 for c in given):
            raise ValueError(f"The conditions on the side {name!r} overflow. Scale a and b down.")
        rows = np.array(
            [
                c.a * derivatives[k] + c.b / dx * derivatives[k + 1]
                for c, k in zip(given, orders, strict=True)
            ]
        )
        scaled = rows[:, :halo] / np.abs(rows).max(axis=1, keepdims=True)
        if np.linalg.svd(scaled, compute_uv=False).min() < 1e-8:
            raise ValueError(
                f"The conditions on the side {name!r} do not fix its edge points. "
                "Give different ones, such as (Dirichlet(0), Neumann(0))."
            )
        return np.linalg.solve(rows[:, :halo], np.hstack([-rows[:, halo:], np.eye(halo)]))

    def touches(self, index: Indices) -> Any:
        """Which of these patches lie against it."""
        axis, end = self.side
        place = np.unravel_index(index, self.grid.patches)[axis]
        return place == (0 if end < 0 else self.grid.patches[axis] - 1)

    @cached_property
    def rows(self) -> Indices:
        """Flat point numbers, by component, layer and place along the wall."""
        count = len(self.conditions)
        flat = np.arange(count * math.prod(self.grid.points)).reshape(count, *self.grid.points)
        return np.moveaxis(flat, 1 + self.side[0], 1)[:, self.layers].reshape(
            count, len(self.layers), -1
        )

    @cached_property
    def matrix(self) -> Any:
        """What it does to a patch's points when all values are zero, as a sparse matrix."""
        from scipy import sparse

        halo, size = self.halo, len(self.conditions) * math.prod(self.grid.points)
        matrix = sparse.eye_array(size, format="lil")
        for rows, solved in zip(self.rows, self.solved, strict=True):
            for layer, weights in zip(rows[:halo], solved, strict=True):
                matrix[layer, layer] = 0
                matrix[layer, rows[halo:]] = weights[:-halo, None]
        return matrix.tocsr()

    def coords(self, patches: Patches) -> list[Array]:
        """Those of these patches' points on the boundary."""
        axis, end = self.side
        coords = [x.take(0, axis) for x in np.broadcast_arrays(*patches.coords)]
        coords[axis][...] = self.grid.domain[axis][end > 0]
        return coords

    def given(self, t: float, coords: Sequence[Array]) -> Array:
        """The conditions' values at these places, by component and condition."""
        shape, name = coords[0].shape, f"The boundary value on the side {side_name(self.side)!r}"
        values = np.zeros((len(self.conditions), self.halo, *shape))
        for component, given in enumerate(self.values):
            for k, one in enumerate(given):
                arguments = ", ".join(["t", *AXES[: len(coords)]])
                value = check.called(name, one, arguments, t, *coords) if callable(one) else one
                value = check.real_array(name, value)
                values[component, k] = (
                    check.shaped(name, value, shape, "that of its coordinates")
                    if value.ndim
                    else value
                )
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite at t = {t:g}. Mend its function.")
        return values

    def forcing(self, t: float, coords: Sequence[Array]) -> Array:
        """What the conditions' values add, by component, layer, place along the wall and patch."""
        values = self.given(t, [x.copy() for x in coords])  # a user's function may write to them
        values = values.reshape(len(self.conditions), 1, self.halo, -1)
        added: Array = (self.solved[:, :, -self.halo :, None] * values).sum(axis=2)
        return added


class Walls:
    """All the sides, for one batch of patches. A periodic grid has none."""

    def __init__(self, walls: Sequence[Wall], patches: Patches) -> None:
        columns = [np.flatnonzero(wall.touches(patches.index)) for wall in walls]
        self.walls = [(wall, at) for wall, at in zip(walls, columns, strict=True) if len(at)]
        self.varies = any(wall.varies for wall in walls)
        self._coords = [
            wall.coords(selected(patches, patches.index[at])) for wall, at in self.walls
        ]
        values = (value for wall in walls for value in itertools.chain(*wall.values))
        self.formulas = list(dict.fromkeys(v.formula for v in values if hasattr(v, "formula")))
        self._forcing: tuple[float, Array] | None = None

    def __bool__(self) -> bool:
        return bool(self.walls)

    def reads_time(self, test: Callable[[Callable[[Any], object]], bool]) -> bool:
        """Whether a test finds that one of the user's own functions depends on its time."""
        for (wall, _), places in zip(self.walls, self._coords, strict=True):
            coords = [x.copy() for x in places]
            for value in itertools.chain(*wall.values):
                own = callable(value) and not hasattr(value, "formula")
                if own and test(lambda t, f=value, x=coords: f(t, *x)):  # type: ignore[misc]
                    return True
        return False

    @cached_property
    def tables(self) -> WallTables:
        entries, weights, first, data = [], [], 0, 0
        most = max((len(wall.layers) - wall.halo for wall, _ in self.walls), default=0)
        for wall, at in self.walls:
            for rows, solved in zip(wall.rows, wall.solved, strict=True):
                for layer, place in np.ndindex(wall.halo, rows.shape[1]):
                    target, sources = rows[layer, place], rows[wall.halo :, place]
                    idle = [0] * (most - len(sources))  # the kernel skips terms with no weight
                    entries.append((first, first + len(at), data, target, *sources, *idle))
                    weights.append((*solved[layer, : len(sources)], *idle))
                    data += len(at)
            first += len(at)
        patches = np.concatenate([np.empty(0, np.int64), *(at for _, at in self.walls)])
        if not self:
            return WallTables(np.empty((0, 0), np.int64), np.empty((0, 0)), patches)
        return WallTables(np.array(entries), np.array(weights), patches)

    def forcing(self, t: float) -> Array:
        """What the conditions' values add to each entry of the tables, in each of its patches."""
        last = self._forcing
        if last is None or (self.varies and last[0] != t):
            parts = [
                wall.forcing(t, coords).ravel()
                for (wall, _), coords in zip(self.walls, self._coords, strict=True)
            ]
            last = self._forcing = (t, np.concatenate([np.empty(0), *parts]))
        return last[1]

    def impose(self, u: Array, t: float) -> Array:
        """Set the wall points of `u`, `(components, *points, batch)`, in place."""
        if self:
            impose(*self.tables, self.forcing(t), u.reshape(-1, u.shape[-1]))
        return u

    def copy(self, source: Array, target: Array) -> None:
        """Copy the wall points of one array to another, whatever their components."""
        for wall, at in self.walls:
            for layer in wall.layers[: wall.halo]:
                index: Any = (*[slice(None)] * (1 + wall.side[0]), slice(layer, layer + 1), ..., at)
                target[index] = source[index]

    def with_gradient(self, gradient: Array, u: Array, side: Side) -> Array:
        """Gradients across one face, with those at the wall taken from the patches' own points."""
        for wall, at in self.walls:
            if wall.side == side:
                outer, inner = (u.take(wall.layers[wall.halo + k], 1 + side[0]) for k in (-1, 0))
                gradient = gradient.copy()
                gradient[..., at] = (outer - inner)[..., at] * (side[1] / wall.grid.dx[side[0]])
        return gradient

    def after(self, matrix: Any, batch: int) -> Any:
        """A sparse map onto all the batch's points, followed by the walls' linear part."""
        from scipy import sparse

        for wall, at in self.walls:
            touching = sparse.csr_array((np.ones(len(at)), (at, at)), shape=(batch, batch))
            others = sparse.eye_array(batch) - touching
            same = sparse.eye_array(wall.matrix.shape[0])
            matrix = (sparse.kron(wall.matrix, touching) + sparse.kron(same, others)) @ matrix
        return matrix
