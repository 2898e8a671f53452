"""Burgers' equation on patches, from a rate written in NumPy."""

import numpy as np

import eqfree as ef


class Burgers(ef.RateSimulator):
    def rate(self, t, u, patches):
        (dx,), left, mid, right = patches.dx, u[:, :-2], u[:, 1:-1], u[:, 2:]
        return (right - 2 * mid + left) / dx**2 - 30 * mid * (right - left) / (2 * dx)


grid = ef.PatchGrid([(0, 2 * np.pi)], patches=24, points=7, ratio=0.25)
scheme = ef.PatchScheme(Burgers(), grid)
run = scheme.simulate(lambda x: 0.3 * (1 + np.sin(x)), t_end=0.3, save_at=np.linspace(0, 0.3, 5))
print(run)
run.plot().figure.savefig("burgers.png")
