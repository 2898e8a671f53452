"""Finding a patch's neighbours and parents among the few patches of a full lattice that exist.

A patch's *level* says how coarse a grid it belongs to: 0 for those that only the full lattice has,
and the top one for those of the user's grid. Its *parents* are the patches on either side of it
from which it can be interpolated. A patch that is needed but not simulated is a *ghost*.

Patches are held in a hash table, `(slots, numbers, used)`. A patch's *column* is its place in
`numbers`. `used` is the count so far, and then a flag that is set when the table has overflowed.
"""

from typing import Any

import numpy as np

from eqfree.compiled.jit import inlined, jit
from eqfree.validation import Array, Indices

# Rows of the table `axes`, which has a column for each of three axes: the number of patches; what
# one step adds to a patch's number; the level below which the spacing is halved no further; the
# first coarse patch; whether it is periodic; the coupling's order; and the number of parents.
COUNT, STRIDE, LAG, ORIGIN, WRAPS, ORDER, PARENTS = range(7)
# The weights of each axis begin with those for parents, by their number and the gap to be filled.
# Those for edges follow, by the patch's place in its stencil and the stencil's spacing.
MOST_NODES = 13
FOR_EDGES = MOST_NODES**2
KINDS = FOR_EDGES + 62 * MOST_NODES


