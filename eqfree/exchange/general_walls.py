"""Walls that no table can hold: nonlinear conditions, coefficients that vary, and users' rules."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.boundary import Side, WallRule, side_name
from eqfree.exchange.conditions import Term, Terms
from eqfree.exchange.wall_sides import WallSide, evaluated
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.simulator.complex_fields import joined, split
from eqfree.validation import Array, Indices

_ITERATIONS = 60


class GeneralWall(WallSide):
    """It works on the fields as the user knows them, with the members taken as further patches.

    Args:
        terms: For each field, a rule; or one condition, or `halo` of them.
    """

    def __init__(
        self,
        grid: PatchGrid,
        halo: int,
        side: Side,
        terms: Sequence[tuple[Terms | WallRule, ...]],
        members: int,
        is_complex: bool,
    ) -> None:
        self.rules: dict[WallRule, list[int]] = {}
        self.terms: dict[int, Any] = {}
        for field, given in enumerate(terms):
            if isinstance(given[0], WallRule):
                self.rules.setdefault(given[0], []).append(field)
            else:
                self.terms[field] = given
        super().__init__(grid, halo, side, [len(given) for given in self.terms.values()])
        self.members, self.is_complex = members, is_complex
        self.name = f"The condition on the side {side_name(side)!r}"
        self._all = [term for given in self.terms.values() for one in given for term in one]
        self.is_nonlinear = any(isinstance(k, int) for term in self._all for k in term.reads)
        self.formulas = [term.given.formula for term in self._all if hasattr(term.given, "formula")]
        self._size, self._has_solved = len(terms), False

    def timed(self, coords: Sequence[Array]) -> Iterator[Callable[[Any], object]]:
        depth = self.grid.points[self.side[0]] - 2 * self.halo
        for rule, fields in self.rules.items():
            inner = np.ones((len(fields), depth, *coords[0].shape))
            yield lambda t, f=rule.rule, u=inner: f(t, u, *coords)  # type: ignore[misc]
        for term in self._all:
            if callable(term.given) and not hasattr(term.given, "formula"):
                yield lambda t, f=term.given: f(t, *coords)  # type: ignore[misc]

    def impose(self, u: Array, at: Indices, coords: Sequence[Array], t: float) -> None:
        """Set the wall points of these columns of `(components, *points, batch)`, in place."""
        (axis, end), halo, members = self.side, self.halo, self.members
        inwards = np.moveaxis(u, 1 + axis, 1)[:, ::-end]
        own: Any = joined(inwards[..., at], members) if self.is_complex else inwards[..., at]
        own = np.moveaxis(own.reshape(self._size, members, *own.shape[1:]), 1, -2)
        shape, own = own.shape, own.reshape(*own.shape[:-2], -1)
        coords = [np.tile(x, members) for x in coords]  # a user's function may write to them
        for rule, fields in self.rules.items():
            layers = self._ruled(rule, t, own[fields, halo:-halo], coords)
            own[fields, :halo] = layers[:, ::-1]
        if self.is_nonlinear:
            self._solve(own, t, coords)
        else:
            self._set(own, t, coords, own[:, 0])
        edges = np.moveaxis(own.reshape(shape)[:, :halo], -2, 1)
        edges = edges.reshape(-1, *edges.shape[2:])
        inwards[:, :halo][..., at] = split(edges, members) if self.is_complex else edges

    def _ruled(self, rule: WallRule, t: float, inner: Any, coords: Sequence[Array]) -> Any:
        name = f"The WallRule on the side {side_name(self.side)!r}"
        usage = ", ".join(["t", "inner", *AXES[: len(coords)]])
        result = check.called(name, rule.rule, usage, t, inner, *coords)
        layers = check.numeric_array(f"The result of {name}", result, inner.dtype)
        shape = (len(inner), self.halo, *inner.shape[2:])
        if layers.ndim:
            layout = "(fields, halo, …), like inner[:, :halo]"
            check.shaped(f"The result of {name}", layers, shape, layout, inner.dtype)
        return np.broadcast_to(layers, shape)

    def _value(self, term: Term, t: float, coords: Sequence[Array], on_wall: Any) -> Any:
        read = [on_wall[k] if isinstance(k, int) else k(*coords) for k in term.reads]
        return evaluated(self.name, term.given, on_wall.dtype, t, coords, *read)

    def _set(self, u: Any, t: float, coords: Sequence[Array], on_wall: Any) -> None:
        """Solve the conditions for the edge layers, if the fields have these values on the wall."""
        halo, depth = self.halo, len(self.layers)
        for field, given in self.terms.items():
            found = [[self._value(term, t, coords, on_wall) for term in one] for one in given]
            rows = self.condition_rows([(a, b) for a, b, _ in found])  # by condition and layer
            further = np.moveaxis(u[field, halo:depth], 0, -1)
            values = [value for *_, value in found] + [0] * (halo - len(found))
            left = [
                v - (row[..., halo:] * further).sum(-1) for v, row in zip(values, rows, strict=True)
            ]
            if halo == 1:
                u[field, 0] = left[0] / rows[0][..., 0]
                continue
            matrix = np.stack(
                [np.broadcast_to(r[..., :halo], (*left[0].shape, halo)) for r in rows], -2
            )
            try:
                solved = np.linalg.solve(matrix, np.stack(left, -1)[..., None])[..., 0]
            except np.linalg.LinAlgError:
                solved = np.full(matrix.shape[:-1], np.nan)
            u[field, :halo] = np.moveaxis(solved, -1, 0)
        if not (self._has_solved or self.is_nonlinear):
            self._check(u, t)

    def _solve(self, u: Any, t: float, coords: Sequence[Array]) -> None:
        """Newton's method for the values on the wall, at all its points at once."""

        def change(rows: Array) -> Array:
            on_wall = joined(rows) if self.is_complex else rows
            self._set(u, t, coords, on_wall)
            found = np.einsum("l,fl...->f...", self.derivatives[0], u[:, : len(self.layers)])
            return np.asarray((split(found) if self.is_complex else found) - rows)

        rows = split(u[:, self.halo]) if self.is_complex else u[:, self.halo].copy()
        left, solved = change(rows), False
        for _ in range(_ITERATIONS):
            sizes, slopes = np.abs(rows) + np.abs(left), []
            if self.is_complex:
                sizes = np.repeat(sizes[::2] + sizes[1::2], 2, axis=0)
            nudges = 1e-7 * np.where(rows, np.abs(rows), sizes) + 1e-11 * sizes + 1e-200
            for k, nudge in enumerate(nudges):
                other = rows.copy()
                other[k] += nudge
                slopes.append((left - change(other)) / nudge)
            try:
                matrix = np.moveaxis(np.array(slopes), (1, 0), (-2, -1))
                step = np.linalg.solve(matrix, np.moveaxis(left, 0, -1)[..., None])[..., 0]
            except np.linalg.LinAlgError:
                break
            step = np.moveaxis(step, -1, 0)
            if (np.abs(step).max(axis=0) > 1e4 * sizes.max(axis=0)).any():  # nearly singular
                break
            if solved := not (np.abs(step) > 1e-8 * sizes).any():
                change(rows + step)
                break
            rows, left = _damped(change, rows, left, step, sizes)
        if not solved:  # in a trial step, that makes the step shorter
            u[list(self.terms), : self.halo] = np.nan
        if not self._has_solved:
            self._check(u, t)

    def _check(self, u: Any, t: float) -> None:
        """The first call is with the user's own state, so a failure then is no fault of a step."""
        inside, edges = u[:, self.halo : -self.halo], u[:, : self.halo]
        if np.isfinite(inside).all() and not np.isfinite(edges).all():
            raise ValueError(
                f"{self.name} has no finite solution at t = {t:g}. Check its signs, and that a and "
                "b do not vanish together. A loss through the wall is a negative Neumann value."
            )
        self._has_solved = True


def _damped(
    change: Callable[[Array], Array], rows: Array, left: Array, step: Array, sizes: Array
) -> tuple[Array, Array]:
    """The values after as much of Newton's step as keeps to their own branch, and their change.

    A saturating law such as c/(K + c) has a false root beyond its pole. So a step stops where a
    value passes zero, and is halved if the conditions respond in the opposite sense to their slope.
    """
    crosses = (rows * (rows + step) < 0) & (np.abs(rows) > 1e-12 * sizes)
    share = np.divide(-rows, step, out=np.ones(rows.shape), where=crosses).min(axis=0)
    for _ in range(_ITERATIONS):
        new = change(moved := rows + share * step)
        expected, found = share * (step - left), new - left + share * step
        opposed = (expected * found < 0) & (np.abs(expected) > 1e-4 * share * sizes)
        if not (bad := (opposed | ~np.isfinite(new)).any(axis=0)).any():
            break
        share = np.where(bad, share / 2, share)
    return moved, new
