"""Spectral interpolation by fast Fourier transforms, of LANES lines of patches at once.

A line of real values is transformed as half as many complex ones. Each line has its own lane, so
its result does not depend on the others. NumPy's transforms take over twice as long at these sizes.
"""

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
from eqfree.exchange.kernels import SHIFT_A, SOURCE, TARGET_A, TARGET_B
from eqfree.validation import Array, Indices


@inlined
def _get(data: Any, k: int) -> Any:
    return load(data, 2 * LANES * k), load(data, 2 * LANES * k + LANES)


@inlined
def _put(data: Any, k: int, z: Any) -> None:
    store(data, 2 * LANES * k, z[0])
    store(data, 2 * LANES * k + LANES, z[1])


@inlined
def _times(w: Any, z: Any) -> Any:
    return add_scaled(scale(w[0], z[0]), -w[1], z[1]), add_scaled(scale(w[0], z[1]), w[1], z[0])


@inlined
def _add_times(total: Any, w: Any, z: Any) -> Any:
    real, imaginary = add_scaled(total[0], w[0], z[0]), add_scaled(total[1], w[0], z[1])
    return add_scaled(real, -w[1], z[1]), add_scaled(imaginary, w[1], z[0])


@inlined
def _sum_and_difference(a: Any, b: Any) -> Any:
    return (add(a[0], b[0]), add(a[1], b[1])), (subtract(a[0], b[0]), subtract(a[1], b[1]))


@jit
def _transform(radices: Indices, roots: Array, x: Any, y: Any) -> Any:
    """Stockham's passes, back and forth between two buffers. The first returned has the result."""
    count, s = len(roots), 1
    for r in radices:
        part = count // r
        for p in range(0, part, s):
            if r == 4:
                w1, w2 = (roots[p, 0], roots[p, 1]), (roots[2 * p, 0], roots[2 * p, 1])
                w3 = (roots[3 * p, 0], roots[3 * p, 1])
                for q in range(p, p + s):
                    a, b = _sum_and_difference(_get(x, q), _get(x, q + 2 * part))
                    c, d = _sum_and_difference(_get(x, q + part), _get(x, q + 3 * part))
                    (a, c), at = _sum_and_difference(a, c), q + 3 * p
                    _put(y, at, a)
                    _put(y, at + s, _times(w1, (add(b[0], d[1]), subtract(b[1], d[0]))))
                    _put(y, at + 2 * s, _times(w2, c))
                    _put(y, at + 3 * s, _times(w3, (subtract(b[0], d[1]), add(b[1], d[0]))))
                continue
            for j in range(r):
                for q in range(p, p + s):
                    turn = j * p
                    total = _times((roots[turn, 0], roots[turn, 1]), _get(x, q))
                    for k in range(1, r):
                        turn += j * part - count * (turn + j * part >= count)
                        w = (roots[turn, 0], roots[turn, 1])
                        total = _add_times(total, w, _get(x, q + k * part))
                    _put(y, q + (r - 1) * p + j * s, total)
        x, y, s = y, x, s * r
    return x, y


@inlined
def _copy(row: Any, buffer: Any, size: int, inner: int, lines: int, back: bool) -> None:
    """Between some lines of a row and a buffer. They are side by side, or else end to end."""
    if inner > 1:
        for j in range(size):
            if not back:
                store(buffer, j * LANES, load_parts(row, j * inner, LANES, 0, lines))
            elif lines == LANES:
                store(row, j * inner, load(buffer, j * LANES))
            else:
                store_part(row, j * inner, load(buffer, j * LANES), lines)
        return
    for k in range(lines):
        for j in range(size):
            if back:
                row[k * size + j] = buffer[j * LANES + k]
            else:
                buffer[j * LANES + k] = row[k * size + j]


@jit
def convolve(
    moves: Indices,
    radices: Indices,
    roots: Array,
    factors: Array,
    shape: tuple[int, int, int],
    buffers: Array,
    state: Array,
    work: Array,
) -> None:
    """Carry out the moves along the middle axis of `shape`, which is that of a row's patches.

    They write to rows of `work`. They read rows of `state`; or if numbered from −1 down, of `work`.
    What is transformed is the difference from a line's first value, and what comes back is the
    change from each source value. So constants are kept exactly, and rounding stays small.
    """
    (_, size, inner), batch = shape, shape[0] * shape[1] * shape[2]
    count, pitch, length = len(roots), work.shape[1], buffers.shape[1]
    given, free = pointer(buffers, 0), pointer(buffers, length)
    for m in range(len(moves)):
        row = moves[m, SOURCE]
        source, start = (state, row * state.shape[1]) if row >= 0 else (work, (-1 - row) * pitch)
        for first in range(0, batch, size * (inner if inner > 1 else LANES)):
            for at in range(first, first + inner, LANES):
                lines = min(LANES, first + inner - at if inner > 1 else (batch - at) // size)
                _copy(pointer(source, start + at), given, size, inner, lines, False)
                x, base = pointer(buffers, 2 * length), load(given, 0)
                for j in range(2 * count):
                    store(x, j * LANES, subtract(load(given, j * LANES * (j < size)), base))
                z, spare = _transform(radices, roots, x, pointer(buffers, 3 * length))
                for side in range(0, 2 + 2 * (moves[m, TARGET_A] != moves[m, TARGET_B]), 2):
                    f = factors[moves[m, SHIFT_A + side]]
                    for k in range(count):  # reversing the modes makes the next transform inverse
                        other = count - k if k else 0
                        real, imaginary = _get(z, other)
                        total = _times((f[k, 0], f[k, 1]), _get(z, k))
                        mirrored = (real, scale(-1.0, imaginary))
                        _put(spare, other, _add_times(total, (f[k, 2], f[k, 3]), mirrored))
                    y = _transform(radices, roots, spare, free)[0]
                    for j in range(0, size * LANES, LANES):
                        store(y, j, add(load(given, j), load(y, j)))
                    target = pointer(work, moves[m, TARGET_A + side] * pitch + at)
                    _copy(target, y, size, inner, lines, True)
