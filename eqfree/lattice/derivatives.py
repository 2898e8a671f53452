"""Derivatives of a simulator within its patches, by differences."""

from collections.abc import Iterator

import numpy as np

from eqfree.simulator.base import RateSimulator, checked_rate
from eqfree.simulator.patches import Patches
from eqfree.validation import Array


def local_derivatives(
    simulator: RateSimulator, t: float, u: Array, patches: Patches
) -> Iterator[Array]:
    """∂(rate)/∂u for each point of each field in turn, in all patches at once.

    The step is long, since a rate's rounding error is about ε/dx². Where a rate is not defined on
    one side, such as a root of a vanishing field, the difference is one-sided.
    """
    base = checked_rate(simulator, t, u.copy(), patches).copy()
    for index in np.ndindex(*u.shape[:-1]):
        if not any(index[1:]):
            step = 2.0 ** np.round(np.log2(np.abs(u[index[0]]).max() or 1.0) - 12)
        slopes = []
        for sign in (1, -1):
            moved = u.copy()
            moved[index] += sign * step
            with np.errstate(all="ignore"):
                slopes.append((checked_rate(simulator, t, moved, patches) - base) / (sign * step))
        ahead, behind = (np.where(np.isfinite(a), a, b) for a, b in (slopes, slopes[::-1]))
        yield np.nan_to_num((ahead + behind) / 2, posinf=0, neginf=0)
