"""Groundwater seeps between two walls held at different levels: u_t = (u u_x)_x."""

import numpy as np

import eqfree as ef
from microsims import LatticePDE

grid = ef.PatchGrid([(0, 1)], patches=15, points=5, ratio=0.2, periodic=False)
walls = {"x-": ef.Dirichlet(1), "x+": ef.Dirichlet(0.4)}
scheme = ef.PatchScheme(LatticePDE("divergence(u*gradient(u))"), grid, boundary=walls)
run = scheme.simulate("0.4 + 0.6*(1 - x)^6", t_end=1, save_at=[0, 0.02, 0.06, 0.15, 0.3, 1])

steady = np.sqrt(1 - (1 - 0.4**2) * grid.centers[0])  # a uniform flux makes u² linear
error = np.abs(run.macro[-1, 0] - steady).max()
print(f"Largest difference from the steady parabola: {error:.1e}")
assert error < 1e-3
ax = run.plot()
ax.plot(grid.centers[0], steady, "k:", linewidth=1, label="steady state")
ax.legend()
ax.figure.savefig("porous_medium.png")
