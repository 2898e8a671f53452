"""The time per patch, as the patches grow in number."""

import numpy as np
from problem import COUPLINGS, evaluation, make_scheme
from timing import best, duration, note, table

PATCHES = [100, 316, 1000]


def copying(patches):
    source = np.ones(patches**2 * 5**2)
    target = source.copy()
    return lambda: np.copyto(target, source)


def row(name, functions):
    times = best(*functions)
    each = [seconds / n**2 for seconds, n in zip(times, PATCHES, strict=True)]
    return name, *map(duration, each), f"{max(each[1:]) / each[0]:.2f}×"


def rows():
    for name in COUPLINGS:
        yield row(name, [evaluation(make_scheme(n, 7, name)) for n in PATCHES])
    yield row("a bare copy", map(copying, PATCHES))


def report(options):
    table(
        "Time per patch of one evaluation, on one thread",
        ["Coupling", *(f"{n**2:,} patches" for n in PATCHES), "Grows by"],
        rows(),
    )
    note("Only the smallest state fits in cache. The copy, into an existing array, shows the cost.")
