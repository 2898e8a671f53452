"""Waves in a rough medium travel at the root of its harmonic mean stiffness."""

import numpy as np

import eqfree as ef
from microsims import LatticePDE

stiffness = np.array([1, 4, 0.5])
waves = LatticePDE({"u": "v", "v": "divergence(a*gradient(u))"}, {"a": ef.Medium(stiffness)})
grid = ef.PatchGrid((0, 2 * np.pi), patches=32, points=5, dx=0.01)
scheme = ef.PatchScheme(waves, grid, ef.EdgeCoupling("spectral"))


def hump(x):
    return np.exp(-4 * (1 + np.cos(x)))


run = scheme.simulate({"u": hump, "v": 0}, t_end=2, save_at=[0, 1, 2], rtol=1e-3)

x, travel = grid.centers[0], 2 / np.sqrt(np.mean(1 / stiffness))
error = np.abs(run.mean[-1, 0] - (hump(x - travel) + hump(x + travel)) / 2).max()
print(f"Largest difference from d'Alembert's solution: {error:.1e}")
assert error < 0.01
run.plot().figure.savefig("rough_waves.png")
