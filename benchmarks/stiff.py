"""A problem that is stiff at every scale: the default against explicit steps alone."""

import tempfile
import time

import numpy as np
from choice import attempt, deadline
from timing import duration, note, table

import eqfree as ef
from microsims import LatticePDE

PATIENCE = 12.0  # seconds for the explicit run
SIDES = {"Periodic": True, "Walls across x": (False, True), "Walls all round": False}


def initial(x, y):
    return 0.5 * np.cos(x) * np.cos(y) + 0.2 * np.cos(2 * x) + 0.1 * np.cos(y)


def cahn_hilliard(periodic):
    grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, 64, 7, ratio=0.2, periodic=periodic)
    walls = None if periodic is True else ef.Neumann(0)
    pde = LatticePDE("laplace(u^3 - u - 0.5*laplace(u))")
    return ef.PatchScheme(pde, grid, boundary=walls, threads=1)


def reached(scheme):
    """How far the best explicit method gets in the time allowed."""
    began = time.process_time()
    try:
        with deadline(PATIENCE):
            scheme.simulate(initial, 1, method="projective2", progress=False)
    except TimeoutError as late:
        return sum(late.run.stats["time_covered"].values()), time.process_time() - began
    return 1.0, time.process_time() - began


def rows():
    for name, periodic in SIDES.items():
        scheme = cahn_hilliard(periodic)
        scheme.simulate(initial, 1e-9, progress=False)  # compiles
        run, seconds = attempt((scheme, initial, 1))
        ours = run.stats["method"], f"{run.stats['evaluations']:,}", duration(seconds)
        if periodic is True:
            t, taken = reached(scheme)
            yield name, *ours, f"t = {t:.2g} after {duration(taken)}"
            with tempfile.TemporaryDirectory() as store:
                _, seconds = attempt((scheme, initial, 1), store=store)
            yield "Periodic, with a store", *ours[:2], duration(seconds), ""
        else:
            yield name, *ours, ""


def report(options):
    header = ["Sides", "Method", "Evaluations", "Time", '`"projective2"` reaches']
    table("Cahn–Hilliard to t = 1, on 64×7", header, rows())
    note("Times are CPU times. Evaluations include those for the Jacobian.")