@inlined
def _slot(slots: Any, numbers: Indices, number: int) -> Any:
    mask = np.uint64(len(slots) - 1)
    slot = (np.uint64(number) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & mask
    while slots[slot] and numbers[np.uint64(slots[slot] - 1)] != number:
        slot = (slot + np.uint64(1)) & mask
    return slot


@inlined
def _among(table: Any, number: int, count: int) -> bool:
    """Whether it is one of the first `count`."""
    return bool(0 < table[0][_slot(table[0], table[1], number)] <= count)


@inlined
def _column(table: Any, number: int) -> int:
    """It is added if it is new."""
    slots, numbers, used = table
    slot = _slot(slots, numbers, number)
    if not slots[slot]:
        if used[0] == len(numbers):
            used[1] = 1
            return 0
        numbers[used[0]] = number
        used[0] += 1
        slots[slot] = used[0]
    return int(np.int64(slots[slot]) - 1)


@inlined
def _place(axes: Indices, number: int) -> tuple[int, int, int]:
    i = np.int64(np.uint64(number) // np.uint64(axes[STRIDE, 0]))
    rest = number - i * axes[STRIDE, 0]
    j = np.int64(np.uint64(rest) // np.uint64(axes[STRIDE, 1]))
    return int(i), int(j), int(rest - j * axes[STRIDE, 1])


@inlined
def _level(axes: Indices, top: int, place: Any) -> tuple[int, int, int]:
    """Its level; the axis along which its parents lie; and how many axes would serve for that."""
    level, axis, odd = top, 0, 0
    for a in range(3):
        own, x = axes[LAG, a], place[a] - axes[ORIGIN, a]
        while own < top and not x & 1:
            own, x = own + 1, x >> 1
        if own < top and own <= level:
            level, axis, odd = own, a, odd + 1 if own == level else 1
    return level, axis, odd


@inlined
def _step(axes: Indices, place: Any, axis: int, by: int) -> int:
    """What moving along an axis adds to a patch's number; nothing, if a wall is in the way."""
    there, count = place[axis] + by, axes[COUNT, axis]
    if not 0 <= there < count:
        there = there % count if axes[WRAPS, axis] else place[axis]
    return int((there - place[axis]) * axes[STRIDE, axis])


@inlined
def _sides(axes: Indices, place: Any, axis: int, level: int, steps: int) -> tuple[int, int, int]:
    by = steps << max(level - axes[LAG, axis], 0)
    return 0, _step(axes, place, axis, -by), _step(axes, place, axis, by)


@inlined
def _around(axes: Indices, number: int, place: Any, level: int, steps: int, found: Any) -> int:
    """Put its neighbours on a level, diagonal ones too, into `found`, and return their count."""
    found[0], count = number, 1
    for axis in range(3):
        before = count
        for step in _sides(axes, place, axis, level, steps):
            for k in range(before if step else 0):
                found[count] = found[k] + step
                count += 1
    return count


@inlined
def _spare(margin: int, level: int) -> int:
    """A margin, in a level's own spacings. A few are needed on every level, to be of any use."""
    return max(margin >> level, min(margin, 3))


@jit
def insert(table: Any, numbers: Indices) -> None:
    for number in numbers:
        _column(table, number)


@jit
def levels_of(axes: Indices, top: int, numbers: Indices, levels: Indices) -> None:
    for k in range(len(numbers)):
        levels[k] = _level(axes, top, _place(axes, numbers[k]))[0]


@jit
def surround(
    axes: Indices, table: Any, seeds: Indices, levels: Indices, finest: int, margin: int, work: Any
) -> None:
    """Add the seeds, their neighbours on their own level and on the next finer, and `margin` more
    of the full lattice's patches all round. `work` is zeros, twice the table's length, and 27."""
    numbers, seen, queue, near = table[1], work[0], work[1], work[2]
    highest = finest
    for level in levels:
        highest = max(highest, level)
    for level in range(finest, highest + 1):
        done, last = 0, 0
        for k in range(len(seeds)):
            if levels[k] == level and level > finest:
                for n in range(_around(axes, seeds[k], _place(axes, seeds[k]), level, 1, near)):
                    _column(table, near[n])
            if max(levels[k] - 1, finest) == level:
                column = _column(table, seeds[k])
                if seen[column] != level + 1:
                    seen[column], queue[last], last = level + 1, column, last + 1
        for _ in range(1 + _spare(margin, level)):  # a breadth-first search
            first, done = done, last
            for k in range(first, done):
                number = numbers[queue[k]]
                for n in range(1, _around(axes, number, _place(axes, number), level, 1, near)):
                    column = _column(table, near[n])
                    if seen[column] != level + 1:
                        seen[column], queue[last], last = level + 1, column, last + 1
            if done == last or table[2][1]:
                break


@jit
def link(axes: Indices, top: int, table: Any, first: int, links: Any) -> None:
    """Find the parents of each patch from `first` on, and add those that are missing.

    `links` gets the parents' columns, the kind of their weights, and a rank: four times the level,
    plus 3 less the number of axes along which it lies between coarser patches. So parents outrank
    their child, and are on a coarser level exactly if its rank leaves a remainder of 2.
    """
    parents, kinds, ranks = links
    numbers, used, column = table[1], table[2], first
    while column < used[0] and not used[1]:
        number = numbers[column]
        place = _place(axes, number)
        level, axis, odd = _level(axes, top, place)
        size, shift = axes[PARENTS, axis] * (odd > 0), max(level - axes[LAG, axis], 0)
        gap = max(size // 2 - 1, 0)
        if odd and not axes[WRAPS, axis]:  # near a wall, the stencil slides inwards
            there, before = ((axes[COUNT, axis] - 1) >> (shift + 1)) + 1, place[axis] >> (shift + 1)
            size = min(size, there)
            gap = before - min(max(before - (size // 2 - 1), 0), there - size)
        for k in range(size):
            step = _step(axes, place, axis, (2 * (k - gap) - 1) << shift)
            parents[column, k] = _column(table, number + step)
        for k in range(size, parents.shape[1]):
            parents[column, k] = parents[column, 0] if size else column
        kinds[column], ranks[column] = axis * KINDS + size * MOST_NODES + gap, 4 * level + 3 - odd
        column += 1


@jit
def edge_stencils(axes: Indices, table: Any, ranks: Any, axis: int, rows: Any, picks: Any) -> int:
    """Say where each simulated patch's edges come from, along an axis, and return a count of rows.

    A patch that touches its neighbours picks their columns. Any other gets a row, of a kind of
    weights and the columns of a stencil at the spacing of its nearest neighbour, and picks −1 less
    that row's number.
    """
    count, kept, order = 0, picks.shape[1], axes[ORDER, axis]
    for column in range(kept):
        number = table[1][column]
        place, level = _place(axes, number), max(ranks[column] // 4, axes[LAG, axis])
        while level > axes[LAG, axis]:
            _, down, up = _sides(axes, place, axis, level - 1, 1)
            if not (down and _among(table, number + down, kept)) and not (
                up and _among(table, number + up, kept)
            ):
                break
            level -= 1
        shift, own = level - axes[LAG, axis], order // 2
        _, down, up = _sides(axes, place, axis, level, 1)
        if axes[COUNT, axis] == 1 or (not shift and down and up):
            picks[0, column] = _column(table, number + down)
            picks[1, column] = _column(table, number + up)
            continue
        if not axes[WRAPS, axis]:
            last = (axes[COUNT, axis] - 1) >> shift
            own = min(max(own, (place[axis] >> shift) - (last - order)), place[axis] >> shift)
        rows[count, 1] = axis * KINDS + FOR_EDGES + shift * MOST_NODES + own
        for k in range(rows.shape[1] - 2):  # its own comes first
            by = (k - 1 - own + (k > own)) << shift if 0 < k <= order else 0
            rows[count, 2 + k] = (
                _column(table, number + _step(axes, place, axis, by)) if by else column
            )
        picks[0, column] = picks[1, column] = -1 - count
        count += 1
    return count


@jit
def with_ghosts(links: Any, ghosts: Any, own: Any, picks: Any, needed: Any, rows: Any) -> int:
    """Write the rows for the ghosts that an axis needs, coarsest first, and then its `own` rows.

    Each begins with its target's column. Those of edges follow the ghosts', and `picks` is told.
    """
    parents, kinds, _ = links
    count, total = 0, len(needed)
    for e in range(len(own)):
        for k in range(2, own.shape[1]):
            needed[own[e, k]] = True
    for side in range(2):
        for column in range(picks.shape[1]):
            if picks[side, column] >= 0:
                needed[picks[side, column]] = True
            else:
                picks[side, column] = total - 1 - picks[side, column]
    for ghost in ghosts[::-1]:
        for k in range(parents.shape[1] if needed[ghost] else 0):
            needed[parents[ghost, k]] = True
    for ghost in ghosts:
        if needed[ghost]:
            rows[count, 0], rows[count, 1] = ghost, kinds[ghost]
            for k in range(parents.shape[1]):
                rows[count, 2 + k] = parents[ghost, k]
            count += 1
    for e in range(len(own)):
        for k in range(own.shape[1]):
            rows[count + e, k] = own[e, k] if k else total + e
    return count + len(own)


@jit
def exposed(
    axes: Indices, table: Any, ranks: Any, excess: Array, safe: Any, limits: Any, near: Any
) -> tuple[float, bool, bool]:
    """Look at the patches whose excess is over a limit, unless they are known to be `safe`.

    Returns the largest excess of one that lacks a neighbour; whether that is on the finest level;
    and whether any has less than a quarter of the margin left.
    """
    limit, finest, margin = limits
    worst, is_finest, crowded, kept = 0.0, False, False, len(excess)
    for column in range(kept):
        if excess[column] > limit and not safe[column]:
            number, level = table[1][column], ranks[column] // 4
            place, finer, whole = _place(axes, number), max(level - 1, finest), True
            for on in range(finer, level + 1):
                for n in range(1, _around(axes, number, place, on, 1, near)):
                    whole = whole and _among(table, near[n], kept)
            if not whole and excess[column] > worst:
                worst, is_finest = excess[column], level == finest
            for n in range(
                1, _around(axes, number, place, finer, 1 + (margin >> finer) // 4, near)
            ):
                whole = whole and _among(table, near[n], kept)
            safe[column], crowded = whole, crowded or not whole
    return worst, is_finest, crowded


@jit
def between_seeds(axes: Indices, table: Any, ranks: Any, is_seed: Any, found: Any) -> None:
    """Mark the other patches that have a seed of their own level close by on both sides."""
    for column in range(len(is_seed)):
        if not is_seed[column]:
            number, level = table[1][column], ranks[column] // 4
            place = _place(axes, number)
            for axis in range(3):
                sides = 0
                for steps in 2, 4:
                    for side, step in enumerate(_sides(axes, place, axis, level, steps)):
                        other = table[0][_slot(table[0], table[1], number + step)] if step else 0
                        if 0 < other <= len(is_seed) and is_seed[other - 1]:
                            sides |= side
                found[column] |= sides == 3
