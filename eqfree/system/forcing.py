"""Finding where a system's data change in time, so that no adaptive step passes over a change.

The state is held still and the time is swept. A black box shows every pulse that lasts longer than
the distance between two samples.
"""

import collections
import itertools
import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.lib.stride_tricks import sliding_window_view

from eqfree.parallel.communicator import Communicator
from eqfree.system.clock import Clock
from eqfree.validation import EPSILON, Array

Signal = Callable[[float], Array]  # with a row for each component
# Sampling intervals in a run. A short max_step raises their number, up to the second.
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
        return np.asarray(comm.largest(np.abs(arrays).max(axis=2)))

    def sample(t: float) -> Array:
        try:
            return _finite(signal(clock.between_breaks(t)))
        except Exception:  # the run will meet it if it gets there, and keep what it has by then
            if comm.size > 1:
                raise
            return first

    first = _finite(signal(clock(0.0)))
    while elapsed < clock.span:
        cells = max(math.ceil((clock.limit - elapsed) / width), 4)
        t = clock.start + np.linspace(elapsed, clock.limit, cells + 1)
        noise = _rounding(sample, sizes, t)
        change, size, second, fourth = comm.largest(_differences(map(sample, t.tolist()), first))
        so_far = np.maximum(varies, np.maximum.accumulate(change))
        varies, late = so_far[-1], np.spacing(np.abs(t[4:, None])) * cells / (clock.limit - elapsed)
        # The fourth difference over the second is (cell / time scale)².
        seen = fourth[4:] > 64 * (EPSILON * size[2:-2] + late * so_far[4:]) + 16 * noise
        bend = np.maximum.reduce([second[2:-2], second[3:-1], second[4:]])
        squares = np.divide(bend, fourth[4:], out=np.full(seen.shape, np.inf), where=seen)
        scales = np.pad(np.sqrt(squares).min(axis=1), 3, constant_values=np.inf)
        reach = 2 * sliding_window_view(scales, 4).min(axis=1)  # of all that span each cell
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


def _finite(values: Array) -> Array:
    """A copy, with zero for whatever is not finite."""
    return np.where(np.isfinite(values), values, 0.0)


def _differences(samples: Iterable[Array], first: Array) -> Array:
    """Each component's largest change, value, and backward second and fourth differences.

    The shape is `(4, samples, components)`. A difference is zero until there are enough samples.
    """
    values, bends = collections.deque[Array](maxlen=3), collections.deque[Array](maxlen=3)
    work, found = np.zeros((4, *first.shape)), []
    for sample in samples:
        values.append(sample)
        work[0], work[1] = sample - first, sample
        if len(values) == 3:
            bends.append(values[0] - 2 * values[1] + sample)
            work[2] = bends[-1]
        if len(bends) == 3:
            work[3] = bends[0] - 2 * bends[1] + bends[2]
        found.append(np.abs(work, out=work).max(axis=2))
    return np.stack(found, axis=1)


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
