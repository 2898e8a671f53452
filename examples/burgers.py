"""Burgers' equation on patches, from a rate written in NumPy."""

import numpy as np

import eqfree as ef


class Burgers(ef.RateSimulator):
    def rate(self, t, u, patches):
        (dx,), left, mid, right = patches.dx, u[:, :-2], u[:, 1:-1], u[:, 2:]
        return (right - 2 * mid + left) / dx**2 - 30 * mid * (right - left) / (2 * dx)


def exact(x, t):
    """The Cole-Hopf solution, as a weighted mean over starting points."""
    start = np.linspace(-20, 20, 4001)[:, None]
    travel = x - 9 * t - start
    weights = np.exp(4.5 * np.cos(start) - travel**2 / (4 * t))
    return (9 + (weights * travel / t).sum(axis=0) / weights.sum(axis=0)) / 30


grid = ef.PatchGrid([(0, 2 * np.pi)], patches=40, points=7, ratio=0.25)
scheme = ef.PatchScheme(Burgers(), grid, ef.MidlineCoupling(order=6))
run = scheme.simulate(lambda x: 0.3 * (1 + np.sin(x)), t_end=0.3, save_at=np.linspace(0, 0.3, 5))

error = np.abs(run.macro[-1, 0] - exact(grid.centers[0], 0.3)).max()
print(f"Largest difference from the Cole-Hopf solution: {error:.1e}")
assert error < 0.006  # 1 % of the wave's height
run.plot().figure.savefig("burgers.png")
