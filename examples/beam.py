"""A strip of elastic solid bends like a beam, though its equations know nothing of beams."""

import matplotlib.pyplot as plt
import numpy as np

import eqfree as ef


class Solid(ef.RateSimulator):
    """Plane elasticity with Young's modulus 1, density 1 and no Poisson effect.

    u lies at the points, and v midway to the next along x. The two sides bear no stress.
    """

    fields = ("u", "v", "u_t", "v_t")

    def rate(self, t, state, patches):
        (u, v), (dx, dy) = state[:2, :, 1:-1], patches.dx
        tilt = np.diff(v, axis=0) / dx
        shear = (np.diff(u[1:], axis=1) / dy + (tilt[:, 1:] + tilt[:, :-1]) / 2) / 2
        squeeze = np.diff(v[1:-1], axis=1) / dy
        shear, squeeze = (np.pad(s, [(0, 0), (1, 1), (0, 0)]) for s in (shear, squeeze))
        along = np.diff(u, 2, axis=0) / dx**2 + np.diff(shear[:-1], axis=1) / dy
        across = np.diff(shear[:, 1:] + shear[:, :-1], axis=0) / (2 * dx)
        return np.array([*state[2:, 1:-1, 1:-1], along, across + np.diff(squeeze, axis=1) / dy])


depth, h = 0.2, 0.05
grid = ef.PatchGrid(
    [(0, 2 * np.pi), (-depth / 2, depth / 2)],
    patches=(9, 1),
    points=(5, 6),
    dx=h,
    periodic=(True, False),
    wall_offset=0.5,
)
scheme = ef.PatchScheme(Solid(), grid, ef.EdgeCoupling("spectral"), boundary=ef.Neumann(0))
bent = {"u": "-0.01*y*cos(x)", "v": f"0.01*sin(x + {h / 2})", "u_t": 0, "v_t": 0}
run = scheme.simulate(
    bent, 40, save_at=[0, 15, 22, 40], dt=0.04, stop_when=lambda t, macro: macro[1, 2, 0]
)

# It passes through straight after a quarter of a period.
found, exact = np.pi / 2 / run.t[-1], np.sqrt((depth**2 - h**2) / 12)
print(f"It vibrates at the frequency {found:.5f}; Euler and Bernoulli give {exact:.5f}.")
assert abs(found / exact - 1) < 0.01

ax = plt.figure(figsize=(8, 3), layout="constrained").add_subplot(xlabel="x", ylabel="y")
x, y = (c[1:-1, 1:-1] for c in np.broadcast_arrays(*grid.coords))
for t, (u, v) in zip(run.t, 60 * run.micro[:, :2, 1:-1, 1:-1], strict=True):
    ax.plot((x + u).ravel(), (y + v).ravel(), ".", markersize=3, label=f"t = {t:.3g}")
ax.set(aspect=1, title="The patches' points, with their displacements magnified 60 times")
ax.figure.legend(loc="outside right", markerscale=3)
ax.figure.savefig("beam.png")
