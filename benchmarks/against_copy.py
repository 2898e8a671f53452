"""One evaluation against a copy of the state, which is the limit that memory sets."""

from problem import COUPLINGS, SIZES, initial, make_scheme
from timing import best, duration, note, table


def row(patches, points, coupling):
    scheme = make_scheme(patches, points, coupling)
    y = scheme.initial_state(initial)
    ours, flat = best(lambda: scheme.rhs(0.0, y), y.copy, seconds=0.6)
    return f"{patches}×{points}", coupling, duration(ours), f"{ours / flat:.1f}×"


def report(options):
    table(
        "One evaluation against a copy",
        ["Size", "Coupling", "`rhs`", "Copies of the flat vector"],
        (row(*size, coupling) for size in SIZES for coupling in COUPLINGS),
    )
    note("One thread. The flat vector, which `rhs` takes, holds only the interior points.")
