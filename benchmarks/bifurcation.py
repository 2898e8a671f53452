"""A bifurcation diagram of a derived model, and the whole paper."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import duration, table

import eqfree as ef


def diagram(order):
    began = time.perf_counter()
    model = ef.slow_manifold("laplace(u) + alpha*(u - u^3)", dim=2, subgrid=None, order=order)

    def family(alpha):
        return model.on_grid([(0, np.pi)] * 2, 8, boundary="odd", parameters={"alpha": alpha})

    found = ef.bifurcation_diagram(family, (1, 30))
    what = f"8×8 to α = 30, O(γ^{order['gamma']}, α²): {len(found.branches)} branches"
    seconds = time.perf_counter() - began
    return f"{what}, {len(found.bifurcations)} bifurcations", duration(seconds)


def paper():
    script, began = Path(__file__).parent.parent / "examples/paper/redraw.py", time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, script], cwd=folder, check=True, capture_output=True)
    return "The whole paper", duration(time.perf_counter() - began)


def report(options):
    rows = [*(diagram({"gamma": q, "alpha": 2}) for q in (2, 3)), paper()]
    table("Bifurcation diagrams", ["Work", "Time"], rows)
