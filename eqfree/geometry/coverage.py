"""Whether data cover an axis of the domain, and which of their points it needs."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eqfree.validation import Array

ROUNDING = 1e-3  # of a spacing: coordinates are often saved with few digits
GAP = 3.9  # times the spacing nearby, so three missing points are a gap
_HALF_CELL = 0.6  # of the last spacing, which leaves room for cells of unequal size


def between_walls(name: str, axis: str, x: Array, a: float, b: float) -> slice:
    """The points of increasing `x` that are needed from `a` to `b`."""
    h = np.diff(x)
    if x[0] - a > _HALF_CELL * h[0] or b - x[-1] > _HALF_CELL * h[-1]:
        raise _uncovered(name, axis, x, a, b, "to within half a cell of each wall")
    start, stop = int(np.searchsorted(x, a)), int(np.searchsorted(x, b, "right"))
    few = stop - start < 2
    if few or x[start] - a > _HALF_CELL * h[start]:
        start = max(min(start - 1, len(x) - 2), 0)
    if few or b - x[stop - 1] > _HALF_CELL * h[stop - 2]:
        stop = min(max(stop + 1, start + 2), len(x))
    _refuse_gaps(name, axis, x, start, stop)
    return slice(start, stop)


def one_period(name: str, axis: str, x: Array, a: float, b: float) -> slice:
    """The points of increasing `x` that make one period, without a repeated end."""
    h, period = np.diff(x), b - a
    if x[0] + period - x[-1] > 1.5 * max(*h[:3], *h[-3:]):
        raise _uncovered(name, axis, x, a, b, "over a whole period")
    origin = max(x[0], min(a, x[-1] - period))
    start = min(int(np.searchsorted(x, origin - ROUNDING * h.min())), len(x) - 2)
    stop = int(np.searchsorted(x, x[start] + period))
    if stop - start > 1 and x[start] + period - x[stop - 1] < min(h[start], h[stop - 2]) / 4:
        stop -= 1
    if stop - start < 2:
        raise _uncovered(name, axis, x, a, b, "at two or more points of a period")
    spans = x[stop - 1] + 1.5 * max(h[start], h[stop - 2]) >= x[start] + period
    _refuse_gaps(name, axis, x, *((start, stop) if spans else (max(start - 1, 0), stop + 1)))
    return slice(start, stop)


def _uncovered(name: str, axis: str, x: Array, a: float, b: float, where: str) -> ValueError:
    return ValueError(
        f"{name} does not cover the domain: its {axis} runs from {x[0]:g} to {x[-1]:g}, but the "
        f"domain's from {a:g} to {b:g}. Give data {where}, in the units of the domain."
    )


def _refuse_gaps(name: str, axis: str, x: Array, start: int, stop: int) -> None:
    h = np.diff(x)
    nearby = np.delete(sliding_window_view(np.pad(h, 3), 7), 3, axis=1).max(axis=1)
    wide = np.flatnonzero(((h > GAP * nearby) & (nearby > 0))[start : stop - 1])
    if len(wide):
        k = start + wide[0]
        raise ValueError(
            f"{name} has a gap from {axis} = {x[k]:g} to {x[k + 1]:g}, where the points nearby are "
            f"at most {nearby[k]:g} apart. Add values there."
        )
