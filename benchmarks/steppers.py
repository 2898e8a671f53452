"""A lattice Boltzmann step on patches, against the same step on a full lattice of as many sites."""

import importlib.util
import time

import numba
import numpy as np
from timing import duration, note, table

import eqfree as ef
from microsims import LatticeBoltzmann, LatticeBoltzmannFlow

SIZES = 8, 32, 128
WEIGHTS = np.array([1 / 3, *[1 / 6] * 4])


@numba.njit
def plain_loop(f, g, steps, omega, growth):
    """Collide and stream on a periodic D2Q5 lattice, which has one layer of ghost sites."""
    n = f.shape[1] - 2
    for _ in range(steps):
        for i in range(1, n + 1):
            for j in range(1, n + 1):
                u = f[0, i, j] + f[1, i, j] + f[2, i, j] + f[3, i, j] + f[4, i, j]
                shared = u * (omega + growth * (1 - u * u)) / 6
                g[0, i, j] = (1 - omega) * f[0, i, j] + 2 * shared
                g[1, i + 1, j] = (1 - omega) * f[1, i, j] + shared
                g[2, i - 1, j] = (1 - omega) * f[2, i, j] + shared
                g[3, i, j + 1] = (1 - omega) * f[3, i, j] + shared
                g[4, i, j - 1] = (1 - omega) * f[4, i, j] + shared
        for k in range(1, n + 1):
            g[1, 1, k], g[2, n, k] = g[1, n + 1, k], g[2, 0, k]
            g[3, k, 1], g[4, k, n] = g[3, k, n + 1], g[4, k, 0]
        f, g = g, f


def plain(sites):
    f = WEIGHTS[:, None, None] * np.full((sites + 2, sites + 2), 0.5)
    return lambda steps, g=f.copy(): plain_loop(f, g, steps, 1.25, 1e-4)  # noqa: B008


def lbmpy_lattice(sites):
    import lbmpy

    config = lbmpy.LBMConfig(
        stencil=lbmpy.LBStencil("D2Q9"), relaxation_rate=1.25, compressible=True
    )
    flow = lbmpy.create_fully_periodic_flow(np.full((sites, sites, 2), 0.01), lbm_config=config)
    return flow.run


def patches(simulator, initial, size):
    grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, size, 7, ratio=0.1)
    scheme = ef.PatchScheme(simulator, grid, ef.MidlineCoupling(4), threads=1)
    dt = simulator.time_step(ef.Patches(grid))
    return lambda steps: scheme.simulate(initial, steps * dt, keep="macro")


def per_site(runs, sites):
    """The least time of a step at one site: that of a long run, less that of a short one."""
    short = max(20, 2_000_000 // sites**2)
    times = np.full((len(runs), 2), np.inf)
    for _ in range(4):
        for k, j in np.ndindex(times.shape):
            began = time.process_time()
            runs[k](short * (1 + 20 * j))
            times[k, j] = min(times[k, j], time.process_time() - began)
    return np.diff(times)[:, 0] / (20 * short * sites**2)


def rows(simulator, initial, peer):
    for size in SIZES:
        ours, theirs = per_site([patches(simulator, initial, size), peer(5 * size)], 5 * size)
        yield [f"{size}×7", duration(ours), duration(theirs), f"{ours / theirs:.1f}×"]


def report(options):
    found = rows(LatticeBoltzmann(3), "0.5 + 0.1*sin(x)*cos(y)", plain)
    table("A D2Q5 step, per interior site", ["Size", "Patches", "A numba loop", "Ratio"], found)
    if not importlib.util.find_spec("lbmpy"):
        note("Install lbmpy to compare D2Q9 with it.")
        return
    vortex = {"density": 1, "ux": "0.1*sin(x)*cos(y)", "uy": "-0.1*cos(x)*sin(y)"}
    found = rows(LatticeBoltzmannFlow(1.0), vortex, lbmpy_lattice)
    table("A D2Q9 step, per interior site", ["Size", "Patches", "lbmpy", "Ratio"], found)
