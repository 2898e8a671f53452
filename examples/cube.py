"""Heat leaves a cube through its cold faces, simulated on patches in 3D."""

import numpy as np

import eqfree as ef
from microsims import LatticePDE

grid = ef.PatchGrid([(0, np.pi)] * 3, patches=7, points=5, ratio=0.2, periodic=False)
scheme = ef.PatchScheme(LatticePDE("laplace(u)"), grid, boundary=ef.Dirichlet(0))
run = scheme.simulate("sin(x)*sin(y)*sin(z)", t_end=0.2)

x, y, z = np.ix_(*grid.centers)
exact = np.exp(-3 * 0.2) * np.sin(x) * np.sin(y) * np.sin(z)
error = np.abs(run.macro[-1, 0] - exact).max()
print(f"On {grid.coverage:.0%} of the cube, the largest error is {error:.1e}")
assert error < 2e-3
run.plot().figure.savefig("cube.png")
