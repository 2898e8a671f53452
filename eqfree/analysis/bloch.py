"""Periodic, uniform problems: one small matrix for each wavenumber.

The ansatz u = v(micro) exp(iθ·I) turns the Jacobian into Σ R(d) exp(−iθ·d), where R(d) is what a
nudge to one patch does to the patch d places away.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree import validation as check
from eqfree.analysis.dynamics import Dynamics, derivative, dynamics, growth_rates, rounding
from eqfree.coupling import EdgeCoupling, StaggeredCoupling
from eqfree.grid import PatchGrid
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import Array

Complex = NDArray[np.complex128]


def is_uniform(scheme: PatchScheme, d: Dynamics) -> bool:
    """Whether the grid is periodic, and every patch has the same state and the same physics."""
    if not all(scheme.grid.periodic):
        return False
    size = np.abs(d.state).max() or 1.0
    nudged = d.state + 0.01 * size * np.random.default_rng(0).random((len(d.state), 1))
    return all(
        np.ptp(values, axis=1).max() <= 1e-14 * np.abs(values).max()
        for values in (d.state, d.rate(nudged))
    )


def first_patch(scheme: PatchScheme, about: Any) -> Array:
    """The fields of a state in its first patch, `(fields, *points)`."""
    return parts_of(scheme).initial_fields(0 if about is None else about)[..., 0]


def tiled(patch: Array, grid: PatchGrid) -> Array:
    """The same fields in every patch."""
    return np.broadcast_to(patch[(..., *[None] * grid.ndim)], (len(patch), *grid.shape))


def periodic_grid(like: PatchGrid, patches: Any, spacing: Any, points: Any = None) -> PatchGrid:
    """A periodic grid with the same dx, from the same corner."""
    domain = [(a, a + n * h) for (a, _), n, h in zip(like.domain, patches, spacing, strict=True)]
    return PatchGrid(domain, patches, points or like.points, dx=like.dx)


class Bloch:
    """A scheme's Jacobian about the same fields in every patch, on a periodic grid."""

    def __init__(self, scheme: PatchScheme, patch: Array) -> None:
        grid, order = scheme.grid, scheme.coupling.order
        # A few patches show all that a polynomial coupling does.
        counts = grid.patches
        if order != "spectral":
            staggered = isinstance(scheme.coupling, StaggeredCoupling)
            counts = (2 * order if staggered else order + 1,) * grid.ndim
        self.scheme = variant(scheme, periodic_grid(grid, counts, grid.spacing))
        self.about = tiled(patch, self.scheme.grid)
        with dynamics(self.scheme, self.about) as d:
            size = len(d.state)
            check.fits_in_memory("The Jacobian", 3.0 * size * d.state.size, "Use fewer points.")
            blocks = np.empty((math.prod(counts), size, size))
            for row in range(size):
                nudge = np.zeros_like(d.state)
                nudge[row, 0] = 1
                blocks[:, :, row] = derivative(d.rate, d.state, nudge).T
            self.dt, self.size = d.dt, size
            self.rounding = rounding(d, float(np.abs(blocks).sum(axis=(0, 2)).max()))
        reached = blocks.any(axis=(1, 2))
        places = np.indices(counts).reshape(grid.ndim, -1).T[reached]
        self.offsets = (places + np.array(counts) // 2) % counts - np.array(counts) // 2
        self.blocks = blocks[reached].reshape(-1, size * size)

    def matrices(self, angles: Array) -> Complex:
        """The matrix for each row θ of `angles`."""
        phases = angles @ self.offsets.T
        matrices: Complex = np.cos(phases) @ self.blocks - 1j * (np.sin(phases) @ self.blocks)
        return matrices.reshape(-1, self.size, self.size)

    def rates(self, angles: Array) -> Complex:
        """The growth rates for each row of `angles`, in order of size."""
        pieces = np.array_split(angles, 1 + len(angles) * self.size**2 // 2**21)
        values = np.concatenate([np.linalg.eigvals(self.matrices(a)) for a in pieces if len(a)])
        rates: Complex = growth_rates(values, self.dt)
        return np.take_along_axis(rates, np.argsort(np.abs(rates), axis=1), axis=1)


def angles(grid: PatchGrid, waves: Any) -> Array:
    """The phase from patch to patch, for this many waves across the domain on each axis."""
    lengths = np.diff(grid.domain).ravel()
    return np.asarray(2 * np.pi * np.atleast_2d(waves) * grid.spacing / lengths)


def bloch_reference(scheme: PatchScheme, waves: Any, patches: int = 3) -> PatchScheme:
    """The full lattice, as far as this wave can tell, on a domain one wavelength long.

    Spectral edge coupling joins each patch to itself with exactly the wave's shift of phase. That
    is the lattice's own Bloch problem, and costs the same however small dx is.
    """
    grid, halo = scheme.grid, parts_of(scheme).halo
    spacing = np.diff(grid.domain).ravel() / np.maximum(np.abs(waves), 1) / patches
    fits = (np.array(grid.points) - 1) * grid.dx / 2 <= spacing
    points = np.where(fits, np.maximum(grid.points, 3 * halo), 3 * halo).tolist()
    small = periodic_grid(grid, (patches,) * grid.ndim, spacing, points)
    return variant(scheme, small, EdgeCoupling("spectral"))


def lattice_rates(scheme: PatchScheme, patch: Array, waves: Any) -> tuple[Complex, float]:
    """The full lattice's growth rates for one wave, in order of size, and their rounding error."""
    reference = bloch_reference(scheme, waves)
    if reference.grid.points != scheme.grid.points:
        mean = patch.mean(axis=tuple(range(1, patch.ndim)), keepdims=True)
        patch = np.broadcast_to(mean, (len(patch), *reference.grid.points))
    bloch = Bloch(reference, patch)
    return bloch.rates(angles(reference.grid, np.sign(waves)))[0], bloch.rounding
