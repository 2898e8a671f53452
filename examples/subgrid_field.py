"""What a derived model knows between its grid points, and how it weighs a residual there."""

import matplotlib.pyplot as plt
import numpy as np

import eqfree as ef

EQUATION, ORDER = "laplace(u) + alpha*(u - u^3)", {"gamma": 2, "alpha": 2}
elements = ef.slow_manifold(EQUATION, dim=2, subgrid=8, order=ORDER)
patches = ef.slow_manifold(EQUATION, dim=2, subgrid=8, coupling="center", order=ORDER)
system = elements.on_grid([(0, np.pi)] * 2, 4, boundary="odd", parameters={"alpha": 6})
steady = ef.steady_state(system, "sin(x)*sin(y)")

# Theory makes an element's weights the pyramid (1 - |ξ|)(1 - |η|).
weights, tent = elements.null_vector(), 1 - np.abs(np.linspace(-1, 1, 17))
assert np.allclose(weights.values, np.outer(tent, tent))

panels = {
    "Subgrid field, O(γ², α²), α = 6": system.subgrid_field(steady.run),
    "Null vector: elements": weights,
    "Null vector: centre coupling": patches.null_vector(),
}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), subplot_kw={"projection": "3d"})
for ax, (title, result) in zip(axes, panels.items(), strict=True):
    result.plot(ax=ax).set_title(title)
    ax.locator_params(nbins=3)
figure.subplots_adjust(left=0, right=0.95, bottom=0.1, top=0.92, wspace=0.1)
figure.savefig("subgrid_field.png", dpi=90)
