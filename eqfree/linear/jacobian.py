"""Derivatives by differences: along one direction, or as a whole sparse Jacobian.

Steps are long, since a rate's rounding error is about ε/dx², and are powers of two, so that taking
one adds no rounding. Differences of order 2 serve an iteration; those of order 4 serve a spectrum.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from eqfree.errors import SimulationError
from eqfree.validation import Array, Indices

Map = Callable[[Array], Array]
# Patches to perturb together; and for every patch, the one of them that affects it, or −1.
Group = tuple[Any, Any]
STEPS = {2: 2.0**-12, 4: 2.0**-8}  # by order, as a share of a field's size: see scales.py


def rough_pattern(count: int) -> Array:
    """Fixed values between −1 and 1 that vary irregularly, so that they excite the fastest modes.

    The phase advances by about the golden angle, so the pattern has no short period.
    """
    return np.asarray(np.sin(2.4 * np.arange(count) + 1))


def power_of_two(sizes: Any) -> Array:
    """The nearest one to each."""
    return np.asarray(np.exp2(np.round(np.log2(sizes))))


def _difference(moved: Callable[[float], Array], size: float, order: int) -> Array:
    """The derivative of `moved` at zero."""
    h = STEPS[order] * 2.0 ** round(math.log2(size))
    with np.errstate(all="ignore"):
        ahead, behind = moved(h).copy(), moved(-h)
        slope: Array = (ahead - behind) / (2 * h)
        if order == 4:
            slope = (4 * slope - (moved(2 * h).copy() - moved(-2 * h)) / (4 * h)) / 3
        if np.isfinite(slope).all():
            return slope
        if order == 4:
            raise SimulationError(
                "The system is not finite near this state, so it has no Jacobian there. "
                "Try another guess, or another `about`."
            )
        # One-sided, where a rate is not defined on the other, as for a root of a vanishing field.
        behind = behind.copy()
        base = moved(0)
        sided = np.where(np.isfinite(ahead), ahead - base, base - behind) / h
        return np.nan_to_num(np.where(np.isfinite(slope), slope, sided), posinf=0, neginf=0)


def derivative(function: Map, z: Array, direction: Array, sizes: Array) -> Array:
    """The derivative along a direction, by a step that suits the size of every entry of z."""
    longest = float(np.abs(direction.ravel() / sizes).max())
    return _difference(lambda h: function(z + h * direction), 1 / (longest or 1.0), 4)


def jacobian(
    function: Map, z: Array, groups: Callable[[int], Iterable[Group]], order: int, sizes: Array
) -> Any:
    """The Jacobian, as a sparse matrix by columns.

    Args:
        function: Its result, like `z`, has the patches along its last axis.
        z: The state, with a row for each of a patch's values.
        groups: For a row, the groups of patches in which to perturb it.
        order: Of the differences.
        sizes: Of each row's values.
    """
    from scipy import sparse

    def moved(row: int, patches: Any, h: float) -> Array:
        other = z.copy()
        other[row, patches] += h
        return function(other).reshape(-1)

    batch, parts = z.shape[1], []
    for row, size in enumerate(sizes):
        for patches, causes in groups(row):
            slope = _difference(functools.partial(moved, row, patches), size, order)
            (at,) = np.nonzero(slope)
            at = at[causes[at % batch] >= 0]
            parts.append((slope[at], at, row * batch + causes[at % batch]))
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csc_array((values, (i, j)), shape=(len(slope), z.size))


class PatchJacobian(NamedTuple):
    """The derivatives of each patch's rates by its own values, edges included."""

    rows: Indices
    columns: Indices
    values: Array  # by entry and patch

    def sparse(self, shape: tuple[int, ...]) -> Any:
        """For all the patches at once, given one patch's shape."""
        from scipy import sparse

        batch = self.values.shape[1]
        i, j = ((k[:, None] * batch + np.arange(batch)).ravel() for k in (self.rows, self.columns))
        return sparse.csr_array((self.values.ravel(), (i, j)), (shape[0] * batch, shape[1] * batch))


def patch_slopes(function: Map, z: Array, sizes: Array) -> Iterator[Array]:
    """For patches that do not act on each other, the derivatives by each row of z in turn."""
    other = z.copy()

    def moved(row: int, h: float) -> Array:
        other[...] = z
        other[row] += h
        return function(other).reshape(-1, z.shape[1])

    for row, size in enumerate(sizes):
        yield _difference(functools.partial(moved, row), size, 2)


def dense_jacobian(function: Map, z: Array, sizes: Array) -> Any:
    """A column at a time, which assumes nothing about what affects what."""
    return jacobian(function, z.reshape(-1, 1), lambda row: [(0, np.zeros(1, int))], 4, sizes)
