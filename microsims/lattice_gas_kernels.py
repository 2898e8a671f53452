"""Kinetic Monte Carlo of a lattice gas, by null events: each attempt is accepted or rejected.

A site is a 64-bit word, with one bit for each copy of the lattice. A patch is a flat array of rows
of `width` sites, with a ring of empty sites around it, so that every site has four neighbours. A
chain is one column. Indices are unsigned, which spares numba a test for negative ones.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from microsims.checks import Array
from microsims.compiling import compiled

Words = NDArray[np.uint64]
Counts = NDArray[np.int64]

_ZERO, _ONE, _HALF = np.uint64(0), np.uint64(1), np.uint64(32)
_LOW, _ALL = np.uint64(2**32 - 1), np.uint64(2**64 - 1)
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


@compiled
def _draw(counter: Any) -> tuple[Any, Any]:
    """The SplitMix64 generator: its next state, and 64 random bits."""
    counter += _INCREMENT
    z = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return counter, z ^ (z >> np.uint64(31))


@compiled
def _ones(word: Any) -> Any:
    """The number of bits that are set. The compiler turns this into one instruction."""
    word -= (word >> _ONE) & np.uint64(0x5555555555555555)
    mask = np.uint64(0x3333333333333333)
    word = (word & mask) + ((word >> np.uint64(2)) & mask)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@compiled
def _by_neighbours(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The copies in which 0, 1, 2, 3 and 4 of these four sites are occupied."""
    odd, four = a ^ b ^ c ^ d, a & b & c & d
    two = (a & b) ^ (c & d) ^ ((a ^ b) & (c ^ d))
    return ~(a | b | c | d), odd & ~two, two & ~odd, two & odd, four


@compiled
def _heat_bath(classes: Any, chances: Any, copies: Any, counter: Any) -> tuple[Any, Any]:
    """A word whose bits are set independently, each with the chance of its class over 2⁶³.

    Each copy compares a random number with its chance, digit by digit, until they differ.
    """
    word, undecided, digit = _ZERO, copies, np.uint64(63)
    while undecided and digit:
        digit -= _ONE
        wanted = _ZERO
        for k in range(5):
            wanted |= classes[k] & (_ZERO - ((chances[k] >> digit) & _ONE))
        counter, decided = _draw(counter)
        word |= undecided & decided & wanted
        undecided &= ~decided
    return counter, word


@compiled
def _level(chance: Any, limits: Any) -> Any:
    """How many of four limits a random number reaches."""
    return (
        np.uint64(chance >= limits[0])
        + np.uint64(chance >= limits[1])
        + np.uint64(chance >= limits[2])
        + np.uint64(chance >= limits[3])
    )


