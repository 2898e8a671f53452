"""What "stable" means: no mode grows faster than the error in its computed rate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqfree.linear.jacobian import STEPS
from eqfree.validation import EPSILON, Complex


class Modes(NamedTuple):
    """Growth rates, by descending real part."""

    rates: Complex
    neutral: float  # a real part up to this counts as zero
    vector: Callable[[int], Complex]  # the flat eigenvector of one of them

    @property
    def growth(self) -> float:
        return float(self.rates[0].real)

    @property
    def unstable(self) -> int:
        """The number of modes that grow."""
        return int((self.rates.real > self.neutral).sum())


def sorted_modes(rates: Complex, rounding: float, vector: Any = None) -> Modes:
    """Allows for rounding, for the error of the differences, and for undamped waves, whose double
    eigenvalues split by the square root of the rounding."""
    order, sizes = np.argsort(-rates.real, kind="stable"), np.abs(rates)
    slow = np.sort(sizes)[:4].max()
    waves = sizes[np.abs(rates.real) < 1e-6 * sizes].max(initial=0)
    split = math.sqrt(rounding * waves)
    neutral = rounding + 1e-8 * slow + min(1e-6 * waves, split)
    # The Jacobian's norm, which sets the split, may well exceed its eigenvalues. But the halves of
    # a double eigenvalue mirror each other.
    top = rates[order[0]]
    mirrored = np.abs(rates + top.conjugate()).min() < 1e-2 * top.real
    if mirrored and top.real < min(1e-5 * waves, 4 * split):
        neutral = max(neutral, 1.01 * top.real)
    return Modes(rates[order], float(neutral), lambda index: vector(order[index]))


def rounding_error(norm: float, dt: float, offset: float) -> float:
    """How far rounding can move a growth rate, if the Jacobian has this norm, and the state is
    `offset` times the size to which its differences were in proportion."""
    return float(2 * EPSILON * max(norm, 1 / dt if dt else 0) * (1 + offset / STEPS[4]))


def growth_rates(eigenvalues: Any, dt: float) -> Complex:
    """From the eigenvalues of a rate; or of the change in one step of length `dt`, over dt."""
    values = np.asarray(eigenvalues, complex)
    if not dt:
        return values
    # log(1 + z) without the rounding of 1 + z; a mode that one step wipes out gets a finite rate.
    z = values * dt
    size = np.log1p(np.maximum(2 * z.real + np.abs(z) ** 2, EPSILON - 1)) / 2
    return np.asarray((size + 1j * np.arctan2(z.imag, 1 + z.real)) / dt)
