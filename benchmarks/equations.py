"""An equation typed as text against the same one written as a kernel."""

from problem import ALPHA, COUPLINGS, SIZES, assert_same_rate, evaluation, make_scheme
from timing import best, duration, note, table, timed

import eqfree as ef
from microsims import LatticePDE

TEXT = "laplace(u) + alpha*(u - u^3)"


def typed(grid, alpha=ALPHA):
    simulator = LatticePDE(TEXT, {"alpha": alpha})
    return evaluation(ef.PatchScheme(simulator, grid, COUPLINGS["mid-line"], threads=1))


def row(patches, points):
    scheme = make_scheme(patches, points)
    kernel, text = evaluation(scheme), typed(scheme.grid)
    assert_same_rate(text(), kernel(), scheme.grid)
    ours, bundled = best(text, kernel)
    ratio = f"{ours / bundled:.2f}×"
    return f"{patches}×{points}", duration(ours), duration(bundled), ratio


def report(options):
    scheme = make_scheme(*SIZES[0])
    evaluation(scheme)()  # loads numba and the kernels that both share
    first, again = (timed(lambda a=alpha: typed(scheme.grid, a)())[1] for alpha in (1.0, 2.0))
    table(
        "A typed equation against the bundled kernel",
        ["Size", "`LatticePDE`", "`GinzburgLandau`", "Ratio"],
        (row(*size) for size in SIZES),
    )
    note(
        f"One evaluation, one thread, mid-line coupling. The first takes {duration(first)}, "
        "with compilation or loading from disk; the first with a new parameter value takes "
        f"{duration(again)}."
    )
