"""A step of `MonteCarlo`, against the random draws that it needs."""

import numba
import numpy as np
from timing import best, duration, note, table

import eqfree as ef
from microsims import MonteCarlo

# dimensions, patches per axis, points per axis, particles, alpha
CASES = [
    (1, 8, 7, 10_000, 1),
    (1, 64, 7, 10_000, 1),
    (1, 1024, 7, 100, 0),
    (1, 1024, 7, 10_000, 1),
    (2, 8, 7, 10_000, 1),
    (2, 32, 7, 10, 0),
    (2, 32, 7, 100, 1),
    (2, 32, 7, 10_000, 1),
]
DRAWS = 500_000  # sites times steps, in a run


@numba.njit
def draws(generator, counts, steps, moves, growth, particles):
    total = 0
    for _ in range(steps):
        for n in counts:
            if growth and n:
                total += generator.binomial(n, growth)
                if n > 2:
                    total += generator.binomial(n, growth * (n - 1) * (n - 2) / particles**2)
            left = n
            for move in range(moves):
                if left > 0:
                    left -= generator.binomial(left, 0.2 / (1 - 0.2 * move))
            total += left
    return total


def row(ndim, patches, points, particles, alpha):
    grid = ef.PatchGrid([(0, patches)] * ndim, patches, points, ratio=0.3)
    scheme, dt = ef.PatchScheme(MonteCarlo(particles, alpha), grid), 0.2 * grid.dx[0] ** 2
    sites, generator = (patches * (points - 2)) ** ndim, np.random.default_rng(0)
    count, counts = min(DRAWS // sites, 1000), generator.poisson(particles, sites)

    def steps(count):
        return lambda: scheme.simulate(1, count * dt, seed=0, method="direct", progress=False)

    def bare():
        draws(generator, counts, count, 2 * ndim, alpha * dt, particles)

    short, long, floor = best(steps(count), steps(3 * count), bare, seconds=3)
    ours, floor = (long - short) / 2 / count / sites, floor / count / sites
    size = f"{ndim}D, {patches}×{points}"
    return size, particles, alpha, duration(ours), duration(floor), f"{ours / floor:.2f}×"


def report(options):
    table(
        "`MonteCarlo`, for each interior site and step",
        ["Size", "Particles", "α", "eqfree", "Bare draws", "Ratio"],
        (row(*case) for case in CASES),
    )
    note(
        "A step includes the coupling. The bare draws are the same binomials, from one generator, "
        "in a plain numba loop."
    )
