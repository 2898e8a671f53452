"""The whole spectrum of many patches, by wavenumber."""

import time

import numpy as np
from timing import duration, table

import eqfree as ef
from microsims import GinzburgLandau


def row(points):
    grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, 256, points, ratio=0.1)
    began = time.perf_counter()
    found = ef.spectrum(ef.PatchScheme(GinzburgLandau(0), grid))
    return f"256×{points}", f"{len(found.eigenvalues):,}", duration(time.perf_counter() - began)


def report(options):
    table("The whole spectrum", ["Size", "Eigenvalues", "Time"], map(row, [5, 7]))
