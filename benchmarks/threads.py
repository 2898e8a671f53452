"""What a second thread gains on large work, and what the default costs on a busy machine."""

import contextlib
import math
import os
import subprocess
import sys

from problem import COUPLINGS, evaluation, make_grid, make_scheme
from timing import best, duration, table

import eqfree as ef

LARGE, COSTLY = 1000, 128
SMALL = [(8, 5), (32, 7), (128, 7)]


def costly_rate(t, u, x, dx, parameters):
    c = u[0, 0, 0]
    around = u[0, -1, 0] + u[0, 1, 0] + u[0, 0, -1] + u[0, 0, 1]
    return (around - 4 * c) / dx[0] ** 2 + math.sin(c) * math.exp(-c * c) + math.tanh(c)


class Costly(ef.StencilSimulator):
    """Diffusion, with a reaction that takes far longer to compute than to load."""

    def stencil(self, ndim):
        return ef.Stencil(costly_rate, corners=False)


@contextlib.contextmanager
def other_cores_busy():
    spin = [sys.executable, "-c", "print(flush=True)\nwhile True: pass"]
    with contextlib.ExitStack() as stack:
        for _ in range(max(1, os.cpu_count() - 1)):
            process = stack.enter_context(subprocess.Popen(spin, stdout=subprocess.PIPE))
            stack.callback(process.kill)
            process.stdout.readline()
        yield


def row(name, schemes, calls=1):
    def repeated(evaluate):
        def run():
            for _ in range(calls):
                evaluate()

        return run

    one, more = best(*(repeated(evaluation(scheme)) for scheme in schemes))
    return name, duration(one / calls), duration(more / calls), f"{one / more:.2f}×"


def report(options):
    large = {
        f"{LARGE}×7, {name}": [make_scheme(LARGE, 7, name, threads=n) for n in (1, 2)]
        for name in COUPLINGS
    }
    large[f"{COSTLY}×7, compute-bound"] = [
        ef.PatchScheme(Costly(), make_grid(COSTLY, 7), threads=n) for n in (1, 2)
    ]
    table(
        "Two threads",
        ["Problem", "One thread", "Two threads", "Faster by"],
        (row(name, schemes) for name, schemes in large.items()),
    )
    small = {f"{n}×{m}": [make_scheme(n, m, threads=k) for k in (1, None)] for n, m in SMALL}
    with other_cores_busy():
        # Timing many calls together counts the waits for a core, which the best call would miss.
        table(
            "Small problems, with the other cores busy",
            ["Size", "One thread", "Default threads", "Faster by"],
            (row(name, schemes, calls=200) for name, schemes in small.items()),
        )
