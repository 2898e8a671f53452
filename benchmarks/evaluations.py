"""The cost of a whole run as the patches shrink."""

import warnings

import numpy as np
from problem import COUPLINGS, initial, make_scheme
from timing import duration, note, table, timed

import eqfree as ef

RATIOS = [0.1, 0.01, 0.001, 0.0001]
SETTINGS = {"default": {}, "`rtol=1e-4`": {"rtol": 1e-4}}
SETTINGS['`rtol=1e-4`, `"BDF"`'] = {"rtol": 1e-4, "method": "BDF"}


def solve(scheme, **settings):
    with warnings.catch_warnings():
        # The smallest patches warn of rounding, whose effect is part of the error that we report.
        warnings.simplefilter("ignore", ef.SimulationWarning)
        return scheme.simulate(initial, 1.0, progress=False, **settings)


def rows(ratio, coupling):
    scheme = make_scheme(32, 7, coupling, ratio)
    # A tolerance far below the rounding in the rate only makes the steps tiny.
    rounding = np.finfo(float).eps / scheme.grid.dx[0] ** 2
    reference = solve(scheme, method="projective4", rtol=max(1e-8, rounding / 10))
    for name, settings in SETTINGS.items():
        run, seconds = timed(solve, scheme, **settings)
        error = np.abs(run.micro[-1] - reference.micro[-1]).max()
        cost = run.stats["method"], f"{run.stats['evaluations']:,}", duration(seconds)
        yield f"{ratio:g}", coupling, name, *cost, f"{error:.1e}"


def report(options):
    solve(make_scheme(8, 7))  # compiles the steppers
    table(
        "Evaluations to t = 1, on 32×7",
        ["r", "Coupling", "Options", "Method", "Evaluations", "Time", "Time error"],
        (row for ratio in RATIOS for coupling in COUPLINGS for row in rows(ratio, coupling)),
    )
    note(
        "The time error is the largest difference, at any point, from our own `projective4` at "
        "`rtol=1e-8`, or at a tenth of the rounding ε/dx² if that is more (5e-7 at r = 0.0001)."
    )
