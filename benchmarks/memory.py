"""The peak memory of a run, measured in a process of its own."""

import json
import subprocess
import sys
from pathlib import Path

from problem import COUPLINGS, initial, make_scheme
from timing import note, table

PATCHES, POINTS = 1000, 7
LENGTH = 100  # in units of dx²: enough for a stiff method to take over
STATUS = Path("/proc/self/status")


def resident(key):
    """Bytes in memory. The peak that getrusage gives would include the parent's."""
    entries = dict(line.split(":", 1) for line in STATUS.read_text().splitlines())
    return 1024 * int(entries[key].split()[0])


def short_run(patches, coupling):
    scheme = make_scheme(patches, POINTS, coupling, threads=None)
    t_end = LENGTH * scheme.grid.dx[0] ** 2
    return scheme.simulate(initial, t_end, save_at=[t_end], progress=False)


def measure(patches, coupling):
    short_run(16, coupling)
    baseline = resident("VmRSS")
    run = short_run(patches, coupling)
    return {"peak": resident("VmHWM") - baseline, "saved": run.micro.nbytes, **run.stats}


def row(coupling):
    command = [sys.executable, __file__, str(PATCHES), coupling]
    found = json.loads(subprocess.check_output(command))
    peak, state = found["peak"], 8 * (PATCHES * (POINTS - 2)) ** 2
    copies = f"{peak / state:.1f}", f"{(peak - found['saved']) / state:.1f}"
    return coupling, found["method"], found["evaluations"], f"{peak / 1e6:,.0f} MB", *copies


def report(options):
    if not STATUS.exists():
        note("Peak memory is left out: it is measured only on Linux.")
        return
    table(
        f"Peak memory of `simulate`, on {PATCHES}×{POINTS}",
        ["Coupling", "Method", "Evaluations", "Peak", "Copies", "Less the saved result"],
        map(row, COUPLINGS),
    )
    note("Peak resident memory, above that after a tiny run, in copies of the flat vector.")


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), sys.argv[2])))
