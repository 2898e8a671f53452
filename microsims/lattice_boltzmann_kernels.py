"""BGK collision and streaming, on arrays of shape `(populations, sites, batch)`.

Every site collides, edge sites included, and sends to the interior sites that it is linked to.
The inner loops run along the batch, so they vectorise however small a patch is.
"""

import numpy as np

from microsims.checks import Array
from microsims.compiling import compiled
from microsims.links import Integers


@compiled
def step_diffusion(
    f: Array, out: Array, targets: Integers, weights: Array, omega: float, growth: float
) -> None:
    """Relax towards w·u at the rate `omega`, add w·growth·(u − u³), and stream into `out`."""
    populations, sites, batch = f.shape
    shared = np.empty(batch)
    for site in range(sites):
        shared[:] = 0.0
        for q in range(populations):
            source = f[q, site]
            for b in range(batch):
                shared[b] += source[b]
        for b in range(batch):
            u = shared[b]
            shared[b] = u * (omega + growth * (1.0 - u * u))
        for q in range(populations):
            if targets[q, site] >= 0:
                source, target, w = f[q, site], out[q, targets[q, site]], weights[q]
                for b in range(batch):
                    target[b] = (1.0 - omega) * source[b] + w * shared[b]


@compiled
def step_flow(
    f: Array, out: Array, targets: Integers, weights: Array, velocities: Array, omega: float
) -> None:
    """Relax towards the second-order Maxwellian at the rate `omega`, and stream into `out`."""
    populations, sites, batch = f.shape
    density, ux, uy = np.empty(batch), np.empty(batch), np.empty(batch)
    for site in range(sites):
        density[:], ux[:], uy[:] = 0.0, 0.0, 0.0
        for q in range(populations):
            source, cx, cy = f[q, site], velocities[q, 0], velocities[q, 1]
            for b in range(batch):
                density[b] += source[b]
                ux[b] += cx * source[b]
                uy[b] += cy * source[b]
        for b in range(batch):
            ux[b] /= density[b]
            uy[b] /= density[b]
        for q in range(populations):
            if targets[q, site] >= 0:
                source, target, w = f[q, site], out[q, targets[q, site]], weights[q]
                cx, cy = velocities[q, 0], velocities[q, 1]
                for b in range(batch):
                    along, squared = cx * ux[b] + cy * uy[b], ux[b] * ux[b] + uy[b] * uy[b]
                    shape = 1.0 + along * (3.0 + 4.5 * along) - 1.5 * squared
                    target[b] = source[b] + omega * (w * density[b] * shape - source[b])


@compiled
def add_half_force(
    f: Array, out: Array, targets: Integers, weights: Array, velocities: Array, a: Array, lag: float
) -> None:
    """Add half of Guo's term, wρ (3 (c − u) + 9 (c·u) c)·a, to each site's targets in `out`.

    `a` is the acceleration, `(2, sites, batch)`, and u is the velocity of `f` plus `lag` times a.
    """
    populations, sites, batch = f.shape
    density, ux, uy = np.empty(batch), np.empty(batch), np.empty(batch)
    for site in range(sites):
        density[:], ux[:], uy[:] = 0.0, 0.0, 0.0
        ax, ay = a[0, site], a[1, site]
        for q in range(populations):
            source, cx, cy = f[q, site], velocities[q, 0], velocities[q, 1]
            for b in range(batch):
                density[b] += source[b]
                ux[b] += cx * source[b]
                uy[b] += cy * source[b]
        for b in range(batch):
            ux[b] = ux[b] / density[b] + lag * ax[b]
            uy[b] = uy[b] / density[b] + lag * ay[b]
        for q in range(populations):
            if targets[q, site] >= 0:
                target, w = out[q, targets[q, site]], weights[q]
                cx, cy = velocities[q, 0], velocities[q, 1]
                for b in range(batch):
                    along, work = cx * ux[b] + cy * uy[b], ux[b] * ax[b] + uy[b] * ay[b]
                    shape = (3.0 + 9.0 * along) * (cx * ax[b] + cy * ay[b]) - 3.0 * work
                    target[b] += 0.5 * w * density[b] * shape
