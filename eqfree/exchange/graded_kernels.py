"""Interpolating between patches of several levels. `tree.py` writes the tables."""

from typing import Any

import numpy as np

from eqfree.compiled.jit import inlined, jit
from eqfree.compiled.lane_kernels import pointer
from eqfree.validation import Array, Indices

# A move fills the row TARGET from the row SOURCE, on one SIDE along an AXIS.
SOURCE, TARGET, AXIS, SIDE = 0, 1, 2, 4
# Rows of the table of scales, which has a column for each field: its range; the least variation to
# assume where the state is unstable; the rounding error; and the values at which it is unstable.
RANGE, LEAST, ROUNDING, LOW, HIGH = range(5)
_USUAL = 6  # parents, at order 4
_LOCAL = 10  # an unstable patch's field counts as varying this much more than among its parents


@inlined
def _blend(values: Any, columns: Any, weights: Any, width: int) -> Any:
    """Summing differences from the first keeps constants exactly."""
    base, total = values[columns[0]], 0.0
    for k in range(1, width):
        total += weights[k] * (values[columns[k]] - base)
    return base + total


@inlined
def _blend_rows(values: Any, rows: Any, first: int, last: int, weights: Any, width: int) -> None:
    for e in range(first, last):
        row = pointer(rows, e * (width + 2))
        own = pointer(weights[0], (2 * row[1] + weights[1]) * width)
        values[row[0]] = _blend(values, pointer(rows, e * (width + 2) + 2), own, width)


@inlined
def fill_edges(moves: Indices, lists: Any, state: Any, scratch: Any, pitch: int) -> None:
    """A move's source is a row of the state from 0 up, or of the scratch matrix from −1 down. Its
    target is a row of the scratch matrix, from 0 up."""
    rows, bounds, weights, picks, buffer = lists
    batch, values = picks.shape[2], pointer(buffer, 0)
    for m in range(len(moves)):
        row, axis, side = moves[m, SOURCE], moves[m, AXIS], moves[m, SIDE]
        data, start = (state, row * batch) if row >= 0 else (scratch, (-1 - row) * pitch)
        for b in range(batch):
            values[b] = data[start + b]
        if weights.shape[2] == _USUAL:  # a constant, so that the sum is unrolled
            _blend_rows(values, rows, bounds[axis], bounds[axis + 1], (weights, side), _USUAL)
        else:
            width = weights.shape[2]
            _blend_rows(values, rows, bounds[axis], bounds[axis + 1], (weights, side), width)
        start, picked = moves[m, TARGET] * pitch, pointer(picks, (2 * axis + side) * batch)
        for b in range(batch):
            scratch[start + b] = values[picked[b]]


@jit
def interpolate(moves: Indices, lists: Any, work: Array) -> None:
    """Carry out the moves within the matrix `work`."""
    fill_edges(moves, lists, pointer(work, 0), pointer(work, 0), work.shape[1])


@jit
def predict(links: Any, weights: Array, columns: Indices, values: Array) -> None:
    """Interpolate these columns of each row from their parents, in this order."""
    parents, kinds, _ = links
    width = parents.shape[1]
    for row in range(len(values)):
        own = pointer(values, row * values.shape[1])
        for c in columns:
            own[c] = _blend(
                own, pointer(parents, c * width), pointer(weights, 2 * kinds[c] * width), width
            )


@inlined
def _excess(values: Array, column: Any, detail: float, spread: float, scales: Any) -> Any:
    table, row, tolerance, weight = scales
    size, unstable = table[RANGE, row], table[LEAST, row] < table[RANGE, row]
    for k in range(len(values) if unstable else 0):
        unstable = unstable and table[LOW, k] <= values[k, column] <= table[HIGH, k]
    size = min(max(_LOCAL * spread, table[LEAST, row]), size) if unstable else size
    rounding = table[ROUNDING, row] + (1e-15 if unstable else 1e-13) * abs(values[row, column])
    return max(abs(detail) - rounding, 0.0) * weight / (tolerance * size + 1e-300)


@jit
def details(
    links: Any, weights: Array, order: Indices, coarse: Any, values: Array, scales: Any, out: Any
) -> None:
    """Set each patch's excess: how far it is from what the next coarser level predicts, over what
    is allowed. A coarse patch is compared with its neighbours instead.

    `out` is the excess; how much each patch differs from those others; and room for predictions.
    """
    parents, kinds, ranks = links
    columns, neighbours, differences = coarse
    table, tolerance, by_level = scales
    excess, spreads, predicted = out
    width, kept = parents.shape[1], values.shape[1]
    for row in range(len(values)):
        own = pointer(values, row * kept)
        for c in order:
            given = own if ranks[c] % 4 == 2 else pointer(predicted, 0)
            near = pointer(parents, c * width)
            predicted[c] = _blend(given, near, pointer(weights, 2 * kinds[c] * width), width)
            if c < kept:
                spread = 0.0
                for k in range(width):
                    spread += abs(weights[kinds[c], 0, k] * (given[near[k]] - own[c]))
                limits = (table, row, tolerance, by_level[ranks[c] // 4])
                found = _excess(values, c, own[c] - predicted[c], spread, limits)
                excess[c] = max(excess[c], found)
                spreads[c] = max(spreads[c], spread / (table[RANGE, row] + 1e-300))
        for e in range(len(neighbours)):
            c, detail, spread = np.int64(columns[e % len(columns)]), 0.0, 0.0
            for k in range(width):
                term = differences[e, k] * (own[columns[neighbours[e, k]]] - own[c])
                detail, spread = detail + term, spread + abs(term)
            found = _excess(values, c, detail, spread, (table, row, tolerance, by_level[-1]))
            excess[c] = max(excess[c], found)
            spreads[c] = max(spreads[c], spread / (table[RANGE, row] + 1e-300))
