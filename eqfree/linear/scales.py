"""The size of each field, measured from the problem, so that its units and offset do not matter.

A difference needs a step that is long enough to stand clear of rounding, and short enough for the
function to be linear. Neither limit follows from the field's values, which may be zero or mostly an
offset. So the step is lengthened from a tiny one until the function plainly stops being linear.
"""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eqfree.linear.jacobian import STEPS, Map, power_of_two
from eqfree.validation import EPSILON, Array, Indices

SHORTEST, LONGEST = 2.0**-100, 2.0**100  # of the steps tried, about 1e±30
_CLEAN = 16 * EPSILON / STEPS[2]  # the relative error of a slope that needs no longer step


@dataclass(frozen=True, eq=False)
class Layout:
    """Which field each row of a state `(rows, batch)` belongs to. A field's rows are adjacent."""

    labels: Indices
    batch: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> "Layout":
        """For an array `(fields, *points, batch)`."""
        return cls(np.arange(shape[0]).repeat(math.prod(shape[1:-1])), shape[-1])

    @property
    def count(self) -> int:
        return int(self.labels[-1]) + 1

    @cached_property
    def _starts(self) -> Indices:
        return self.labels.searchsorted(np.arange(self.count)) * self.batch

    def highest(self, values: Array) -> Array:
        """The maximum of each field."""
        return np.maximum.reduceat(values.reshape(-1), self._starts)

    def largest(self, values: Array) -> Array:
        """The largest absolute value of each field."""
        return self.highest(np.abs(values))

    def variation(self, values: Array) -> Array:
        """The range of each field."""
        return self.highest(values) + self.highest(-values)

    def spread(self, by_field: Any) -> Array:
        """A flat state, from one value for each field."""
        return np.repeat(np.asarray(by_field, float)[self.labels], self.batch)

    def balanced(self, matrix: Any, sizes: Array) -> Array:
        """These sizes, with a field's raised until no other drives it faster than the fastest mode.

        With the fields in such units, the norm of a Jacobian is that of its physics alone.
        """
        if self.count > 1:
            entries, norms = matrix.tocoo(), np.zeros((self.count,) * 2)
            blocks = self.labels[entries.row // self.batch], self.labels[entries.col // self.batch]
            np.maximum.at(norms, blocks, np.nan_to_num(np.abs(entries.data), posinf=0))
            fastest = np.abs(np.linalg.eigvals(norms)).max()
            for _ in range(self.count if fastest else 0):
                sizes = np.maximum(sizes, (norms * sizes).max(axis=1) / fastest)
        return power_of_two(sizes)


def in_units(matrix: Any, units: Array) -> Any:
    """A Jacobian by columns, for the state divided by these units."""
    if units.min() == units.max():
        return matrix
    scaled = matrix.tocsc(copy=True)
    scaled.data *= np.repeat(units, np.diff(scaled.indptr)) / units[scaled.indices]
    return scaled


def tried(function: Map, z: Array) -> Array:
    """A function of a state that may be too wild for it; if so, NaN.

    A user's code may refuse such a state in any way, as by an assertion.
    """
    with np.errstate(all="ignore"), contextlib.suppress(Exception):
        return np.array(function(z)).reshape(-1)
    return np.full(z.size, np.nan)


def step_sizes(
    function: Map, z: Array, layout: Layout, results: Layout | None = None, quick: bool = False
) -> Array:
    """For each field, the size of which `STEPS` are the right shares.

    Args:
        function: What is to be differentiated.
        z: Where.
        layout: Of z.
        results: The layout of the function's result, if that is another.
        quick: Settle for a field's largest value, if two differences agree that it will do.
    """
    uneven = np.random.default_rng(0).uniform(0.5, 1, z.size)
    sizes, variation = layout.largest(z), layout.variation(z)
    for field, top in enumerate(sizes):
        direction = (uneven * layout.spread(np.arange(layout.count) == field)).reshape(z.shape)
        slopes = _Slopes(function, z, direction, top, variation[field], results or layout)
        enough = 1e-5 if variation[field] > top / 16 else 1e-9
        if not (quick and top and slopes.agree(float(power_of_two(top)) * STEPS[2], enough)):
            sizes[field] = slopes.best_step() / STEPS[2]
    return sizes


@dataclass
class _Slopes:
    """Central differences along one field, with this largest value and this range."""

    function: Map
    z: Array
    direction: Array
    top: float
    variation: float
    results: Layout

    def at(self, h: float) -> tuple[Array, Array]:
        """The slope, and the least rounding error of each field of it."""
        ahead, behind = (tried(self.function, self.z + s * self.direction) for s in (h, -h))
        with np.errstate(all="ignore"):
            if ahead.shape != behind.shape or not np.isfinite(ahead - behind).all():
                raise FloatingPointError
            slope = (ahead - behind) / (2 * h)
            size = self.results.largest(ahead) + self.results.largest(slope) * (self.top + h)
            return slope, EPSILON * size / h

    def agree(self, h: float, tolerance: float) -> bool:
        with contextlib.suppress(FloatingPointError):
            (short, _), (long, rounding) = self.at(h / 4), self.at(h)
            size, error = self.results.largest(long), self.results.largest(long - short) + rounding
            return bool(size.any() and (error <= tolerance * size)[size > 0].all())
        return True  # the function is not defined on both sides, so no step is better

    def best_step(self) -> float:
        """The step with the least error, short of where the function bends."""
        steps, errors, bends, irregular = self._climb()
        if not (errors < 0.1).any():  # there is no linear part to get right
            return self.top * STEPS[2] if self.top else SHORTEST ** (1 / 2)
        if not bends:
            clean = np.flatnonzero(errors > _CLEAN).max(initial=-1) + 1
            step = float(steps[clean if clean < len(steps) else errors.argmin()])
            # The rounding of an offset may have hidden a bend, so stay within the variation.
            hidden = irregular and 1e-9 * self.top < self.variation < self.top / 64
            return min(step, self.variation / 64) if hidden else step
        # Shorter steps yet may agree only because a term of the function is lost in rounding.
        best = len(errors) - 1
        while best and errors[best - 1] < 1.5 * errors[best] > _CLEAN / 256:
            best -= 1
        best += int(errors[best:].argmin())
        return float(steps[best if errors[best] < 1e-8 else errors.argmin()])

    def _climb(self) -> tuple[Array, Array, bool, bool]:
        """Ever longer steps; their relative errors; whether they end where the function bends; and
        whether its slope ever changed by more than rounding.

        Unlike rounding, a bend makes the error grow twice running; or if the function levels off,
        makes it fall exactly as 1/h. Rounding comes in whole units, so it may do that by chance.
        But then h times the change of slope, its gap, is no larger than at the shortest steps.
        """
        h = float(power_of_two(max(self.top * 2.0**-36, self.variation * 2.0**-24, SHORTEST)))
        steps, errors, changes = [], [], []
        linear = np.zeros(self.results.count, bool)  # which results have shown a linear part
        noise = np.zeros(self.results.count)  # the rounding that has been seen in each
        first, irregular = np.zeros(self.results.count), False  # the gaps of the two shortest steps
        with contextlib.suppress(FloatingPointError), np.errstate(all="ignore"):
            (before, _), stride = self.at(h), 4
            while h < max(LONGEST, self.top):
                slope, rounding = self.at(h * stride)
                rounding = np.maximum(rounding, noise / h * 2 / stride)
                change = self.results.largest(slope - before)
                shares = np.fmin((change + rounding) / self.results.largest(slope), 1)
                linear |= shares < 1e-2
                steps.append(h * stride / 4)
                errors.append(shares[linear].max() if linear.any() else 1.0)
                changes.append(change * (linear & (change > stride * rounding)))
                first = np.maximum(first, h * change * (len(changes) <= 2))
                risen = h * change > 4 * first * (1 + stride * h / (self.top or np.inf))
                irregular |= bool(changes[-1][risen].any())
                if len(changes) >= 3:
                    ratios = np.divide(changes[-2:], changes[-3:-1])
                    growing = ((ratios > 3) & (ratios < np.inf)).all(axis=0)
                    slack = 0.01 + 3 * rounding / change * (change > 30 * rounding)
                    level = (np.abs(4 * ratios - 1) < slack).all(axis=0)
                    if level.any() and not growing.any():
                        noisy = level & (~risen | self._is_noise(h * (slope - before), h))
                        noise, level = np.where(noisy, h * change, noise), level & ~noisy
                    if (bent := growing | level).any():
                        gaps = np.array(steps) * np.array(changes)[:, bent.argmax()]
                        end = np.flatnonzero(gaps < gaps[-1] / 4).max(initial=0) + 1
                        return np.array(steps[:end]), np.array(errors[:end]), True, True
                h, before, stride = h * stride, slope, 4
                if h > self.top and not changes[-1].any():  # hurry while there is little to learn
                    stride = 16 if _CLEAN / 256 < errors[-1] < 1 else 1024
        return np.array(steps), np.array(errors), False, irregular

    def _is_noise(self, gap: Array, h: float) -> Any:
        """For each result, whether h times the change of slope from h to 4h is only rounding.

        Rounding within the function can be far larger than its result suggests. It leaves gaps of
        one size but in ever new patterns, whereas a term that has levelled off keeps its pattern.
        """
        far = h * 2.0**12
        with contextlib.suppress(FloatingPointError):
            (short, rounding), (long, _) = self.at(far), self.at(4 * far)
            size, change = (self.results.largest(g) for g in (gap, far * (long - short) - gap))
            return (size / 4 + far * rounding < change) & (change < 16 * size)
        return np.zeros(self.results.count, bool)
