"""The problem that the sections share: 2D Ginzburg–Landau, coupled at order 4."""

import numpy as np

import eqfree as ef
from microsims import GinzburgLandau

ALPHA = 3.0
ORDER = 4
COUPLINGS = {"centre": ef.CenterCoupling(order=ORDER), "mid-line": ef.MidlineCoupling(order=ORDER)}
SIZES = [(8, 5), (32, 7), (128, 7), (64, 11), (1000, 7)]


def initial(x, y):
    return 0.5 * np.sin(x) * np.cos(y) + 0.2 * np.cos(2 * x + y)


def make_grid(patches, points, ratio=0.1):
    return ef.PatchGrid([(0, 2 * np.pi)] * 2, patches=patches, points=points, ratio=ratio)


def make_scheme(patches, points, coupling="mid-line", ratio=0.1, threads=1):
    grid = make_grid(patches, points, ratio)
    return ef.PatchScheme(GinzburgLandau(ALPHA), grid, COUPLINGS[coupling], threads=threads)


def evaluation(scheme):
    """A function that evaluates the right-hand side once, at the initial state."""
    y = scheme.initial_state(initial)
    return lambda: scheme.rhs(0.0, y)


def assert_same_rate(theirs, ours, grid):
    """Two rates may differ only by rounding, which goes as ε/dx²."""
    rounding = 100 * np.finfo(float).eps / min(grid.dx) ** 2
    np.testing.assert_allclose(theirs.ravel(), ours, rtol=0, atol=rounding)
