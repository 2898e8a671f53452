"""A steel rod is held at 1,200 K at one end, and radiates from the other."""

from scipy.optimize import brentq

import eqfree as ef
from microsims import LatticePDE

length, k, emitted = 0.1, 20.0, 0.8 * 5.67e-8
steel = LatticePDE({"T": "k/(rho*c)*laplace(T)"}, {"k": k, "rho": 7900, "c": 500})
grid = ef.PatchGrid((0, length), patches=9, points=5, ratio=0.2, periodic=False)
ends = {"x-": ef.Dirichlet(1200), "x+": ef.Neumann(f"-{emitted}*(T^4 - 300^4)/k")}
scheme = ef.PatchScheme(steel, grid, boundary=ends)
run = scheme.simulate(1200, t_end=8000, save_at=[0, 100, 400, 8000], method="BDF")

exact = brentq(lambda T: k * (1200 - T) / length - emitted * (T**4 - 300**4), 300, 1200)
print(f"The far end settles at {run.at(length)[0]:.2f} K; the balance gives {exact:.2f} K.")
assert abs(run.at(length)[0] - exact) < 0.05
run.plot().figure.savefig("radiating_rod.png")
