"""Periodic, uniform problems: one small matrix for each wavenumber.

The ansatz u = v(micro) exp(iθ·I) turns the Jacobian into Σ R(d) exp(−iθ·d), where R(d) is what a
nudge to one patch does to the patch d places away.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.dynamics import Dynamics, dynamics
from eqfree.analysis.spectra.cache import cache_of
from eqfree.analysis.spectra.slow_modes import wave_modes
from eqfree.coupling.kinds import EdgeCoupling
from eqfree.coupling.stencils import stencil_widths
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.variants import periodic_grid
from eqfree.linear.jacobian import STEPS
from eqfree.linear.scales import Layout, step_sizes
from eqfree.linear.stability import growth_rates, rounding_error
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import Array, Complex


def is_uniform(scheme: PatchScheme, d: Dynamics) -> bool:
    """Whether the grid is periodic, and every patch has the same state and the same physics."""
    if not (all(scheme.grid.periodic) and stencil_widths(scheme.coupling, scheme.grid)):
        return False
    if _differs(d.state, d.layout, 1e-14):
        return False
    sizes = _state_sizes(scheme, d)[d.layout.labels]
    nudge = STEPS[4] * sizes * np.random.default_rng(0).random(len(d.state))
    return not _differs(d.rate(d.state + nudge[:, None]), d.layout, 1e-14)


def _differs(values: Array, layout: Layout, rounding: float) -> bool:
    """Whether any field differs from patch to patch."""
    rows = values.reshape(-1, layout.batch)
    return bool((layout.largest(rows - rows[:, :1]) > rounding * layout.largest(rows)).any())


def varies(scheme: PatchScheme, patch: Array) -> bool:
    """Whether the physics differs from patch to patch, near these fields. Any state will do."""
    if not stencil_widths(scheme.coupling, scheme.grid):
        return True
    after = outcome(scheme, nudged(scheme, patch))
    return _differs(after, Layout.of(after.shape), 1e-13)


def outcome(scheme: PatchScheme, u: Array) -> Array:
    """The rate at these fields, or the fields a little later, as `(fields, values, batch)`."""
    parts, shape = parts_of(scheme), (len(u), -1, math.prod(scheme.grid.patches))
    if parts.runner.is_rate:
        return scheme.rhs(0.0, scheme.initial_state(u)).reshape(shape)
    with parts.stepped(u) as micro:
        micro.step()
        micro.step()  # the first may act on hidden values alone
        return micro.snapshot().reshape(shape)


def field_sizes(scheme: PatchScheme, patch: Array) -> Array:
    """Each field's size for differences, near these fields in every patch. Any state will do."""
    state, after = tiled(patch, scheme.grid), functools.partial(outcome, scheme)
    layout = Layout.of((*patch.shape, math.prod(scheme.grid.patches)))

    def measure() -> Array:
        return step_sizes(after, state, layout, Layout.of(after(state).shape), quick=True)

    return _sizes("fields", scheme, state, layout, measure)


def _state_sizes(scheme: PatchScheme, d: Dynamics) -> Array:
    """Finite-difference scales for a state that is the same in every patch. `d` adopts them."""
    sizes = _sizes("state", scheme, d.state, d.layout, lambda: d.sizes(d.state))
    d.adopt(d.state, sizes)
    return sizes


def _sizes(
    of: str, scheme: PatchScheme, z: Array, layout: Layout, measure: Callable[[], Array]
) -> Array:
    """Finite-difference scales, measured once in an analysis for each dx and range of values.

    They are set by the physics and by rounding, and not by how the lattice is cut into patches. A
    lone patch's are not cached: it is its own neighbour, which may cancel its diffusion.
    """
    key = of, scheme.grid.dx, layout.largest(z).tobytes(), layout.variation(z).tobytes()
    if key in (known := cache_of(scheme)):
        return np.array(known[key])
    sizes = measure()
    if layout.batch > 1:
        known[key] = sizes.copy()
    return sizes


def nudged(scheme: PatchScheme, patch: Array) -> Array:
    """These fields with a small, uneven change, the same in every patch."""
    sizes = field_sizes(scheme, patch).reshape(-1, *[1] * scheme.grid.ndim)
    uneven = np.random.default_rng(0).random(patch.shape)
    return tiled(patch + STEPS[4] * sizes * uneven, scheme.grid)


def first_patch(scheme: PatchScheme, about: Any) -> Array:
    """The fields of a state in its first patch, `(fields, *points)`."""
    return parts_of(scheme).initial_fields(0 if about is None else about)[..., 0]


def tiled(patch: Array, grid: PatchGrid) -> Array:
    """The same fields in every patch."""
    return np.broadcast_to(patch[(..., *[None] * grid.ndim)], (len(patch), *grid.shape))


def level_of(fields: Array, points: Sequence[int]) -> Array:
    """A patch of this shape, in which each field has its mean value."""
    means = fields.reshape(len(fields), -1).mean(axis=1)
    return np.asarray(np.multiply.outer(means, np.ones(points)))


def without_walls(scheme: PatchScheme) -> PatchScheme:
    """The same patches at the same spacing, on a periodic grid."""
    return variant(scheme, periodic_grid(scheme.grid, scheme.grid.patches, scheme.grid.spacing))


