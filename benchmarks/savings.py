"""For each kind of simulator, a whole run on patches against the same code on the full domain."""

import warnings

import numpy as np
from timing import duration, table, timed

import eqfree as ef
from microsims import GinzburgLandau, LatticeBoltzmann, MonteCarlo

SIZES, T_END, ALPHA = (64, 128, 256, 512), 0.25, 3
START = {1: "0.6 + 0.3*sin(x)", 2: "0.6 + 0.3*sin(x)*cos(y)"}


def rate(u, dx):
    inside = u[:, 1:-1, 1:-1]
    around = u[:, 2:, 1:-1] + u[:, :-2, 1:-1] + u[:, 1:-1, 2:] + u[:, 1:-1, :-2]
    return (around - 4 * inside) / dx**2 + ALPHA * inside * (1 - inside * inside)


class InNumPy(ef.RateSimulator):
    def rate(self, t, u, patches):
        return rate(u, patches.dx[0])


class Box(ef.PerPatchSimulator):
    def time_step(self, patch):
        return 0.2 * patch.dx[0] ** 2

    def lift(self, u, patch):
        return u

    def advance(self, state, edges, t, dt, patch):
        state[:, 1:-1, 1:-1] += dt * rate(edges.values, patch.dx[0])
        return state

    def restrict(self, state, patch):
        return state


TOLERANCE, LEAPS = {"rtol": 1e-4}, {"method": "projective2", "rtol": 1e-3}
# The simulator, its dimension, the width of the full domain's tiles, and the two runs' options.
KINDS = {
    "A compiled rate": (GinzburgLandau(ALPHA), 2, 16, TOLERANCE, TOLERANCE),
    "A NumPy rate": (InNumPy(), 2, None, TOLERANCE, TOLERANCE),
    "A compiled step: lattice Boltzmann": (LatticeBoltzmann(ALPHA), 2, 16, {}, LEAPS),
    "A NumPy step, box by box": (Box(), 2, None, {}, LEAPS),
    "Monte Carlo, in 1D": (MonteCarlo(10**8, ALPHA), 1, None, {"seed": 1}, {"seed": 1}),
}


def run(simulator, ndim, sites, patches, points, order, options):
    grid = ef.PatchGrid([(0, 2 * np.pi)] * ndim, patches, points, dx=2 * np.pi / sites)
    scheme = ef.PatchScheme(simulator, grid, ef.EdgeCoupling(order), threads=1)
    tries = [timed(scheme.simulate, START[ndim], T_END, **options)]
    while len(tries) < 3 and tries[-1][1] < 3:
        tries.append(timed(scheme.simulate, START[ndim], T_END, **options))
    return min(tries, key=lambda pair: pair[1])


def row(name, simulator, ndim, tile, whole, gapped):
    cells, errors = [], []
    for sites in SIZES:
        width = tile or sites
        with warnings.catch_warnings():  # tiles that touch resolve everything
            warnings.simplefilter("ignore", ef.SimulationWarning)
            full, slow = run(simulator, ndim, sites, sites // width, width + 2, 2, whole)
            ours, quick = run(simulator, ndim, sites, 12, 5, 6, gapped)
        errors.append(np.abs(ours.macro[-1] - full.at(*np.ix_(*ours.grid.centers))).max())
        cells.append(f"{float(f'{slow / quick:.2g}'):g}×")
    return [name, *cells, duration(slow), f"{max(errors):.0e}"]


def report(options):
    header = ["Simulator", *map(str, SIZES), f"Full domain at {SIZES[-1]}", "Largest error"]
    rows = (row(name, *kind) for name, kind in KINDS.items())
    table("Faster than the full domain, by its sites along each axis", header, rows)
