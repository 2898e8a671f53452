"""Hops, births and deaths of whole particles, on arrays of shape `(moves, sites, batch)`.

Each patch draws from its own generator, site by site, so the batch cannot change what it gets.
"""

import weakref
from typing import Any

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

import eqfree as ef
from microsims.checks import Array
from microsims.compiling import compiled
from microsims.links import Integers

# Handing numba a generator costs more than a small patch's step, so each batch's are handed over
# once. The list points at the generators' own states, and holds no state of its own.
_handed_over: weakref.WeakKeyDictionary[ef.Patches, tuple[Any, Any]] = weakref.WeakKeyDictionary()


def streams(patches: ef.Patches) -> Any:
    """`patches.rng`, in the form that the kernels take."""
    generators, typed = _handed_over.get(patches, (None, None))
    if generators is not patches.rng:
        typed = _list_of(patches.rng[0])
        for generator in patches.rng[1:]:
            _append(typed, generator)
        _handed_over[patches] = (patches.rng, typed)
    return typed


# The list's own methods would be compiled anew in every process; these two are cached.
@compiled
def _list_of(generator: Any) -> Any:
    typed = List()
    typed.append(generator)
    return typed


@compiled
def _append(typed: Any, generator: Any) -> None:
    typed.append(generator)


@compiled
def arrive(
    moves: Integers, incoming: Array, owed: Array, inside: NDArray[np.bool_], targets: Integers
) -> Integers:
    """The particles at each site once all have moved. `owed` is updated in place.

    What comes from an edge site is interpolated, and so is fractional, or even negative. A site
    takes the nearest whole number that it can, and is owed the rest.
    """
    kinds, sites, batch = moves.shape
    counts = np.zeros((sites, batch), dtype=np.int64)
    for q in range(kinds):
        for site in range(sites):
            target = targets[q, site]
            if target >= 0 and inside[site]:
                for b in range(batch):
                    counts[target, b] += moves[q, site, b]
            elif target >= 0:
                for b in range(batch):
                    owed[target, b] += incoming[q - 1, site, b]
    for site in range(sites):
        for b in range(batch):
            paid = max(np.int64(np.rint(owed[site, b])), -counts[site, b])
            counts[site, b] += paid
            owed[site, b] -= paid
    return counts


@compiled
def react(counts: Integers, growth: float, particles: int, generators: Any) -> bool:
    """Change n by growth·(n − n(n − 1)(n − 2)/K²) on average. False if a chance is above 1."""
    sites, batch = counts.shape
    single = abs(growth)
    for b in range(batch):
        generator = generators[b]
        for site in range(sites):
            n = counts[site, b]
            if n == 0:
                continue
            # Counting distinct triples makes the mean exactly u³ for Poisson-distributed counts.
            crowded = single * ((n - 1) / particles) * ((n - 2) / particles)
            if crowded > 1:
                return False
            change = generator.binomial(n, single)
            if n > 2:
                change -= generator.binomial(n, crowded)
            counts[site, b] += change if growth > 0 else -change
    return True


@compiled
def choose_moves(counts: Integers, chances: Array, generators: Any) -> Integers:
    """Share each site's particles among the moves: a multinomial, as a chain of binomials."""
    sites, batch = counts.shape
    moves = np.zeros((len(chances), sites, batch), dtype=np.int64)
    for b in range(batch):
        generator = generators[b]
        for site in range(sites):
            left, share = counts[site, b], 1.0
            for q in range(1, len(chances)):
                if left > 0:
                    moves[q, site, b] = generator.binomial(left, chances[q] / share)
                    left -= moves[q, site, b]
                    share -= chances[q]
            moves[0, site, b] = left
    return moves
