"""A Turing pattern grows from noise in the Brusselator, on 4 % of the plane."""

import numpy as np

import eqfree as ef
from microsims import LatticePDE

A, B, D, LENGTH, PATCHES = 2, 3.3, 8, 22, 24
brusselator = LatticePDE(
    {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "d*laplace(v) + b*u - u^2*v"},
    {"a": A, "b": B, "d": D},
)
grid = ef.PatchGrid([(0, LENGTH)] * 2, PATCHES, points=3, ratio=0.1)
noise = np.random.default_rng(1).normal(0, 0.2, grid.patches) + np.zeros(grid.shape)
run = ef.PatchScheme(brusselator, grid).simulate({"u": A + noise, "v": B / A}, t_end=60)

u = run.macro[-1, 0]
power = np.abs(np.fft.fft2(u - u.mean()))
waves = 2 * np.pi * np.fft.fftfreq(PATCHES, LENGTH / PATCHES)
strongest = np.hypot(*np.meshgrid(waves, waves)).flat[power.argmax()]
# The uniform state is unstable where the determinant of its linearisation is negative.
low, high = np.sqrt(np.sort(np.roots([D, A**2 - D * (B - 1), A**2])))
print(f"The pattern's wavenumber is {strongest:.2f}; theory allows {low:.2f} to {high:.2f}.")
assert low < strongest < high
assert np.ptp(u) > 1
run.plot(kind="macro").figure.savefig("turing.png")
