"""The Taylor–Green vortex by lattice Boltzmann, on patches that cover 4 % of the domain."""

import numpy as np

import eqfree as ef
from microsims import LatticeBoltzmannFlow

viscosity, speed = 0.05, 0.1
grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, patches=8, points=7, ratio=0.1)
scheme = ef.PatchScheme(LatticeBoltzmannFlow(viscosity, tau=0.8), grid)

# Without the pressure that balances it, the vortex would start by sending out sound.
sound = np.sqrt(3) * viscosity / ((0.8 - 0.5) * grid.dx[0])
vortex = {
    "density": lambda x, y: 1 + (speed / sound) ** 2 * (np.cos(2 * x) + np.cos(2 * y)) / 4,
    "ux": lambda x, y: speed * np.sin(x) * np.cos(y),
    "uy": lambda x, y: -speed * np.cos(x) * np.sin(y),
}
run = scheme.simulate(vortex, t_end=5)

start, end = (np.linalg.norm(fields[1:]) for fields in run.macro)
rate, exact = np.log(start / end) / run.t[-1], 2 * viscosity
print(f"Decay rate {rate:.6f}; Navier–Stokes gives {exact:.6f} ({rate / exact - 1:+.3%}).")
assert abs(rate / exact - 1) < 1e-3
