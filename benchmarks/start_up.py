"""A small run from the command line, against importing the libraries that it needs."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import best, duration, note, table, timed

import eqfree
import microsims

CASE = Path(__file__).parents[1] / "examples" / "cases" / "heated_rod.toml"


def report(options):
    for package in eqfree, microsims:
        compileall.compile_dir(package.__path__[0], quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as folder:

        def python(*words):
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            command = [sys.executable, *map(str, words)]
            subprocess.run(command, check=True, env=environment, stdout=subprocess.DEVNULL)

        def run():
            python("-m", "eqfree", "run", CASE, "--out", Path(folder, "rod.nc"), "--overwrite")

        _, cold = timed(run)
        floor, warm = best(lambda: python("-c", "import numba, xarray"), run, seconds=15)
    table(
        "`eqfree run examples/cases/heated_rod.toml`",
        ["Compiled code", "Time", "Against `import numba, xarray`"],
        [
            ["None yet", duration(cold), f"{cold / floor:.2f}×"],
            ["On disk", duration(warm), f"{warm / floor:.2f}×"],
        ],
    )
    note(f"Each time is that of a whole process. The two imports take {duration(floor)}.")
