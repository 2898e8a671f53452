"""How the cost of spectral coupling grows with the number of patches."""

import functools

import numpy as np
from timing import best, duration, table

import eqfree as ef
from microsims import GinzburgLandau

SIZES = 12, 24, 48, 96, 100, 101, 256, 512, 1024


def evaluation(size, order):
    grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, size, 7, ratio=0.1)
    scheme = ef.PatchScheme(GinzburgLandau(3), grid, ef.MidlineCoupling(order), threads=1)
    return functools.partial(scheme.rhs, 0.0, scheme.initial_state("sin(x)*cos(y)"))


def rows():
    smallest = evaluation(SIZES[0], "spectral")
    for size in SIZES:
        least, *times = best(
            smallest, evaluation(size, "spectral"), evaluation(size, 4), seconds=0.5
        )
        spectral, local = np.divide(times, (5 * size) ** 2)
        growth = spectral / least * (5 * SIZES[0]) ** 2
        yield [f"{size}×7", duration(spectral), f"{growth:.1f}×", duration(local)]


def report(options):
    header = ["Size", "Spectral", f"Against {SIZES[0]}×7", "Order 4"]
    table("Spectral coupling: one evaluation, per site", header, rows())
