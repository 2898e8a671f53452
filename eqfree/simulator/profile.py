"""The macroscale near each patch, as a polynomial about the patch's centre."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eqfree.geometry.grid import PatchGrid
from eqfree.validation import Array


class Profile(NamedTuple):
    """The arrays of one patch lack the batch axis.

    Attributes:
        coefficients: `(fields, *powers, batch)`, in powers of (x − centre)/scale along each axis.
        centers: `(axes, batch)`.
        scales: A length for each axis.
    """

    coefficients: Array
    centers: Array
    scales: tuple[float, ...]

    @property
    def linear(self) -> Array:
        """The value, and its change over a scale along each axis: `(fields, 1 + axes, batch)`."""
        return self.coefficients[:, *_linear_terms(len(self.scales))]

    @property
    def center(self) -> Array:
        return self.linear[:, 0]

    @property
    def slope(self) -> Array:
        lengths = np.reshape(self.scales, (-1, *[1] * (self.centers.ndim - 1)))
        return np.asarray(self.linear[:, 1:] / lengths)

    def with_linear(self, terms: Array) -> "Profile":
        """A plane about the same centres, from terms like those of `linear`."""
        ndim = len(self.scales)
        coefficients = np.zeros((len(terms), *[2] * ndim, terms.shape[-1]))
        coefficients[:, *_linear_terms(ndim)] = terms
        return self._replace(coefficients=coefficients)

    def of(self, patches: Any) -> "Profile":
        """That of some of the patches, or of one."""
        return Profile(self.coefficients[..., patches], self.centers[..., patches], self.scales)

    def at(self, coords: Sequence[Array]) -> Array:
        """`(fields, *the coordinates' shape)`. In a batch, their last axis is the batch."""
        places = [(x - c) / h for x, c, h in zip(coords, self.centers, self.scales, strict=True)]
        ndim, extra = len(places), max(map(np.ndim, places)) - self.centers.ndim + 1
        terms = np.expand_dims(self.coefficients, tuple(range(1 + ndim, 1 + ndim + extra)))
        for x in places:  # Horner's rule
            total = terms[:, -1]
            for k in reversed(range(terms.shape[1] - 1)):
                total = total * x + terms[:, k]
            terms = total
        return terms

    def on(self, offsets: Sequence[Array], derivative: int | None = None) -> Array:
        """At these offsets from each centre: the values, or their slope along an axis."""
        values: Any = self.coefficients
        for axis, (x, h) in enumerate(zip(offsets, self.scales, strict=True)):
            powers = np.vander(x / h, values.shape[1 + axis], increasing=True)
            if axis == derivative:
                powers = np.roll(powers, 1, axis=1) * np.arange(powers.shape[1]) / h
            # Not a matrix product, whose rounding would depend on the size of the batch
            values = np.moveaxis(values, 1 + axis, 0)[..., None]
            values = sum(map(np.multiply, values, powers.T))
            values = np.moveaxis(values, -1, 1 + axis)
        return np.ascontiguousarray(values)


def _linear_terms(ndim: int) -> Any:
    return np.eye(ndim, ndim + 1, 1, dtype=int)


def through(values: Array, grid: PatchGrid, centers: Array) -> Profile:
    """The parabolas through the outermost and the central points of a batch of patches."""
    for axis, n in enumerate(grid.points):
        first, last = values.take(0, 1 + axis), values.take(-1, 1 + axis)
        middle = values.take([(n - 1) // 2, n // 2], 1 + axis).mean(axis=1 + axis)
        values = np.stack([middle, (last - first) / 2, (last + first) / 2 - middle], 1 + axis)
    return Profile(values, centers, tuple(float(x[-1]) for x in grid.offsets))
