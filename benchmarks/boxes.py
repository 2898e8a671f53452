"""What the scheme itself costs for each box and step of a `PerPatchSimulator`."""

import numpy as np
from timing import best, duration, note, table

import eqfree as ef

STEPS = 100
CASES = [
    ("Edge values", 1, 64, ef.EdgeCoupling()),
    ("Edge values", 1, 1024, ef.EdgeCoupling()),
    ("Edge values", 2, 32, ef.EdgeCoupling()),
    ("Fluxes", 1, 1024, ef.FluxCoupling()),
]


class Idle(ef.PerPatchSimulator):
    """A box that does no work."""

    def __init__(self, ndim):
        self.nothing = np.zeros((1, ndim))

    def time_step(self, patch):
        return 1.0

    def lift(self, u, patch):
        return u

    def advance(self, u, edges, t, dt, patch):
        return u

    def restrict(self, u, patch):
        return u

    def flux(self, u, patch):
        return self.nothing


def row(name, ndim, patches, coupling):
    grid, box = ef.PatchGrid([(0, 1)] * ndim, patches, 7, ratio=0.1), Idle(ndim)
    scheme, boxes = ef.PatchScheme(box, grid, coupling), [np.ones(7)] * patches**ndim

    def steps(count):
        return lambda: scheme.simulate(1, count, method="direct", progress=False)

    def bare():
        for _ in range(STEPS):
            for u in boxes:
                box.restrict(box.advance(u, None, 0.0, 1.0, None), None)

    short, long, calls = best(steps(STEPS), steps(3 * STEPS), bare, seconds=3)
    each, calls = (long - short) / 2 / STEPS / len(boxes), calls / STEPS / len(boxes)
    size = "×".join([str(patches)] * ndim)
    return name, size, duration(each - calls), f"{each / calls:.0f}×"


def report(options):
    table(
        "The scheme's cost for each box and step",
        ["Coupling", "Boxes", "Cost", "Against the bare calls"],
        (row(*case) for case in CASES),
    )
    note(
        "The boxes have 7 points per axis, and do no work. The cost includes the coupling, but "
        "neither starting the run nor two calls to the box's own methods."
    )
