"""The one compiled mechanism behind every coupling. `plan.py` writes its tables."""

from typing import Any

from eqfree.compiled.jit import inlined, jit
from eqfree.compiled.lane_kernels import (
    LANES,
    add,
    add_scaled,
    load,
    load_parts,
    pointer,
    scale,
    store,
    store_part,
    subtract,
)
from eqfree.validation import Array, Indices

GROUP = 4  # neighbours summed in one pass; wider stencils take several

# Along an axis, a row falls into rings of RING columns, whose ends join. A span is the columns
# START to STOP of each ring. From BASE on come the offsets to the base patch and its neighbours,
# none further than REACH. A later pass of a wide stencil ADDS to what the first one wrote.
AXIS, FIRST_MOVE, LAST_MOVE, RING, START, STOP, ADDS, REACH, BASE = range(9)
# A move reads the row SOURCE, and writes two rows, each with the weights for its own shift.
SOURCE, TARGET_A, SHIFT_A, TARGET_B, SHIFT_B = range(5)


@inlined
def _blend(start: Any, w: Any, base: Any, u: Any) -> Any:
    """Summing differences from the base patch keeps constants exactly, and holds rounding to
    half a unit, which a rate then magnifies by 1/dx²."""
    total = add_scaled(scale(w[0], subtract(u[0], base)), w[1], subtract(u[1], base))
    total = add_scaled(add_scaled(total, w[2], subtract(u[2], base)), w[3], subtract(u[3], base))
    return add(start, total)


@inlined
def _round_ring(source: Any, first: int, column: int, ring: int, count: int) -> Any:
    column += ring * (int(column < 0) - int(column >= ring))
    if count >= LANES and ring - column >= LANES:
        return load(source, first + column)
    return load_parts(source, first + column, ring - column, first + column - ring, count)


@inlined
def _store_some(target: Any, at: int, values: Any, count: int) -> None:
    """A masked store is several times slower than a whole one."""
    if count >= LANES:
        store(target, at, values)
    else:
        store_part(target, at, values, count)


@inlined
def move(
    span: Indices,
    rows: Indices,
    w: Array,
    source: Any,
    target: Any,
    pitch: int,
    columns: tuple[int, int, int],
) -> None:
    """One move, from the row at `source` into a matrix at `target` whose rows are `pitch` apart.

    `columns` is the first and last column of each ring to write, and the number of rings.
    """
    start, stop, rings = columns
    i, j, ring, adds = rows[SHIFT_A], rows[SHIFT_B], span[RING], span[ADDS] == 1
    a, b = (w[i, 0], w[i, 1], w[i, 2], w[i, 3]), (w[j, 0], w[j, 1], w[j, 2], w[j, 3])
    o0, o1, o2, o3, o4 = span[BASE], span[BASE + 1], span[BASE + 2], span[BASE + 3], span[BASE + 4]
    row_a, row_b = rows[TARGET_A] * pitch, rows[TARGET_B] * pitch
    # Whole vectors whose neighbours lie within the ring run from `low` to `high`.
    low = start + max(0, span[REACH] - start + LANES - 1) // LANES * LANES
    high = low + max(0, min(stop, ring - span[REACH]) - low) // LANES * LANES
    for first in range(0, rings * ring, ring):
        for c in range(first + low, first + high, LANES):
            base = load(source, c + o0)
            u = (
                load(source, c + o1),
                load(source, c + o2),
                load(source, c + o3),
                load(source, c + o4),
            )
            start_a = load(target, row_a + c) if adds else base
            store(target, row_a + c, _blend(start_a, a, base, u))
            if row_b != row_a:
                start_b = load(target, row_b + c) if adds else base
                store(target, row_b + c, _blend(start_b, b, base, u))
    c = high if low == start else start
    while c < stop:  # the vectors that reach round the ring, or are cut short
        n = stop - c
        for first in range(0, rings * ring, ring):
            base = _round_ring(source, first, c + o0, ring, n)
            u = (
                _round_ring(source, first, c + o1, ring, n),
                _round_ring(source, first, c + o2, ring, n),
                _round_ring(source, first, c + o3, ring, n),
                _round_ring(source, first, c + o4, ring, n),
            )
            at_a, at_b = row_a + first + c, row_b + first + c
            start_a = load_parts(target, at_a, LANES, 0, n) if adds else base
            _store_some(target, at_a, _blend(start_a, a, base, u), n)
            if row_b != row_a:
                start_b = load_parts(target, at_b, LANES, 0, n) if adds else base
                _store_some(target, at_b, _blend(start_b, b, base, u), n)
        c = high if c + LANES == low else c + LANES


@jit
def interpolate(spans: Indices, moves: Indices, weights: Array, work: Array) -> None:
    """Carry out every span's moves within the matrix `work`."""
    pitch = work.shape[1]
    for s in range(len(spans)):
        span = spans[s]
        columns = (span[START], span[STOP], pitch // span[RING])
        for m in range(span[FIRST_MOVE], span[LAST_MOVE]):
            source = pointer(work, moves[m, SOURCE] * pitch)
            move(span, moves[m], weights[s], source, pointer(work, 0), pitch, columns)


# A wall entry sets the row WALL_TARGET from the rows after it, in the patches that are listed from
# FIRST_PATCH to LAST_PATCH, and adds their forcing, which starts at FORCING.
FIRST_PATCH, LAST_PATCH, FORCING, WALL_TARGET = range(4)


@inlined
def impose_on_tile(walls: Any, tile: Any, low: int, high: int) -> None:
    """Set the wall points of the patches `low` to `high`.

    Rows from 0 up are in the state, and rows from −1 down in a scratch matrix that starts at `low`.
    """
    entries, weights, patches, forcing = walls
    state, batch, scratch, pitch = tile
    for e in range(len(entries)):
        entry = entries[e]
        k, last = entry[FIRST_PATCH], entry[LAST_PATCH]
        above = last
        while k < above:  # bisect for the first patch in the tile
            middle = (k + above) // 2
            k, above = (middle + 1, above) if patches[middle] < low else (k, middle)
        while k < last and patches[k] < high:
            patch, total = patches[k], forcing[entry[FORCING] + k - entry[FIRST_PATCH]]
            for term in range(weights.shape[1], -1, -1):
                row = entry[WALL_TARGET + term]
                data, at = (state, row * batch) if row >= 0 else (scratch, (-1 - row) * pitch - low)
                if term == 0:
                    data[at + patch] = total
                elif weights[e, term - 1] != 0:
                    total += weights[e, term - 1] * data[at + patch]
            k += 1


@jit
def impose(entries: Indices, weights: Array, patches: Indices, forcing: Array, u: Array) -> None:
    """Set the wall points within the matrix `u`."""
    batch = u.shape[1]
    tile = (pointer(u, 0), batch, pointer(u, 0), batch)
    impose_on_tile((entries, weights, patches, forcing), tile, batch - batch, batch)