@compiled
def attempt_events(
    lattices: Words,
    width: int,
    copies: int,
    events: NDArray[np.uint32],
    ends: Words,
    interior: NDArray[np.uint32],
    surface: NDArray[np.uint32],
    hops: Words,
    attractive: bool,
    reactions: Array,
    chances: Words,
    attempts: Counts,
    samples: int,
    seeds: Words,
    occupied: Counts,
    tallies: Counts,
    at_least: Words,
) -> None:
    """Advance each patch's lattice in place, and add to its counts, summed over the copies.

    Args:
        lattices: The sites, `(batch, sites)`.
        width: The length of a row.
        copies: The number of bits in use.
        events: A bond's lower site, the step to its upper site, and a reservoir site.
        ends: Where each kind of event ends: hops within the interior, other hops on the surface,
            hops to and from the reservoir, flips of the reservoir's other sites, and adsorption
            or desorption, which has no rows in `events`.
        interior: The interior sites.
        surface: The sites that adsorb and desorb.
        hops: The chances, over 2³², of a hop along +x, along −x and along y, `(3, 4)`. They rise
            with the number of the particle's other neighbours that are occupied, or that are
            empty if the interaction is attractive.
        attractive: Whether the interaction is negative.
        reactions: The chances of desorption with 0 to 4 neighbours, and then of adsorption.
        chances: The chances, over 2⁶³, that a reservoir site with 0 to 4 neighbours is occupied,
            `(batch, reservoir sites, 5)`, in the order of the events.
        attempts: The number of events to try in each patch.
        samples: How often to sample the sites, at equal intervals.
        seeds: A seed for each patch.
        occupied: How often each site was occupied when sampled, `(batch, sites)`.
        tallies: The net hops along x and along y; then, if they can desorb, how many interior
            particles had 0 to 4 neighbours when sampled, `(batch, 7)`.
        at_least: Five words to work in. Allocating arrays here would double the time to compile.
    """
    batch, size = lattices.shape
    row, used = np.uint64(width), _ALL >> np.uint64(64 - copies)
    counted, inner, bonds, flips, kinds = ends[0], ends[1], ends[2], ends[3], ends[4]
    invert = _ALL if attractive else _ZERO
    forward = hops[0, 0], hops[0, 1], hops[0, 2], hops[0, 3]
    backward = hops[1, 0], hops[1, 1], hops[1, 2], hops[1, 3]
    sideways = hops[2, 0], hops[2, 1], hops[2, 2], hops[2, 3]
    biased = forward[3] != backward[3]
    at_least[0], at_least[4] = _ALL, _ZERO

    for patch in range(batch):
        n, counter, along_x, along_both = lattices[patch], seeds[patch], 0, 0
        p = chances[patch]
        for sample in range(samples):
            for _ in range((attempts[patch] + sample) // samples):
                counter, bits = _draw(counter)
                event = ((bits >> _HALF) * kinds) >> _HALF
                if event >= flips:
                    counter, bits = _draw(counter)
                    i = np.uint64(surface[((bits >> _HALF) * np.uint64(len(surface))) >> _HALF])
                    bit = _ONE << (((bits & _LOW) * np.uint64(copies)) >> _HALF)
                    k = 5
                    if n[i] & bit:
                        k = _ones(n[i - _ONE] & bit) + _ones(n[i + _ONE] & bit)
                        k += _ones(n[i - row] & bit) + _ones(n[i + row] & bit)
                    counter, bits = _draw(counter)
                    if bits * 2.0**-64 < reactions[k]:
                        n[i] ^= bit
                    continue
                if event >= inner:
                    # A reservoir site is drawn afresh before a hop, so the flux cannot deplete it.
                    i, e = np.uint64(events[event, 2]), event - inner
                    counter, n[i] = _heat_bath(
                        _by_neighbours(n[i - _ONE], n[i + _ONE], n[i - row], n[i + row]),
                        (p[e, 0], p[e, 1], p[e, 2], p[e, 3], p[e, 4]),
                        used,
                        counter,
                    )
                    if event >= bonds:
                        continue

                i, step = np.uint64(events[event, 0]), np.uint64(events[event, 1])
                j, side = i + step, row + _ONE - step
                lower, upper = n[i], n[j]
                # In each copy, the other three neighbours of whichever site holds the particle.
                a = ((n[i - step] & lower) | (n[j + step] & ~lower)) ^ invert
                b = ((n[i - side] & lower) | (n[j - side] & ~lower)) ^ invert
                c = ((n[i + side] & lower) | (n[j + side] & ~lower)) ^ invert
                at_least[1], at_least[2], at_least[3] = a | b | c, a & b | c & (a | b), a & b & c
                up = down = _level(bits & _LOW, sideways)
                if biased and step == row:
                    up, down = _level(bits & _LOW, forward), _level(bits & _LOW, backward)
                rising, falling = lower & ~upper & at_least[up], upper & ~lower & at_least[down]
                n[i], n[j] = lower ^ (rising | falling), upper ^ (rising | falling)
                moved = (_ones(rising) - _ones(falling)) * (event < counted)
                along_both += moved
                along_x += moved * (step == row)

            for site in range(size):
                occupied[patch, site] += _ones(n[site])
            if reactions[0]:
                for site in range(len(interior)):
                    i = np.uint64(interior[site])
                    classes = _by_neighbours(n[i - _ONE], n[i + _ONE], n[i - row], n[i + row])
                    for k in range(5):
                        tallies[patch, 2 + k] += _ones(n[i] & classes[k])
        tallies[patch, 0] += along_x
        tallies[patch, 1] += along_both - along_x
