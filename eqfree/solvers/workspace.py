"""The state of a rate's run, and the operations on it that are not steps."""

import math
from typing import Any, cast

import numpy as np

from eqfree.compiled.buffers import aligned_zeros
from eqfree.errors import SimulationError
from eqfree.execution.tiles import spread_pitch
from eqfree.solvers import kernels as k
from eqfree.solvers.methods import NO_BURST
from eqfree.solvers.ranges import Ranges, last_digits
from eqfree.solvers.vector_kernels import combine
from eqfree.system.base import System, largest
from eqfree.system.clock import Clock
from eqfree.validation import Array

_GOLDEN = 0x9E3779B97F4A7C15
# Chebyshev's nodes between a tenth of the spectral radius and all of it
_SETTLING = 0.55 + 0.45 * np.cos(np.pi * (np.arange(4) + 0.5) / 4)


class Workspace:
    """The work matrix and the control vector that `kernels.march` moves forward."""

    def __init__(self, system: System, y: Array, clock: Clock, stages: int) -> None:
        self.clock, self.comm, self._count = clock, system.block.comm, max(k.ROWS, k.SLOPE + stages)
        self.hold(system, y)
        self.control = np.zeros(k.BRIEF + 1)
        self.control[[k.GROWTH, k.LAST_ERROR, k.LONGEST]] = 10, 1, clock.longest
        self.control[k.BRIEF] = 1e-6 * clock.span
        self.ranges = Ranges(self.y.reshape(system.shape), self.comm)

    def hold(self, system: System, y: Array) -> None:
        """Make the work matrix, with this state in it."""
        pitch = spread_pitch(y.size)
        if y.size > 2**12:  # keep any two rows at different places in a page of 512 values
            pitch += (168 - pitch) % 512
        self.system, self.work = system, aligned_zeros(self._count * pitch).reshape(-1, pitch)
        self.rows: Array = self.work[:, : y.size]
        self.y: Array = self.rows[k.STATE]
        self.y.reshape(y.shape)[...] = y

    def timed(self, compiled: Any = None) -> tuple[Any, ...]:
        """The system, as the kernels take it."""
        clock = self.clock
        times = clock.start, clock.earliest, clock.latest
        return compiled or self.system, len(self.y), *times, self.ranges.table

    @property
    def t(self) -> float:
        return float(self.control[k.TIME])

    def march(self, method: k.Method, stop: float, tries: int) -> bool:
        # Both loops take the same steps, and a short run is over before one could be compiled.
        ready = self.control[k.EVALUATIONS] > 2000 or cast(Any, k.compiled_march).overloads
        compiled = self.system.compiled() if ready else None
        march: Any = k.compiled_march if compiled else k.march
        return bool(march(self.timed(compiled), method, self.work, self.control, stop, tries))

    def slope(self, burst: Array, source: int, target: int) -> Array:
        k.slope(self.timed(), burst, self.work, self.control, self.t, source, target)
        return self.rows[target, :]

    def settle(self, rate: Array, radius: float) -> None:
        """Damp the fast modes that keep the state from having this rate. No time passes."""
        self.rows[k.SLOPE] = rate.reshape(-1)
        for share in _SETTLING:
            self.slope(NO_BURST, k.STATE, k.SLOPE + 1)
            rows = (k.SLOPE + 1, k.SLOPE)
            combine(self.work, k.STATE, k.STATE, rows, (1.0, -1.0), 1 / (share * radius))

    def defect(self, method: k.Method, step: float) -> float:
        return float(k.defect(self.timed(), method, self.work, self.control, step, k.STATE))

    def measure_noise(self) -> Array:
        """Find how much rounding the state changes each component's rate. Return the change."""
        y = self.y.reshape(self.system.shape)
        np.multiply(y, last_digits(y), out=self.rows[k.TRIAL].reshape(y.shape))
        change = self.slope(NO_BURST, k.TRIAL, k.SLOPE + 2)
        change -= self.slope(NO_BURST, k.STATE, k.SLOPE + 1)
        self.ranges.allow_for_rounding(self.ranges.largest(change))
        return change

    def expect(self, forcing: Array) -> None:
        """Set the least variation to assume, from how much the data will change the rates."""
        clock, radius = self.clock, self.spectral_radius(NO_BURST)
        gaps = np.diff(np.unique([*clock.stops, *np.subtract(clock.breaks, clock.start)]))
        shortest = min(gaps.min(initial=clock.span / 256), 1 / radius if radius else np.inf)
        self.ranges.table[k.FLOOR] = forcing * shortest

    def largest(self, values: Array) -> float:
        """The largest absolute value on any rank."""
        return float(self.comm.largest(largest(values)))

    def spectral_radius(self, burst: Array) -> float:
        """The largest |eigenvalue| after this burst, by power iteration, with a margin."""
        fields = self.system.shape[0]
        base, moved = self.slope(burst, k.STATE, k.SLOPE + 1), self.rows[k.TRIAL]
        v = self.rows[k.SLOPE + 2].reshape(fields, -1)
        sizes = np.maximum(1e-4 * self.ranges.variation, 1e-11 * self.ranges.size)
        scale = np.where(sizes > 0, sizes, 1e-9 * (sizes[sizes > 0].min(initial=1.0)))[:, None]
        numbers = self.system.block.index.astype(np.uint64)
        for row, values in enumerate(v.reshape(-1, len(numbers))):  # rough, however it is split
            mixed = (numbers * np.uint64(7919) + np.uint64(104729 * row + 1)) * np.uint64(_GOLDEN)
            values[:] = (mixed ^ mixed >> np.uint64(29)) * np.uint64(_GOLDEN) / 2.0**64 - 0.5
        estimates = []
        for _ in range(6 if len(burst) else 12):
            v *= scale / (self.largest(v) or 1.0)
            np.add(self.y, v.reshape(-1), out=moved)
            self.slope(burst, k.TRIAL, k.SLOPE + 2)
            v -= base.reshape(fields, -1)
            v /= scale
            estimates.append(self.largest(v))
        radius = 1.2 * math.sqrt(estimates[-1] * estimates[-2])  # a wave's estimates alternate
        return radius if math.isfinite(radius) else 0.0

    def culprit(self, method: k.Method) -> str:
        """Where the last trial step first left the finite numbers, or else changed fastest."""
        speed = np.abs(self.rows[k.SLOPE])
        claim = (-len(method.rows), float(speed.max()), self.system.locate(int(speed.argmax())))
        for stage, row in reversed(list(enumerate(method.rows))):
            if not math.isfinite(largest(self.rows[row])):
                first = int(np.argmin(np.isfinite(self.rows[row])))
                claim = (-stage, 0.0, self.system.locate(first))
        return str(max(map(tuple, self.comm.everyone(claim)))[2])


def check_rate(system: System, t: float, rate: Array) -> None:
    if not math.isfinite(largest(rate)):
        where = system.locate(int(np.argmin(np.isfinite(rate))))
        raise SimulationError(
            f"The rate is not finite at t = {t:.12g}, in {where}. "
            "Check the initial state, and the rate's divisions, roots and logarithms."
        )
