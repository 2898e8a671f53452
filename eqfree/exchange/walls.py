"""Boundary conditions at work. Those that are linear, with fixed coefficients, are tables."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eqfree.coupling.boundary import Robin, Side, side_name
from eqfree.exchange.conditions import Terms
from eqfree.exchange.kernels import impose
from eqfree.exchange.wall_sides import WallSide, evaluated
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches, selected
from eqfree.simulator.complex_fields import split
from eqfree.validation import Array, Indices


class WallTables(NamedTuple):
    """An entry for each wall point of a patch. `kernels.py` names the columns."""

    entries: Indices
    weights: Array
    patches: Indices


class Wall(WallSide):
    """A side whose conditions are linear, with real and constant coefficients.

    Args:
        conditions: For each field, one condition or `halo` of them, as the user gave them.
        terms: The same, ready to evaluate.

    Attributes:
        conditions: For each component, with numbers as their coefficients.
    """

    def __init__(
        self,
        grid: PatchGrid,
        halo: int,
        side: Side,
        conditions: Sequence[tuple[Robin, ...]],
        terms: Sequence[tuple[Terms, ...]],
        members: int = 1,
        is_complex: bool = False,
    ) -> None:
        super().__init__(grid, halo, side, [len(given) for given in conditions])
        self.members, self.is_complex = members, is_complex
        self.values = [[one.value.given for one in given] for given in terms]
        self.varies = any(map(callable, itertools.chain(*self.values)))
        self.formulas = [v.formula for v in itertools.chain(*self.values) if hasattr(v, "formula")]
        fixed = [tuple(map(_with_numbers, *both)) for both in zip(conditions, terms, strict=True)]
        copies = members * (1 + is_complex)
        self.conditions = [given for given in fixed for _ in range(copies)]
        self.solved = np.repeat([self._solve(given) for given in fixed], copies, axis=0)

    def _solve(self, given: tuple[Any, ...]) -> Array:
        """Each edge layer's weights on the further layers, and then on the conditions' values."""
        halo, name, dx = self.halo, side_name(self.side), self.grid.dx[self.side[0]]
        if not all(abs(c.a) + abs(c.b) / dx < 1e300 for c in given):
            raise ValueError(f"The conditions on the side {name!r} overflow. Scale a and b down.")
        rows = np.array(self.condition_rows([(c.a, c.b) for c in given]))
        scaled = rows[:, :halo] / np.abs(rows).max(axis=1, keepdims=True)
        if np.linalg.svd(scaled, compute_uv=False).min() < 1e-8:
            raise ValueError(
                f"The conditions on the side {name!r} do not fix its edge points. "
                "Give different ones, such as (Dirichlet(0), Neumann(0))."
            )
        return np.linalg.solve(rows[:, :halo], np.hstack([-rows[:, halo:], np.eye(halo)]))

    def timed(self, coords: Sequence[Array]) -> Iterator[Callable[[Any], object]]:
        for value in itertools.chain(*self.values):
            if callable(value) and not hasattr(value, "formula"):
                yield lambda t, f=value: f(t, *coords)  # type: ignore[misc]

    @cached_property
    def rows(self) -> Indices:
        """Flat point numbers, by component, layer and place along the wall."""
        count = len(self.conditions)
        flat = np.arange(count * math.prod(self.grid.points)).reshape(count, *self.grid.points)
        by_layer = np.moveaxis(flat, 1 + self.side[0], 1)[:, self.layers]
        return by_layer.reshape(count, len(self.layers), -1)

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

    def given(self, t: float, coords: Sequence[Array]) -> Array:
        """The conditions' values at these places, by component and condition."""
        shape, name = coords[0].shape, f"The boundary value on the side {side_name(self.side)!r}"
        dtype = np.dtype(complex if self.is_complex else float)
        values = np.zeros((len(self.values), self.halo, *shape), dtype)
        for field, given in enumerate(self.values):
            for k, one in enumerate(given):
                values[field, k] = evaluated(name, one, dtype, t, coords)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite at t = {t:g}. Check its function.")
        return np.repeat(split(values) if self.is_complex else values, self.members, axis=0)

    def forcing(self, t: float, coords: Sequence[Array]) -> Array:
        """What the conditions' values add, by component, layer, place along the wall and patch."""
        values = self.given(t, [x.copy() for x in coords])  # a user's function may write to them
        values = values.reshape(len(self.conditions), 1, self.halo, -1)
        added: Array = (self.solved[:, :, -self.halo :, None] * values).sum(axis=2)
        return added


