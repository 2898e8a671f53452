"""Finding the branches that leave a branch point."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eqfree.analysis.equilibria.crossings import Crossing
from eqfree.analysis.equilibria.curve import Curve, Point
from eqfree.linear.eigen import null_space
from eqfree.validation import Array

_ROUND_A_DOUBLE_POINT = 13  # directions; a prime, so that no symmetry makes two of them alike
_FURTHEST = 0.2  # offset


@dataclass(frozen=True)
class Search:
    """How branches are sought. The options are those of `bifurcation_diagram`."""

    offset: float  # how far from the branch point
    directions: int
    copies: bool


def new_branches(curve: Curve, origin: Crossing, search: Search) -> list[Point]:
    """A point on each branch that leaves a branch point."""
    # A branch of small states bends away too soon to be met at the usual offset.
    for shrink in 1, 10, 100:
        if nearest := list(
            _distinct(curve, origin, replace(search, offset=search.offset / shrink))
        ):
            break
    found = nearest
    # Branches that part only at a high order blur into a ring of solutions, until further out.
    while origin.multiplicity > 1 and any(point.slides for point in found):
        search = replace(search, offset=3 * search.offset)
        found = list(_distinct(curve, origin, search)) if search.offset < _FURTHEST else []
    if found:
        return found
    # The ring is real, as when a pattern can slide round a periodic domain: one stands for all.
    ring = [point for point in nearest if point.slides]
    return [point for point in nearest if not point.slides] + ring[:1]


def _distinct(curve: Curve, origin: Crossing, search: Search) -> Iterator[Point]:
    seen: list[tuple[Array, Array]] = []
    for x, away in _solutions(curve, origin, search.offset, search.directions):
        # A symmetry permutes the values and flips their signs. So do some maps that are not
        # symmetries, but those change the eigenvalues.
        look = x if search.copies else np.append(np.sort(np.abs(x - origin.x)[:-1]), x[-1])
        near = 1e-3 * search.offset
        alike = [rates for other, rates in seen if np.linalg.norm(look - other) < near]
        point = curve.point(x, away)
        rates = np.sort(np.abs(point.rates))[: origin.multiplicity + 4]
        slack = 1e-2 * rates[origin.multiplicity - 1] + 1e-6 * rates
        if not any((np.abs(rates - other) <= slack).all() for other in alike):
            seen.append((look, rates))
            yield point


def _solutions(
    curve: Curve, origin: Crossing, offset: float, directions: int
) -> Iterator[tuple[Array, Array]]:
    """Solutions off the old branch, each with its direction from the branch point."""
    count, tangent = origin.multiplicity, _unit(origin.tangent)
    matrix = curve.jacobian(origin.x)
    right, left = null_space(matrix, count), null_space(matrix.T, count)
    if count == 1 and right.sum() + 1e-6 * right[np.abs(right).argmax(), 0] < 0:
        right = -right  # the mostly positive branch comes first, and so stands for its mirror image
    basis = np.vstack([right, np.zeros(count)])
    basis -= np.outer(tangent, tangent @ basis)
    if origin.turns:  # the branch itself runs along a critical mode
        basis = curve.sideways(origin.x, tangent, count)
    tried: list[Array] = []
    for direction in map(_unit, _mixes(count, directions) @ basis.T):
        guess = origin.x + offset * direction
        if count > 1:
            # At the branch point's own parameter, Newton's method slides towards one family of
            # branches and misses the rest. So first balance the equation along this direction.
            weights = left @ np.linalg.lstsq(basis[:-1].T @ left, basis.T @ direction)[0]
            shift = (weights @ curve.residual(guess)) / (weights @ curve.slope(guess))
            guess[-1] -= shift if abs(shift) < 10 * offset else 0
        x = curve.in_plane(guess, direction, damped=False)
        if x is None or np.linalg.norm(x - origin.x) > 10 * offset:
            continue
        away = _unit(x - origin.x)
        if any(away @ other > 0.999 for other in tried):
            continue
        tried.append(away)
        if (x := _at_distance(curve, origin.x, x, offset)) is not None:
            away = _unit(x - origin.x)
            if abs(away @ tangent) < 0.999 and 0 < x[-1] < 1:
                yield x, away


def _at_distance(curve: Curve, centre: Array, x: Array, distance: float) -> Array | None:
    """Slide x along its branch. At one distance, copies under a symmetry look alike."""
    for _ in range(2):
        if abs(np.linalg.norm(x - centre) / distance - 1) < 1e-4:
            break
        away = _unit(x - centre)
        if (moved := curve.in_plane(centre + distance * away, away, damped=False)) is None:
            return None
        x = moved
    return x


def _mixes(count: int, directions: int) -> Array:
    """Rows of weights for the critical modes."""
    if count == 1:
        return np.array([[1.0], [-1.0]])
    if count == 2:
        angles = np.linspace(0, 2 * np.pi, _ROUND_A_DOUBLE_POINT, endpoint=False)
        return np.array([np.cos(angles), np.sin(angles)]).T
    return np.random.default_rng(0).normal(size=(directions, count))


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))
