"""The one compiled mechanism behind every coupling. `plan.py` writes its tables."""

from typing import Any

from eqfree.jit import inlined, jit
from eqfree.lane_kernels import LANES, add, add_scaled, load, scale, store, subtract
from eqfree.validation import Array, Indices

GROUP = 4  # neighbours summed in one pass; wider stencils take several

# A span covers REPEATS runs of LENGTH columns, STRIDE apart, from column START. From BASE on come
# the offsets to the base patch and to its neighbours. A later pass of a wide stencil ADDS.
AXIS, FIRST_MOVE, LAST_MOVE, START, LENGTH, REPEATS, STRIDE, ADDS, BASE = range(9)
# A move reads the row SOURCE, and writes two rows, each with the weights for its own shift.
SOURCE, TARGET_A, SHIFT_A, TARGET_B, SHIFT_B = range(5)


@inlined
def _weigh(w: Any, d: Any) -> Any:
    total = add_scaled(scale(w[0], d[0]), w[1], d[1])
    return add_scaled(add_scaled(total, w[2], d[2]), w[3], d[3])


def _blender(lanes: int) -> Any:
    def blend(job: Any, c: int) -> None:
        # Summing differences from the base patch keeps constants exactly, and holds rounding to
        # half a unit, which a rate then magnifies by 1/dx².
        source, read, target, at_a, at_b, a, b, adds = job
        base = load(source, read[0] + c, lanes)
        d = (
            subtract(load(source, read[1] + c, lanes), base),
            subtract(load(source, read[2] + c, lanes), base),
            subtract(load(source, read[3] + c, lanes), base),
            subtract(load(source, read[4] + c, lanes), base),
        )
        start_a = load(target, at_a + c, lanes) if adds else base
        start_b = load(target, at_b + c, lanes) if adds else base
        store(target, at_a + c, add(start_a, _weigh(a, d)))
        store(target, at_b + c, add(start_b, _weigh(b, d)))

    blend.__qualname__ += str(lanes)
    return inlined(blend)


_blend_one, _blend_many = _blender(1), _blender(LANES)


@inlined
def move(
    span: Indices,
    rows: Indices,
    weights: Array,
    source: Array,
    read: int,
    target: Array,
    write: int,
    pitch: int,
    length: int,
    repeats: int,
) -> None:
    """One move over one span, whose first column is at `read` in the source row, and at `write`
    in the first row of the target. The target's rows are `pitch` apart."""
    i, j, w, o = rows[SHIFT_A], rows[SHIFT_B], weights, BASE
    job = (
        source,
        (
            read + span[o],
            read + span[o + 1],
            read + span[o + 2],
            read + span[o + 3],
            read + span[o + 4],
        ),
        target,
        write + rows[TARGET_A] * pitch,
        write + rows[TARGET_B] * pitch,
        (w[i, 0], w[i, 1], w[i, 2], w[i, 3]),
        (w[j, 0], w[j, 1], w[j, 2], w[j, 3]),
        span[ADDS] == 1,
    )
    stride, whole = span[STRIDE], length - length % LANES
    if length == 1:
        for repeat in range(repeats):
            _blend_one(job, repeat * stride)
        return
    for repeat in range(repeats):
        for c in range(0, whole, LANES):
            _blend_many(job, repeat * stride + c)
        for c in range(whole, length):
            _blend_one(job, repeat * stride + c)


@jit
def interpolate(spans: Indices, moves: Indices, weights: Array, work: Array) -> None:
    """Carry out every span's moves within the matrix `work`."""
    pitch = work.shape[1]
    for s in range(len(spans)):
        span = spans[s]
        start, length, repeats = span[START], span[LENGTH], span[REPEATS]
        for m in range(span[FIRST_MOVE], span[LAST_MOVE]):
            read = moves[m, SOURCE] * pitch + start
            move(span, moves[m], weights[s], work, read, work, start, pitch, length, repeats)