class Bloch:
    """A scheme's Jacobian about the same fields in every patch, on a periodic grid.

    Attributes:
        units: In which its matrices take each of a patch's values.
        rounding: The error of its growth rates.
    """

    def __init__(self, scheme: PatchScheme, patch: Array) -> None:
        from scipy import sparse

        grid = scheme.grid
        counts = stencil_widths(scheme.coupling, grid) or list(grid.patches)
        small = variant(scheme, periodic_grid(grid, counts, grid.spacing))
        inside = parts_of(small).runner.interior
        known, alike = cache_of(scheme), ("dynamics", grid.dx, patch.shape, patch.tobytes())
        with dynamics(small, tiled(patch, small.grid), like=known.get(alike)) as d:
            known[alike] = d
            size, rows = len(d.state), d.layout.labels
            check.fits_in_memory("The Jacobian", 3.0 * size * d.state.size, "Use fewer points.")
            sizes = _state_sizes(small, d)
            base, shapes, responses = d.fields(d.state)[inside][..., 0], [], []
            for row in range(size):
                nudge = np.zeros_like(d.state)
                nudge[row, 0] = 1
                responses.append(d.product(d.state, nudge).T)
                step = STEPS[2] * sizes[rows[row]]
                shapes.append((d.fields(d.state + step * nudge)[inside][..., 0] - base) / step)
            blocks, self.dt, self.size = np.stack(responses, axis=-1), d.dt, size
            strongest = sparse.coo_array(np.abs(blocks).max(axis=0))
            self.units = Layout(rows, 1).balanced(strongest, sizes)[rows]
            blocks *= self.units / self.units[:, None]
            norm = np.abs(blocks).sum(axis=(0, 2)).max()
            self.rounding = rounding_error(norm, d.dt, d.offset(d.state, sizes))
        to_fields = np.stack(shapes, axis=-1).reshape(len(patch), -1, size) * self.units
        self._to_fields = to_fields / (np.abs(to_fields).max(axis=(1, 2), keepdims=True) + 1e-300)
        within = (x[inside[1]] / h for x, h in zip(grid.offsets, grid.spacing, strict=True))
        self._places = np.stack(np.meshgrid(*within, indexing="ij")).reshape(grid.ndim, -1)
        reached = blocks.any(axis=(1, 2))
        places = np.indices(counts).reshape(grid.ndim, -1).T[reached]
        self.offsets = (places + np.array(counts) // 2) % counts - np.array(counts) // 2
        self.blocks = blocks[reached].reshape(-1, size * size)

    def matrices(self, angles: Array) -> Complex:
        """The matrix for each row θ of `angles`."""
        phases = angles @ self.offsets.T
        matrices: Complex = np.cos(phases) @ self.blocks
        if phases.any():  # real ones are much quicker to solve
            matrices = matrices - 1j * (np.sin(phases) @ self.blocks)
        return matrices.reshape(-1, self.size, self.size)

    def rates(self, angles: Array) -> Complex:
        """The growth rates for each row of `angles`, in order of size."""
        pieces = np.array_split(angles, 1 + len(angles) * self.size**2 // 2**21)
        values = np.concatenate([np.linalg.eigvals(self.matrices(a)) for a in pieces if len(a)])
        rates: Complex = growth_rates(values, self.dt)
        return np.take_along_axis(rates, np.argsort(np.abs(rates), axis=1), axis=1)

    def macro(self, angles: Array) -> Complex:
        """The macroscale growth rates for one row of angles, one a field, by descending growth."""
        values, vectors = np.linalg.eig(self.matrices(angles)[0])
        rates: Complex = growth_rates(values, self.dt)
        wave = np.exp(1j * angles[0] @ self._places) / self._places.shape[1] ** 0.5
        rates = rates[wave_modes(rates, self._to_fields @ vectors, wave, self.rounding)]
        return rates[np.lexsort((rates.imag, -rates.real))]


def angles(grid: PatchGrid, waves: Any) -> Array:
    """The phase from patch to patch, for this many waves across the domain on each axis."""
    lengths = np.diff(grid.domain).ravel()
    return np.asarray(2 * np.pi * np.atleast_2d(waves) * grid.spacing / lengths)


def bloch_reference(scheme: PatchScheme, waves: Any, patches: int = 3) -> PatchScheme:
    """The full lattice, as far as this wave can tell, on a domain one wavelength long.

    Spectral edge coupling joins each patch to itself with exactly the wave's shift of phase. That
    is the lattice's own Bloch problem, and costs the same however small dx is.
    """
    grid, halo = scheme.grid, np.array(parts_of(scheme).runner.halo)
    spacing = np.diff(grid.domain).ravel() / np.where(waves, np.abs(waves) * patches, 1)
    fits = (np.array(grid.points) - 1) * grid.dx / 2 <= spacing
    points = np.where(fits, np.maximum(grid.points, 3 * halo), 3 * halo).tolist()
    small = periodic_grid(grid, np.where(waves, patches, 1).tolist(), spacing, points)
    return variant(scheme, small, EdgeCoupling("spectral"))


def lattice_rates(scheme: PatchScheme, patch: Array, waves: Any) -> tuple[Complex, float]:
    """The full lattice's macroscale growth rates for one wave, and their rounding error."""
    known, key = cache_of(scheme), ("lattice", scheme.grid, patch.tobytes(), *np.ravel(waves))
    if key not in known:
        reference = bloch_reference(scheme, waves)
        if reference.grid.points != scheme.grid.points:
            patch = level_of(patch, reference.grid.points)
        bloch = Bloch(reference, patch)
        known[key] = bloch.macro(angles(reference.grid, np.sign(waves))), bloch.rounding
    rates, rounding = known[key]
    return rates.copy(), rounding
