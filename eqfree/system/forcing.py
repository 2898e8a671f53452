"""Finding where a system's data change in time, so that no adaptive step passes over a change.

The state is held still and the time is swept. A black box shows every pulse that lasts longer than
the distance between two samples.
"""

import collections
import itertools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from eqfree.parallel.communicator import Communicator
from eqfree.system.clock import Clock
from eqfree.validation import EPSILON, Array

Signal = Callable[[float], Array]  # with a row for each component
CELLS, _MOST_CELLS = 257, 10_000


class _Watched(NDArrayOperatorsMixin):
    """A time that notes whether anything looks at it."""

    def __init__(self, t: float) -> None:
        self.t, self.used = t, False

    def __float__(self) -> float:
        self.used = True
        return self.t

    def __bool__(self) -> bool:
        return bool(float(self))

    def __repr__(self) -> str:
        return repr(float(self))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(float(self), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = (float(x) if isinstance(x, _Watched) else x for x in inputs)
        return getattr(ufunc, method)(*plain, **options)


def reads_time(function: Callable[[Any], object], t: float) -> bool:
    """Whether one call of a function uses its argument, keeps it, or fails without a real one."""
    watched = _Watched(t)
    holders = sys.getrefcount(watched)
    try:
        function(watched)
    except Exception:  # a fault of the function's own will show in the run
        return True
    return watched.used or sys.getrefcount(watched) > holders


def survey(signal: Signal, clock: Clock, comm: Communicator, dt: float | None = None) -> Array:
    """Add the signal's jumps to the clock's breaks, and stops wherever it changes quickly.

    Steps that have the fixed length `dt` get stops only where they would be too long.

    Returns:
        How much each component varies.
    """
    width = max(min(clock.span / CELLS, clock.longest), clock.span / _MOST_CELLS)
    jumps, stops, varies, elapsed = list[float](), list[float](), np.zeros(1), 0.0

    def sizes(*arrays: Array) -> Array:
        return np.asarray(comm.largest([np.abs(a).max(axis=1) for a in arrays]))

    def sample(t: float) -> Array:
        try:
            return np.nan_to_num(signal(clock.between_breaks(t)), posinf=0, neginf=0)
        except Exception:  # the run will meet it if it gets there, and keep what it has by then
            if comm.size > 1:
                raise
            return first

    first = np.nan_to_num(signal(clock(0.0)), posinf=0, neginf=0)
    while elapsed < clock.span:
        cells = max(math.ceil((clock.limit - elapsed) / width), 4)
        t = clock.start + np.linspace(elapsed, clock.limit, cells + 1)
        recent, reach = collections.deque[Array](maxlen=5), np.full(cells, np.inf)
        noise = _rounding(sample, sizes, t)
        for k, now in enumerate(t.tolist()):
            recent.append(sample(now))
            varies = np.maximum(varies, sizes(recent[-1] - first)[0])
            if k >= 4:  # the fourth difference over the second is (cell / time scale)²
                a, b, c, d, e = recent
                left, mid, right = a - 2 * b + c, b - 2 * c + d, c - 2 * d + e
                fourth, size, *second = sizes(left - 2 * mid + right, c, left, mid, right)
                late = np.spacing(abs(now)) * cells / (clock.limit - elapsed)
                seen = fourth > 64 * (EPSILON * size + late * varies) + 16 * noise
                scale = np.sqrt(np.max(second, axis=0)[seen] / fourth[seen]).min(initial=np.inf)
                reach[k - 4 : k] = np.minimum(reach[k - 4 : k], 2 * scale)
        for k in np.flatnonzero(reach < 4).tolist():
            jumps += _jump(sample, sizes, float(t[k]), float(t[k + 1]), clock)
        if dt:
            reach[reach * (t[1] - t[0]) > dt] = np.inf
        last = 0
        for k in range(1, cells):
            if k + 1 - last > reach[last : k + 1].min():
                stops.append(float(t[last := k]))
        within = [t for t in clock.stops if elapsed < t < clock.limit]  # those of typed pulses
        for stop in within[:: len(within) // 64 + 1]:
            varies = np.maximum(varies, sizes(sample(clock.start + stop) - first)[0])
        elapsed = clock.limit
        clock.enter(elapsed)
    clock.add(jumps, stops)
    return varies


def _rounding(sample: Signal, sizes: Any, t: Array) -> Array:
    """Each component's rounding error, which a rate magnifies by 1/dx².

    It is the second difference over so short a time that nothing else is left of that.
    """
    cell, bends = t[1] - t[0], []
    for start in t[[0, len(t) // 2, -2]] + 0.382 * cell:
        a, b, c = (sample(float(start + k * 1e-6 * cell)) for k in range(3))
        bends.append(a - 2 * b + c)
    return np.asarray(sizes(*bends).max(axis=0))


def _jump(sample: Signal, sizes: Any, a: float, b: float, clock: Clock) -> list[float]:
    """Halve a cell towards its largest second difference. Only at a jump does that not fade."""
    values, first = [sample(t) for t in (a, (a + b) / 2, b)], None
    while b - a > 4 * math.ulp(max(abs(clock.start), abs(b))) and b - a > 1e-18 * clock.span:
        ends = [(a, (a + b) / 2), ((a + b) / 2, b)]
        halves = [
            [u, sample(sum(end) / 2), v]
            for end, (u, v) in zip(ends, itertools.pairwise(values), strict=True)
        ]
        bends = sizes(*(u - 2 * middle + v for u, middle, v in halves))
        if first is None:
            first = np.maximum(bends.max(axis=0), 1e3 * EPSILON * sizes(values[1])[0]) + 1e-300
        shares = (bends / first).max(axis=1)
        if shares.max() < 0.1:
            return []
        (a, b), values = ends[shares.argmax()], halves[shares.argmax()]
    return [] if first is None else [(a + b) / 2]
