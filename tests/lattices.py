"""Grids that can be refined, and their full lattices in plain NumPy."""

import numpy as np
from scipy.integrate import solve_ivp

import eqfree as ef
from microsims import LatticePDE


def grid(length, patches, halvings, ndim=1, points=5, halo=1, periodic=True):
    """Its arguments but `ndim` may be one per axis."""
    each = (np.broadcast_to(one, ndim) for one in (length, patches, halvings, points, periodic))
    length, patches, halvings, points, periodic = each
    steps = (patches - ~periodic) * 2**halvings * (points - 2 * halo) + ~periodic * (points - 1)
    sizes = patches.tolist(), points.tolist()
    return ef.PatchGrid([(0, b) for b in length], *sizes, dx=length / steps, periodic=periodic)


def sites(grid):
    """The coordinates of the full lattice, which broadcast together."""
    axes = zip(grid.domain, grid.dx, grid.points, grid.periodic, strict=True)
    return np.ix_(
        *(
            a + dx * (np.arange(round((b - a) / dx) + (not wraps)) + wraps * (n % 2 == 0) / 2)
            for (a, b), dx, n, wraps in axes
        )
    )


def laplace(u, dx=1.0):
    return sum(np.roll(u, 1, a) + np.roll(u, -1, a) - 2 * u for a in range(u.ndim)) / dx**2


def solved(rate, u, t_end, **options):
    def flat(t, y):
        return rate(t, y.reshape(u.shape)).ravel()

    options = {"rtol": 1e-8, "atol": 1e-10, "t_eval": [t_end]} | options
    return solve_ivp(flat, (0, t_end), u.ravel(), **options).y[:, -1].reshape(u.shape)


class Cubic(LatticePDE):
    """u_t = ∇²u + au + bu² + cu³. Every instance shares its compiled code."""

    def __init__(self, a=0.0, b=0.0, c=0.0):
        super().__init__("laplace(u) + a*u + b*u^2 + c*u^3", {"a": a, "b": b, "c": c})
        self.reaction = lambda u: u * (a + u * (b + c * u))

    def time_step(self, patches):
        return 0.2 * min(patches.dx) ** 2

    def on_lattice(self, u, t_end, dx=1.0, **options):
        return solved(lambda t, u: laplace(u, dx) + self.reaction(u), u, t_end, **options)


def bistable(alpha):
    """αu(1 − u)(u − ¼), whose fronts move at √(α/8)."""
    return Cubic(-alpha / 4, 1.25 * alpha, -alpha)


def front(distance, alpha):
    """Their profile, at a distance behind the middle."""
    return (1 + np.tanh(distance * np.sqrt(alpha / 8))) / 2


def patch_centres(run, index=-1):
    """Of all the patches at a saved time, `(axes, patches)`."""
    data = run.to_xarray()
    return np.array(
        [data[f"patch_{a}"][data.patch_t == run.t[index]] for a in "xyz"[: run.grid.ndim]]
    )
