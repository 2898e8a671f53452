"""What patches are for: a simulator with no known equation on a vast domain, and a moving front."""

import matplotlib.pyplot as plt
import numpy as np

import eqfree as ef
from microsims import GinzburgLandau, LatticeGas

SITES = 100_000

# Particles that repel one another hop on a square lattice. Their diffusivity has no closed form.
surface = ef.PatchGrid([(0, SITES)] * 2, patches=(64, 1), points=14, dx=1)
gas = ef.PatchScheme(LatticeGas(interaction=1), surface)
equation = ef.effective_equation(gas, span=(0.1, 0.6), rtol=0.1, seed=1)
stripe = f"0.35 - 0.25*tanh(25*(abs(x/{SITES} - 0.5) - 0.2))"
spread = equation.simulate(stripe, t_end=2e7, rtol=1e-4)
print(equation)

# Two drops of the Ginzburg–Landau equation merge and shrink, and patches follow their edge.
plane = ef.PatchGrid([(0, 512)] * 2, patches=8, points=4, dx=1)
scheme = ef.PatchScheme(GinzburgLandau(alpha=0.5), plane, ef.EdgeCoupling())
drops = "tanh(max(70 - sqrt((x - 205)^2 + (y - 220)^2), 50 - sqrt((x - 300)^2 + (y - 285)^2))/2)"
front = scheme.simulate(drops, t_end=60, refine=1e-2, rtol=1e-2)
print(front)

figure, panels = plt.subplots(1, 3, figsize=(12, 3.9), layout="constrained")
equation.plot(ax=panels[0]).set(
    title="1. Measure a lattice gas in small boxes", xlabel="coverage u"
)
x, (first, last) = surface.centers[0], spread.macro[:, 0, :, 0]
band = 1.96 * spread.standard_error[-1, 0, :, 0]
panels[1].plot(x, first, "k:", label="t = 0")
panels[1].plot(x, last, linewidth=1, label="t = 2×10⁷")
panels[1].fill_between(
    x, last - band, last + band, alpha=0.3, label=f"95 % band: ±{band.max():.3f}"
)
panels[1].set(
    title=f"2. Predict it on {SITES:,} × {SITES:,} sites", xlabel="x", ylabel="coverage u"
)
panels[1].locator_params(axis="x", nbins=4)
panels[1].legend(loc="lower center", fontsize=8)
front.plot(ax=panels[2], kind="patches", limits=(-2, 2), colorbar=False)
panels[2].set_title(f"3. Follow a front, on {100 * front.stats['coverage']:.0f} % of the lattice")
figure.savefig("showcase.png", dpi=90)
print("The picture is in showcase.png")
assert np.isclose(first.mean(), last.mean())  # particles are conserved
