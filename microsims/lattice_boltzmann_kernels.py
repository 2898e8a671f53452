"""BGK collision and streaming. Each population comes from the site upstream, after colliding there.

The stencils read and return the populations, and then their moments.
 The force acts on arrays of `(populations, sites, batch)`.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from microsims.checks import Array
from microsims.compiling import compiled
from microsims.links import Integers

_inlined: Any = register_jitable(forceinline=True, error_model="numpy", fastmath={"contract"})


@_inlined  # type: ignore[untyped-decorator]
def _diffused(f: Any, q: int, at: Any, weight: float, p: Any) -> Any:
    """Relax towards w·u at the rate ω, and add w·α·dt·(u − u³)."""
    omega, alpha, _, dt = p
    u = f[(2 * len(at) + 1, *at)]
    return (1 - omega) * f[(q, *at)] + weight * (u * (omega + alpha * dt * (1 - u * u)))


def _d1q3(t: float, f: Any, x: Any, dx: Any, p: Any) -> Any:
    g = (
        _diffused(f, 0, (0,), 1 - 2 * p[2], p),
        _diffused(f, 1, (-1,), p[2], p),
        _diffused(f, 2, (1,), p[2], p),
    )
    return (*g, g[0] + g[1] + g[2])


def _d2q5(t: float, f: Any, x: Any, dx: Any, p: Any) -> Any:
    least = min(dx[0], dx[1])
    wx, wy = p[2] * (least / dx[0]) ** 2, p[2] * (least / dx[1]) ** 2
    g = (
        _diffused(f, 0, (0, 0), 1 - 2 * (wx + wy), p),
        _diffused(f, 1, (-1, 0), wx, p),
        _diffused(f, 2, (1, 0), wx, p),
        _diffused(f, 3, (0, -1), wy, p),
        _diffused(f, 4, (0, 1), wy, p),
    )
    return (*g, g[0] + g[1] + g[2] + g[3] + g[4])


def _d3q7(t: float, f: Any, x: Any, dx: Any, p: Any) -> Any:
    least = min(dx[0], dx[1], dx[2])
    wx, wy = p[2] * (least / dx[0]) ** 2, p[2] * (least / dx[1]) ** 2
    wz = p[2] * (least / dx[2]) ** 2
    g = (
        _diffused(f, 0, (0, 0, 0), 1 - 2 * (wx + wy + wz), p),
        _diffused(f, 1, (-1, 0, 0), wx, p),
        _diffused(f, 2, (1, 0, 0), wx, p),
        _diffused(f, 3, (0, -1, 0), wy, p),
        _diffused(f, 4, (0, 1, 0), wy, p),
        _diffused(f, 5, (0, 0, -1), wz, p),
        _diffused(f, 6, (0, 0, 1), wz, p),
    )
    return (*g, g[0] + g[1] + g[2] + g[3] + g[4] + g[5] + g[6])


DIFFUSION = {1: _d1q3, 2: _d2q5, 3: _d3q7}


@_inlined  # type: ignore[untyped-decorator]
def _flowed(f: Any, q: int, cx: int, cy: int, weight: float, omega: float) -> Any:
    """Relax towards the second-order Maxwellian at the rate ω."""
    i, j = -cx, -cy
    density, jx, jy = f[9, i, j], f[10, i, j], f[11, i, j]
    along = cx * jx + cy * jy if cx and cy else cx * jx if cx else cy * jy
    share = density + 3 * along + (4.5 * along * along - 1.5 * (jx * jx + jy * jy)) / density
    return f[q, i, j] + omega * (weight * share - f[q, i, j])


@_inlined  # type: ignore[untyped-decorator]
def flow_moments(f: Any) -> Any:
    """The density and the momentum: at one site, or of whole arrays, with the same rounding."""
    rest, east, west, north, south, ne, sw, se, nw = f
    density = rest + ((east + west) + (north + south)) + ((ne + sw) + (se + nw))
    jx, jy = (east - west) + ((ne - sw) + (se - nw)), (north - south) + ((ne - sw) - (se - nw))
    return density, jx, jy


def flow(t: float, f: Any, x: Any, dx: Any, p: Any) -> Any:
    """A step on the D2Q9 lattice."""
    g = (
        _flowed(f, 0, 0, 0, 4 / 9, p[0]),
        _flowed(f, 1, 1, 0, 1 / 9, p[0]),
        _flowed(f, 2, -1, 0, 1 / 9, p[0]),
        _flowed(f, 3, 0, 1, 1 / 9, p[0]),
        _flowed(f, 4, 0, -1, 1 / 9, p[0]),
        _flowed(f, 5, 1, 1, 1 / 36, p[0]),
        _flowed(f, 6, -1, -1, 1 / 36, p[0]),
        _flowed(f, 7, 1, -1, 1 / 36, p[0]),
        _flowed(f, 8, -1, 1, 1 / 36, p[0]),
    )
    return (*g, *flow_moments(g))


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
