"""The time to import eqfree, against numba, which it cannot do without."""

import subprocess
import sys

from timing import best, duration, table


def importing(name):
    return lambda: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)


def report(options):
    bare, numba, ours = best(*map(importing, ["sys", "numba", "eqfree"]), seconds=4)
    table(
        "Import",
        ["eqfree", "Against numba"],
        [[duration(ours - bare), f"{(ours - bare) / (numba - bare):.2f}×"]],
    )
