"""Sums and norms of the rows of a work matrix. Each row is a whole number of lanes long."""

from typing import Any

import numpy as np

from eqfree.compiled.jit import inlined, jit
from eqfree.compiled.lane_kernels import LANES, add, add_scaled, lane, load, pointer, scale, store
from eqfree.validation import Array


@inlined
def _sum(work: Array, rows: Any, weights: Any, i: int) -> Any:
    data, pitch = pointer(work, 0), work.shape[1]
    total = scale(weights[0], load(data, rows[0] * pitch + i))
    for k in range(1, len(rows)):
        total = add_scaled(total, weights[k], load(data, rows[k] * pitch + i))
    return total


@jit
def combine(work: Array, target: int, base: int, rows: Any, weights: Any, h: float) -> None:
    """work[target] = work[base] + h Σₖ weights[k] work[rows[k]]."""
    data, pitch = pointer(work, 0), work.shape[1]
    for i in range(0, pitch, LANES):
        change = scale(h, _sum(work, rows, weights, i))
        store(data, target * pitch + i, add(load(data, base * pitch + i), change))


@jit
def copy_row(work: Array, target: int, source: int) -> None:
    """work[target] = work[source]."""
    data, pitch = pointer(work, 0), work.shape[1]
    for i in range(0, pitch, LANES):
        store(data, target * pitch + i, load(data, source * pitch + i))


@jit
def error_norm(
    work: Array,
    old: int,
    new: int,
    rows: Any,
    weights: Any,
    h: float,
    rtol: float,
    atol: float,
) -> float:
    """The largest |h Σₖ weights[k] work[rows[k]]| / (atol + rtol |y|), or inf if any is NaN.

    |y| is the larger of the rows `old` and `new`.
    """
    data, pitch, largest = pointer(work, 0), work.shape[1], 0.0
    for i in range(0, pitch, LANES):
        error = scale(h, _sum(work, rows, weights, i))
        before, after = load(data, old * pitch + i), load(data, new * pitch + i)
        error = add_scaled(error, 0.0, after)  # 0 × inf is NaN, so no overflow hides in the scale
        for k in range(LANES):
            size, allowed = abs(lane(error, k)), max(abs(lane(before, k)), abs(lane(after, k)))
            allowed = atol + rtol * allowed
            if not size < 0.999 * largest * allowed:  # seldom true, which saves the division
                if np.isnan(size):
                    return np.inf
                largest = max(largest, size / allowed)
    return largest


@jit
def extremes(
    work: Array, new: int, rows: Any, weights: Any, h: float, size: int, found: Array
) -> None:
    """For each stretch of `size` values, put into a column of `found` the largest error, which is
    as in `error_norm`, and the largest values of −work[new] and of work[new]."""
    data, pitch = pointer(work, 0), work.shape[1]
    for c in range(found.shape[1]):
        first, last, largest, below, above = c * size, (c + 1) * size, 0.0, -np.inf, -np.inf
        for i in range(first // LANES * LANES, last, LANES):
            after = load(data, new * pitch + i)
            error = add_scaled(scale(h, _sum(work, rows, weights, i)), 0.0, after)
            for k in range(LANES):
                if first <= i + k < last:
                    size_here, value = abs(lane(error, k)), lane(after, k)
                    if not size_here <= largest:
                        largest = np.inf if np.isnan(size_here) else size_here
                    below, above = max(below, -value), max(above, value)
        found[0, c], found[1, c], found[2, c] = largest, below, above
