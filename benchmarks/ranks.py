"""Two MPI ranks against one. Run as a script, it is one of those ranks."""

import json
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from timing import duration, table

import eqfree as ef
from microsims import GinzburgLandau, MonteCarlo


def work(name, comm):
    """Seconds, and this rank's peak memory in bytes above that of a tiny run."""

    def run(patches):
        if name != "memory":
            grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, patches, int(name), ratio=0.2)
            scheme, steps = ef.PatchScheme(MonteCarlo(10_000, 3), grid), 1400 / (int(name) - 2) ** 2
        else:
            grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, patches, 7, ratio=0.1)
            scheme, steps = ef.PatchScheme(GinzburgLandau(3), grid, threads=1), 1
        options = {"seed": 0, "comm": comm, "keep": "macro"}
        return scheme.simulate("1 + sin(x)*cos(y)/2", steps * grid.dx[0] ** 2, **options)

    run(8)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = run(1000 if name == "memory" else 32).stats["seconds"]
    return seconds, 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)


def launch(name, ranks):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, __file__, name]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def report(options):
    rows = []
    for points in "7", "15":
        one, two = np.min(
            [[launch(points, ranks)[0] for ranks in (1, 2)] for _ in range(3)], axis=0
        )
        times = duration(one), duration(two), f"{one / two:.2f}× faster"
        rows.append([f"Time, Monte Carlo on 32×{points}", *times])
    one, two = (launch("memory", ranks)[1] for ranks in (1, 2))
    rows.append(
        [
            "Peak memory of a rank, 1000×7",
            f"{one / 1e6:,.0f} MB",
            f"{two / 1e6:,.0f} MB",
            f"{two / one:.0%}",
        ]
    )
    table("Two MPI ranks", ["", "One rank", "Two ranks", "Ratio"], rows)


if __name__ == "__main__":
    from mpi4py import MPI

    found = np.array(work(sys.argv[1], MPI.COMM_WORLD))
    MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found.tolist()))
