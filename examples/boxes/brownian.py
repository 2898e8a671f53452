"""Brownian discs that repel each other with the force 8 (1 − r), for r < 1.

Alone, a disc has diffusivity 1. Together they spread faster: the collective diffusivity is dP/dρ,
which is 1.725 at density 0.5. A wave of density along x decays at that rate, on patches and on the
whole domain. Each box spans the domain's periodic width, so the grid is 1D, and y is a property
that `create` gives a disc.
"""

import numba
import numpy as np

import eqfree as ef

DT, DENSITY, AMPLITUDE = 0.01, 0.5, 0.3


@numba.njit
def forces(xy, length, width):
    """In a periodic rectangle, whose sides are at least 3. Neighbours are found by a cell list."""
    nx, ny = int(length), int(width)
    first, following = np.full(nx * ny, -1), np.empty(len(xy), np.int64)
    force = np.zeros((len(xy), 2))
    for i in range(len(xy)):
        a = int(np.floor(xy[i, 0] * nx / length)) % nx
        b = int(np.floor(xy[i, 1] * ny / width)) % ny
        for row in (a - 1 if a else nx - 1, a, a + 1 if a + 1 < nx else 0):
            for column in (b - 1 if b else ny - 1, b, b + 1 if b + 1 < ny else 0):
                j = first[row * ny + column]
                while j >= 0:
                    x, y = xy[i, 0] - xy[j, 0], xy[i, 1] - xy[j, 1]
                    x, y = x - length * np.rint(x / length), y - width * np.rint(y / width)
                    if 0 < x * x + y * y < 1:
                        push = 8 / np.sqrt(x * x + y * y) - 8
                        force[i, 0] += push * x
                        force[i, 1] += push * y
                        force[j, 0] -= push * x
                        force[j, 1] -= push * y
                    j = following[j]
        following[i], first[a * ny + b] = first[a * ny + b], i
    return force


def simulate(xy, length, width, duration, rng):
    for _ in range(round(duration / DT)):
        xy = xy + DT * forces(xy, length, width) + rng.normal(0, (2 * DT) ** 0.5, xy.shape)
    return xy


class Discs(ef.ParticleSimulator):
    def __init__(self, width):
        self.width, self.mass = float(width), 1 / width  # the field counts discs per area

    def time_step(self, patch):
        return 10 * DT  # a disc moves 0.45, which is well within a strip

    def create(self, positions, patch):
        return np.column_stack([positions, patch.rng.uniform(0, self.width, len(positions))])

    def move(self, particles, t, dt, patch):
        length = patch.points[0] * patch.dx[0] + 4  # so that the box's two ends do not touch
        return simulate(particles, length, self.width, dt, patch.rng)


def on_patches(length, width, t_end, patches, seed):
    """The share of the wave that is left, and the relative change in the mass."""
    grid = ef.PatchGrid((0, length), patches, points=7, dx=1.5)
    start = f"{DENSITY} + {AMPLITUDE}*sin(2*pi*x/{length})"
    scheme = ef.PatchScheme(Discs(width), grid, ef.FluxCoupling(order=6))
    first, last = scheme.simulate(start, t_end, seed=seed, progress=False).macro[:, 0]
    wave = np.sin(2 * np.pi * grid.centers[0] / length)
    return (last @ wave) / (first @ wave), last.sum() / first.sum() - 1


def on_full_domain(length, width, t_end, seed):
    """The share of the wave that is left."""
    rng, k, x = np.random.default_rng(seed), 2 * np.pi / length, np.linspace(0, length, 1000)
    below = width * (DENSITY * x + AMPLITUDE / k * (1 - np.cos(k * x)))  # the discs to the left
    x = np.interp(np.arange(0.5, below[-1]), below, x)
    xy = np.column_stack([x, rng.uniform(0, width, len(x))])
    xy = simulate(xy, float(length), float(width), t_end, rng)
    return np.sin(k * xy[:, 0]).sum() / np.sin(k * x).sum()


def diffusivity(left, length, area, t_end):
    """From the share of the wave that is left; and its standard error, if `area` was simulated.

    The flux's thermal noise drives the amplitude as an Ornstein–Uhlenbeck process.
    """
    scale = (2 * np.pi / length) ** 2 * t_end
    value = -np.log(left) / scale
    noise = np.sqrt(2 * DENSITY * (1 - left**2) / (value * area))
    return value, noise / (AMPLITUDE * left * scale)


def main(length=96, width=400, t_end=60, patches=6, seed=1):
    left, drift = on_patches(length, width, t_end, patches, seed)
    ours = diffusivity(left, length, patches * 5 * 1.5 * width, t_end)
    full = diffusivity(on_full_domain(length, width, t_end, seed), length, length * width, t_end)
    print(f"Collective diffusivity on patches: {ours[0]:.2f} ± {ours[1]:.2f}")
    print(f"On the full domain: {full[0]:.2f} ± {full[1]:.2f}. From the pressure: 1.725")
    print(f"Relative change in the mass on patches: {drift:.1e}")
    return ours, full, drift


if __name__ == "__main__":
    main()
