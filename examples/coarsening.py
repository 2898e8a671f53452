"""Ginzburg–Landau domains of ±1 coarsen, and the patches follow their walls."""

import matplotlib.pyplot as plt
import numpy as np

import eqfree as ef
from microsims import GinzburgLandau

# The last is a lone disc, and the others overlap one another.
DROPS = [(95, 110, 22), (130, 128, 26), (160, 100, 18), (120, 290, 14), (395, 125, 24)]
DROPS += [(360, 150, 17), (130, 400, 19), (160, 385, 16), (380, 380, 34)]


def drops(x, y):
    inside = np.max([r - np.hypot(x - a, y - b) for a, b, r in DROPS], axis=0)
    return np.tanh(inside / 2)


grid = ef.PatchGrid([(0, 512)] * 2, patches=8, points=4, dx=1)  # a thousandth of the lattice
scheme = ef.PatchScheme(GinzburgLandau(alpha=0.5), grid, ef.EdgeCoupling())
run = scheme.simulate(drops, t_end=640, save_at=np.arange(0, 641, 80), refine=3e-3, rtol=3e-3)
print(run)

# A wall moves by its curvature, so a closed one loses the area 2π in each unit of time.
# On this coarse lattice it is 2.4 % slower, with patches or without.
x = np.arange(330.5, 430)
before, after = ((run.at(x[:, None], x, t=t) + 1).sum() / 2 for t in (80, 400))
print(f"The disc shrinks at {(before - after) / 320 / (2 * np.pi):.3f} of the theory's rate.")
assert abs((before - after) / 320 / (2 * np.pi) - 1) < 0.03
_, ax = plt.subplots(figsize=(5.2, 4.3), layout="constrained")
run.animate("coarsening.gif", ax=ax, kind="patches", limits=(-2, 2), fps=2)
