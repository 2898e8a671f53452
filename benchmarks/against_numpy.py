"""One evaluation against the fastest of several NumPy patch schemes."""

from functools import partial

from numpy_scheme import variants
from problem import COUPLINGS, SIZES, assert_same_rate, initial, make_scheme
from timing import best, duration, note, table


def row(patches, points, coupling):
    scheme = make_scheme(patches, points, coupling)
    y = scheme.initial_state(initial)
    peers = [partial(rhs, y) for rhs in variants(scheme.grid, coupling)]
    for peer in peers:
        assert_same_rate(peer(), scheme.rhs(0.0, y), scheme.grid)
    ours, *others = best(lambda: scheme.rhs(0.0, y), *peers, seconds=0.6)
    theirs = min(others)
    return (
        f"{patches}×{points}",
        coupling,
        duration(ours),
        duration(theirs),
        f"{theirs / ours:.1f}×",
    )


def report(options):
    table(
        "One evaluation against NumPy",
        ["Size", "Coupling", "`rhs`", "NumPy", "Faster by"],
        (row(*size, coupling) for size in SIZES for coupling in COUPLINGS),
    )
    note(
        "One thread each. NumPy's time is the best of up to four versions, by slices or matrix "
        "products, each checked against `rhs`. They reuse their output; `rhs` makes a new array."
    )
