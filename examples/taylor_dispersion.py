"""Taylor dispersion: shear in a channel spreads a dye far faster than diffusion does."""

import matplotlib.pyplot as plt
import numpy as np

import eqfree as ef
from microsims import LatticePDE

# Plane Poiseuille flow, seen from a frame that moves at its mean speed. The channel is 1 wide.
peclet, length, cells = 30, 600, 24
mean = 1 + 0.5 / cells**2  # of the profile, over the cells' centres
dye = LatticePDE("laplace(u) - U*(6*y*(1 - y) - mean)*d_dx(u)", {"U": peclet, "mean": mean})
grid = ef.PatchGrid(
    [(0, length), (0, 1)],
    patches=(24, 1),  # one patch resolves the cross-section
    points=(4, cells + 2),
    dx=(0.05, 1 / cells),
    periodic=(True, False),
    wall_offset=0.5,
)
scheme = ef.PatchScheme(dye, grid, ef.EdgeCoupling("spectral"), boundary=ef.Neumann(0))
times = [0, 200, 500]
run = scheme.simulate("exp(-((x - 300)/50)^2)", 500, save_at=times, method="BDF")

x, (first, *_, last) = grid.centers[0], run.mean[:, 0, :, 0]
spreads = [np.cov(x, aweights=np.abs(u), ddof=0) for u in (first, last)]
found, exact = (spreads[1] - spreads[0]) / (2 * 500), 1 + peclet**2 / 210
print(f"The dye spreads with the diffusivity {found:.3f}; Taylor and Aris give {exact:.3f}.")
assert abs(found / exact - 1) < 0.01

ax = plt.figure(layout="constrained").add_subplot(xlabel="x", ylabel="mean across the channel")
for t, u in zip(times, run.mean[:, 0, :, 0], strict=True):
    width = np.sqrt(2500 + 4 * exact * t)
    fine = np.linspace(0, length, 300)
    (line,) = ax.plot(fine, 50 / width * np.exp(-(((fine - 300) / width) ** 2)), label=f"t = {t}")
    ax.plot(x, u, "o", color=line.get_color())
ax.legend(title="theory (lines), patches (dots)")
ax.figure.savefig("taylor_dispersion.png")
