"""Coarse projective integration of a simulator that takes its own steps."""

import numpy as np
from problem import ALPHA, initial, make_grid
from timing import duration, note, table, timed

import eqfree as ef
from microsims import LatticeBoltzmann

PATCHES, POINTS, T_END = 8, 7, 0.25


def report(options):
    scheme = ef.PatchScheme(LatticeBoltzmann(ALPHA), make_grid(PATCHES, POINTS, ratio=0.01))
    scheme.simulate(initial, 1e-4, progress=False)  # compiles
    (direct, slow), (projective, fast) = (
        timed(scheme.simulate, initial, T_END, method=method, progress=False)
        for method in ("direct", "projective2")
    )
    many, few = direct.stats["evaluations"], projective.stats["evaluations"]
    difference = np.abs(projective.macro[-1] - direct.macro[-1]).max()
    table(
        f"Lattice Boltzmann at r = 0.01, on {PATCHES}×{POINTS}, to t = {T_END:g}",
        ["Method", "Lattice steps", "Time", "Fewer steps by", "Difference"],
        [
            ["direct", f"{many:,}", duration(slow), "", ""],
            [
                "projective2",
                f"{few:,}",
                duration(fast),
                f"{many / few:.0f}×",
                f"{difference:.1e}",
            ],
        ],
    )
    note("The difference is the largest at the patches' centres.")
