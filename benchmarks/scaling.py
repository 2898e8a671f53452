"""The time per patch, as the patches grow in number."""

from problem import COUPLINGS, evaluation, make_scheme
from timing import best, duration, table

PATCHES = [100, 316, 1000]


def row(coupling):
    times = best(*(evaluation(make_scheme(n, 7, coupling)) for n in PATCHES))
    each = [seconds / n**2 for seconds, n in zip(times, PATCHES, strict=True)]
    return coupling, *map(duration, each), f"{max(each[1:]) / each[0]:.2f}×", "≤ 2×"


def report(options):
    table(
        "Time per patch of one evaluation, on one thread",
        ["Coupling", *(f"{n**2:,} patches" for n in PATCHES), "Grows by", "Target"],
        map(row, COUPLINGS),
    )
