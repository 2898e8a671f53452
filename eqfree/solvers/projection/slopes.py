"""What a projective step needs of a burst, and the tolerance that both work to."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from eqfree.solvers.projection.model import Model
from eqfree.validation import Array

_LEAST = 1e-3  # the share of its largest size below which a variable counts as small


class Point(NamedTuple):
    """A state on the slow manifold, and its slope there."""

    y: Array
    slope: Array


class Tolerance:
    """atol + rtol |y|. With no atol, each variable's largest size so far provides one; and one
    that varies little beside its size, as a temperature in kelvin may, is held to its variation."""

    def __init__(self, y: Array, rtol: float, atol: Array | None) -> None:
        self.rtol, self.atol, self.size = rtol, atol, np.abs(y)
        self.low = self.high = y.copy()

    def include(self, y: Array) -> None:
        self.size = np.maximum(self.size, np.abs(y))
        self.low, self.high = np.minimum(self.low, y), np.maximum(self.high, y)

    def share(self, error: Array, *states: Array) -> float:
        """The largest error, over what is allowed near these states. NaN counts as infinite."""
        size = np.abs(states).max(axis=0)
        if self.atol is not None:
            return _largest(error, self.atol + self.rtol * size)
        variation = np.ptp([self.low, self.high, *states], axis=0)
        size = np.minimum(size + _LEAST * self.size, 4 * variation + _LEAST * self.size)
        return _largest(error, self.rtol * size)

    def relative(self, change: Array, y: Array) -> float:
        """The largest change, over its variable's largest size so far."""
        floor = 0.0 if self.atol is None else self.atol / self.rtol
        return _largest(change, np.maximum(self.size, np.abs(y)) + floor)


def _largest(values: Array, sizes: Array) -> float:
    with np.errstate(all="ignore"):
        share = float((np.abs(values) / (sizes + 1e-300)).max())
    return share if np.isfinite(share) and np.isfinite(sizes).all() else np.inf


class Slopes(ABC):
    """The slow dynamics, as bursts reveal them. The bursts always run forwards in time.

    Attributes:
        shortest: The length below which a projective step costs more than it saves.
        bias: The error of the last point that no shorter step would reduce, over the tolerance.
    """

    shortest = bias = 0.0

    def __init__(self, model: Model, tolerance: Tolerance) -> None:
        self.model, self.tolerance = model, tolerance

    @abstractmethod
    def prepare(self, t: float, y: Array, step: float, afresh: bool) -> bool:
        """Get ready for a step of this length, and say whether there is a burst for it."""

    @abstractmethod
    def at(self, t: float, y: Array) -> Point:
        """The point of the slow manifold that y is drawn to, at the same time t."""
