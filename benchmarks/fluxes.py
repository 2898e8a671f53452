"""Boxes that report a flux: the codes of examples/boxes against their full domains, and workers."""

import runpy
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from timing import duration, note, table, timed

import eqfree as ef

EXAMPLES = Path(__file__).parent.parent / "examples" / "boxes"
PLATE, MESHES, ELEMENTS, CELL_PATCHES = 1000, (16, 32, 48), 8, 9
CELLS, BOX_PATCHES, FULL_STEPS = 640, 7, 3
BURN, BUSY_PATCHES, BUSY_STEPS = 0.01, 32, 200


def example(name):
    return SimpleNamespace(**runpy.run_path(f"{EXAMPLES}/{name}.py"))


def cpu_timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - began


def unit_cell():
    code, rows = example("unit_cell"), []
    code.rate_on_patches(code.uniform, 4, CELL_PATCHES)  # imports
    for radius in code.uniform, code.graded:
        code.cell_problem.cache_clear()
        ours, fast = cpu_timed(code.rate_on_patches, radius, ELEMENTS, CELL_PATCHES)
        runs = [cpu_timed(code.rate_on_full_mesh, radius, ELEMENTS, n) for n in MESHES]
        rates, times = np.transpose(runs)
        slow = (times / np.square(MESHES)).min() * PLATE**2
        rows.append(
            [
                radius.__name__,
                f"{ours:.2f}",
                f"{rates[-1]:.2f}",
                duration(fast),
                ", ".join(map(duration, times)),
                duration(slow),
                f"{float(f'{slow / fast:.2g}'):,.0f}×",
            ]
        )
    sizes = ", ".join(f"{n}²" for n in MESHES)
    table(
        f"A scikit-fem unit cell on {CELL_PATCHES}×{CELL_PATCHES} patches",
        [
            "Discs",
            "Decay rate",
            f"On {MESHES[-1]}² cells",
            "Time",
            f"Full mesh of {sizes} cells",
            f"Scaled to {PLATE}²",
            "Cheaper by",
        ],
        rows,
    )
    note("The full mesh's least time per cell is scaled in proportion to the number of cells.")


def fipy():
    code = example("fipy_box")
    code.on_patches(code.AllBoxes(), CELLS, BOX_PATCHES)  # imports
    runs = {
        name: cpu_timed(code.on_patches, simulator(), CELLS, BOX_PATCHES)
        for name, simulator in [
            ("All boxes as one mesh", code.AllBoxes),
            ("One box at a time", code.OneBox),
        ]
    }
    t_end = runs["One box at a time"][0].t[-1]
    steps = round(t_end * CELLS**2 / code.STEP)
    full, slow = cpu_timed(code.on_full_domain, CELLS, FULL_STEPS, t_end)
    rows = [
        [
            name,
            steps,
            duration(fast),
            f"{slow / fast:.1f}×",
            f"{code.difference(run, full):.1e}",
        ]
        for name, (run, fast) in runs.items()
    ]
    table(
        f"FiPy on {BOX_PATCHES}×{BOX_PATCHES} patches, at steps of {code.STEP:,} dx²",
        ["Run", "Steps", "Time", "Faster by", "Difference"],
        [[f"Full domain, {CELLS}×{CELLS}", FULL_STEPS, duration(slow), "", ""], *rows],
    )


class Busy(ef.PerPatchSimulator):
    """Diffusion with a noisy flux, which keeps a core busy for `BURN` seconds in each step."""

    def time_step(self, patch):
        return 1e-3

    def lift(self, u, patch):
        return u

    def advance(self, u, edges, t, dt, patch):
        done = time.thread_time() + BURN
        while time.thread_time() < done:
            pass
        return edges.values + 1e-4 * patch.rng.normal(size=u.shape)

    def restrict(self, u, patch):
        return u

    def flux(self, u, patch):
        return -np.diff(u).mean(axis=1, keepdims=True) / patch.dx[0]


def workers():
    grid = ef.PatchGrid((0, 2 * np.pi), BUSY_PATCHES, points=5, ratio=0.1)
    scheme = ef.PatchScheme(Busy(), grid, ef.FluxCoupling())
    scheme.simulate("sin(x)", 1e-3, progress=False)  # imports
    (one, slow), (two, fast) = (
        timed(scheme.simulate, "sin(x)", BUSY_STEPS * 1e-3, seed=1, workers=n, progress=False)
        for n in (1, 2)
    )
    same = "yes" if np.array_equal(one.macro, two.macro) else "NO"
    table(
        f"Two workers, on {BUSY_PATCHES} boxes of {duration(BURN)} a step, for {BUSY_STEPS} steps",
        ["One worker", "Two workers", "Faster by", "Same bit for bit"],
        [[duration(slow), duration(fast), f"{slow / fast:.2f}×", same]],
    )
    note("These are wall times, and include starting the workers.")


def report(options):
    unit_cell()
    fipy()
    workers()
