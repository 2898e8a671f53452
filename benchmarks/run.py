"""Print the tables of docs/performance.md."""

import subprocess
import sys

import numpy as np
from timing import best, duration, table

import eqfree as ef
from microsims import GinzburgLandau


def rate(coupling):
    grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, patches=32, points=7, ratio=0.1)
    scheme = ef.PatchScheme(GinzburgLandau(3), grid, coupling)
    y = scheme.initial_state(lambda x, y: np.sin(x) * np.cos(y))
    ours, copy = best(lambda: scheme.rhs(0, y), y.copy)
    return coupling, duration(ours), f"{ours / copy:.1f}×"


def importing(name):
    return lambda: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)


table(
    "One evaluation",
    ["Coupling", "rhs", "Copies"],
    map(rate, [ef.CenterCoupling(), ef.MidlineCoupling()]),
)
bare, numba, ours = best(*map(importing, ["sys", "numba", "eqfree"]), seconds=4)
table(
    "Import",
    ["eqfree", "Against numba"],
    [[duration(ours - bare), f"{(ours - bare) / (numba - bare):.2f}×"]],
)