def _with_numbers(condition: Robin, terms: Terms) -> Robin:
    a, b = terms.a.given, terms.b.given
    return condition if (a, b) == (condition.a, condition.b) else Robin(a, b, condition.value)


class Walls:
    """All the sides, for one batch of patches. A periodic grid has none.

    Attributes:
        are_tables: Whether no side is general. Only then are there tables and a matrix.
    """

    def __init__(self, walls: Sequence[WallSide], patches: Patches) -> None:
        columns = [np.flatnonzero(wall.touches(patches.index)) for wall in walls]
        self.walls: list[Any] = [(w, at) for w, at in zip(walls, columns, strict=True) if len(at)]
        self.are_tables = all(isinstance(wall, Wall) for wall in walls)
        self.varies = any(not isinstance(wall, Wall) or wall.varies for wall in walls)
        self._coords = [
            wall.coords(selected(patches, patches.index[at])) for wall, at in self.walls
        ]
        self.formulas = list(dict.fromkeys(one for wall in walls for one in wall.formulas))
        self._forcing: tuple[float, Array, list[Array]] | None = None
        mixed = [] if self.are_tables else [w for w, _ in self.walls if isinstance(w, Wall)]
        self._alone = {wall: Walls([wall], patches) for wall in mixed}

    def __bool__(self) -> bool:
        return bool(self.walls)

    def reads_time(self, test: Callable[[Callable[[Any], object]], bool]) -> bool:
        """Whether a test finds that one of the user's own functions depends on its time."""
        sides = zip(self.walls, self._coords, strict=True)
        return any(test(f) for (wall, _), x in sides for f in wall.timed([a.copy() for a in x]))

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
                last[2][k] if last and not wall.varies else wall.forcing(t, self._coords[k]).ravel()
                for k, (wall, _) in enumerate(self.walls)
            ]
            last = self._forcing = (t, np.concatenate([np.empty(0), *parts]), parts)
        return last[1]

    def impose(self, u: Array, t: float) -> Array:
        """Set the wall points of `u`, `(components, *points, batch)`, in place."""
        if not self.are_tables:
            for (wall, at), coords in zip(self.walls, self._coords, strict=True):
                if wall in self._alone:
                    self._alone[wall].impose(u, t)
                else:
                    wall.impose(u, at, coords, t)
        elif self:
            impose(*self.tables, self.forcing(t), u.reshape(-1, u.shape[-1]))
        return u

    @cached_property
    def touching(self) -> Indices:
        """The columns of the patches that lie against any wall."""
        return np.unique(np.concatenate([np.empty(0, np.int64), *(at for _, at in self.walls)]))

    def copy(self, source: Array, target: Array) -> None:
        """Copy the wall points to `target`, from an array of all patches or those `touching`."""
        for wall, at in self.walls:
            own = at if source.shape == target.shape else np.searchsorted(self.touching, at)
            for layer in wall.layers[: wall.halo]:
                index: Any = (*[slice(None)] * (1 + wall.side[0]), slice(layer, layer + 1), ...)
                target[*index, at] = source[*index, own]

    def with_gradient(self, gradient: Array, u: Array, side: Side) -> Array:
        """Gradients across one face, with those at the wall taken from the patches' own points."""
        for wall, at in self.walls:
            if wall.side == side:
                outer, inner = (u.take(wall.layers[wall.halo + k], 1 + side[0]) for k in (-1, 0))
                gradient = gradient.copy()
                gradient[..., at] = (outer - inner)[..., at] * (side[1] / wall.grid.dx[side[0]])
        return gradient

    def after(self, matrix: Any, batch: int) -> Any:
        """A sparse map onto all the batch's points, followed by the walls' tables, if any."""
        from scipy import sparse

        for wall, at in self.walls if self.are_tables else []:
            touching = sparse.csr_array((np.ones(len(at)), (at, at)), shape=(batch, batch))
            others = sparse.eye_array(batch) - touching
            same = sparse.eye_array(wall.matrix.shape[0])
            matrix = (sparse.kron(wall.matrix, touching) + sparse.kron(same, others)) @ matrix
        return matrix
