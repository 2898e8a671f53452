"""A wave in a rough medium decays at the harmonic-mean diffusivity, which is never supplied."""

import numpy as np

import eqfree as ef
from microsims import HeterogeneousDiffusion

diffusivity = np.array([4, 0.2, 9, 2, 0.5])
grid = ef.PatchGrid([(0, 2 * np.pi)], patches=9, points=12, dx=0.04)
scheme = ef.PatchScheme(HeterogeneousDiffusion(diffusivity), grid, ef.EdgeCoupling("spectral"))
run = scheme.simulate(np.sin, t_end=2, save_at=[0.1, 1, 2], method="BDF")

amplitude = np.linalg.norm(run.mean[:, 0], axis=-1)
measured, harmonic = np.log(amplitude[1] / amplitude[2]), 1 / np.mean(1 / diffusivity)
print(f"Decay rate {measured:.4f}; harmonic mean {harmonic:.4f}; mean {diffusivity.mean():.4f}")
assert abs(measured / harmonic - 1) < 0.01
run.plot().figure.savefig("rough_medium.png")
