"""The complex Ginzburg–Landau equation settles on one of its plane waves."""

import numpy as np

import eqfree as ef
from microsims import LatticePDE

b, c, k = 0.5, -0.8, 0.3
pde = LatticePDE("u + (1 + b*1j)*laplace(u) - (1 + c*1j)*abs(u)^2*u", {"b": b, "c": c})
grid = ef.PatchGrid((0, 4 * np.pi / k), patches=32, points=5, ratio=0.1)
scheme = ef.PatchScheme(pde, grid, ef.MidlineCoupling(order=6))
run = scheme.simulate(f"0.1*exp({k}j*x)", t_end=12, save_at=[0, 2, 11, 12])

amplitude, frequency = np.sqrt(1 - k**2), b * k**2 + c * (1 - k**2)
turn = np.angle(run.macro[-2] / run.macro[-1])
errors = np.abs(np.abs(run.macro[-1]) - amplitude).max(), np.abs(turn - frequency).max()
print("Errors in the amplitude and the frequency: {:.1e} and {:.1e}".format(*errors))
assert max(errors) < 1e-3
run.plot(part="real").figure.savefig("complex_ginzburg_landau.png")
