"""A hump of shallow water splits into two waves, on staggered patches."""

import matplotlib.pyplot as plt
import numpy as np

import eqfree as ef

HUMP, END = 0.02, 2.0


def is_height(points, index):
    """One array holds the surface's height where i + I is even, and the velocity elsewhere."""
    return (np.arange(points)[:, None] + index) % 2 == 0


class ShallowWater(ef.RateSimulator):
    """h_t = -((1 + h) v)_x and v_t = -h_x - v v_x, in units of the depth and the wave speed."""

    default_coupling = ef.StaggeredCoupling()

    def rate(self, t, u, patches):
        (dx,), (points,) = patches.dx, patches.points
        # A point's neighbours hold the other field; its own is two points away.
        other = (u[:, 2:] + u[:, :-2]) / 2
        other_slope = (u[:, 2:] - u[:, :-2]) / (2 * dx)
        own = u[:, 1:-1]
        own_slope = np.empty_like(own)
        for first in (0, 1):
            own_slope[:, first::2] = np.gradient(own[:, first::2], 2 * dx, axis=1)
        height = is_height(points, patches.index)[1:-1]
        return -other_slope - np.where(
            height, own * other_slope + other * own_slope, own * own_slope
        )


def hump(x):
    return HUMP * np.exp(4 * (np.cos(x - np.pi) - 1))


grid = ef.PatchGrid([(0, 2 * np.pi)], patches=32, points=7, ratio=0.25)
(x,), height = grid.coords, is_height(7, np.arange(32))
initial = np.where(height, hump(x), 0)[None]
run = ef.PatchScheme(ShallowWater(), grid).simulate(initial, END, save_at=[0, END / 2, END])

# Linear theory misses that a crest of height h travels faster by 3h/2.
linear = (hump(x - END) + hump(x + END)) / 2
error = np.abs(run.micro[-1, 0] - linear)[height].max() / HUMP
print(f"Largest difference from d'Alembert's solution: {error:.1%} of the hump")
assert error < 0.03

figure, axes = plt.subplots(2, sharex=True, layout="constrained")
for ax, where, name in zip(axes, (height, ~height), ("height", "velocity"), strict=True):
    for t, u in zip(run.t, run.micro[:, 0], strict=True):
        ax.plot(x[where], u[where], ".", markersize=4, label=f"t = {t:g}")
    ax.set_ylabel(name)
axes[0].legend()
axes[1].set_xlabel("x")
figure.savefig("shallow_water.png")
