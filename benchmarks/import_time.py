"""The time to import eqfree, against numba, which it cannot do without."""

import compileall
import subprocess
import sys

from timing import best, duration, table

import eqfree


def importing(name):
    return lambda: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)


def report(options):
    compileall.compile_dir(eqfree.__path__[0], quiet=1)  # as installing does
    bare, numba, ours = best(*map(importing, ["sys", "numba", "eqfree"]), seconds=4)
    table(
        "Import",
        ["eqfree", "Against numba"],
        [[duration(ours - bare), f"{(ours - bare) / (numba - bare):.2f}×"]],
    )
