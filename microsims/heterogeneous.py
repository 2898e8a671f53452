"""Diffusion through a medium that repeats on the microscale."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

import eqfree as ef
from microsims.checks import Array, fits_in_memory


class HeterogeneousDiffusion(ef.RateSimulator):
    """Diffusion u_t = ∇·(a∇u) with a diffusivity that is periodic on the microscale.

    Each bond between neighbouring lattice points has its own diffusivity a. It runs in 1D, 2D or
    3D, and its default coupling is `EdgeCoupling`.

    Sometimes every phase shift (translation by whole lattice points) of the diffusivity is
    simulated, and their mean is reported. That happens along a bounded axis, unless it has
    `wall_offset=0.5`, and wherever an edge point and the point that it is interpolated from are not
    a whole number of periods apart. With `FluxCoupling` it happens only where the period does not
    divide `points - 2`, whether or not the axis is bounded.

    Args:
        diffusivity: The values over one period, as an array with an axis for each of the grid's. It
            is repeated starting from each patch's first point, and entry k applies to the bonds
            from point k to the next point along each axis. For an anisotropic medium, give one such
            array per axis, all of one shape, for the bonds along that axis.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, dx=0.01)
        >>> scheme = ef.PatchScheme(microsims.HeterogeneousDiffusion([1, 3]), grid)
        >>> print(ef.spectrum(scheme).slow[1].real.round(2))  # minus the harmonic mean
        -1.5
    """

    default_coupling = ef.EdgeCoupling()

    def __init__(self, diffusivity: ArrayLike) -> None:
        self._diffusivity = _checked(diffusivity)
        self._phases: tuple[int, ...] = ()
        self._bonds: list[Array] = []

    def __repr__(self) -> str:
        given = self._diffusivity
        shown = given.tolist() if given.size <= 16 else f"<array of shape {given.shape}>"
        return f"{type(self).__name__}({shown})"

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> "HeterogeneousDiffusion":
        by_axis = _by_axis(self._diffusivity, grid.ndim)
        cells = [ef.Medium(cell).tiled(grid, coupling) for cell in by_axis]
        prepared = copy.copy(self)
        prepared._phases = cells[0].shape[: grid.ndim]
        prepared.members = math.prod(prepared._phases)
        prepared._bonds = [
            cell[_lines(axis, grid.ndim)][_cut(axis, grid.ndim, 0, -1)] / grid.dx[axis] ** 2
            for axis, cell in enumerate(cells)
        ]
        return prepared

    def rate(self, t: float, u: Array, patches: ef.Patches) -> Array:
        ndim = len(self._phases)
        rate = np.zeros((*self._phases, *(n - 2 for n in patches.points), u.shape[-1]))
        for axis, flow in enumerate(self._flows(u)):
            here, onward = _cut(axis, ndim, 0, -1), _cut(axis, ndim, 1, None)
            rate += flow[onward] - np.roll(flow[here], 1, axis)
        return rate.reshape(self.members, *rate.shape[ndim:])

    def flux(self, state: Array, patches: ef.Patches) -> Array:
        """Give the mean of −a∇u over each patch's interior and over all the phase shifts.

        Args:
            state: The field with its edge points filled, of shape `(members, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            The flux, of shape `(1, axes, batch)`.
        """
        ndim, means = len(self._phases), []
        for axis, flow in enumerate(self._flows(state)):
            both = flow[_cut(axis, ndim, 0, -1)] + flow[_cut(axis, ndim, 1, None)]
            by_patch = np.ascontiguousarray(both.reshape(-1, len(patches)).T)
            means.append(-patches.dx[axis] / 2 * by_patch.mean(axis=1))
        return np.array([means])

    def _flows(self, u: Array) -> list[Array]:
        """For each axis, aΔu/dx² on its bonds, `(*phases, *bonds, batch)`."""
        if not self._bonds:
            raise TypeError("The medium has no grid yet. Use what prepare(grid, coupling) returns.")
        ndim = len(self._phases)
        u = u.reshape(*self._phases, *u.shape[1:])
        flows = []
        for axis, bonds in enumerate(self._bonds):
            here, onward = _cut(axis, ndim, 0, -1), _cut(axis, ndim, 1, None)
            lines = u[_lines(axis, ndim)]
            flows.append(bonds * (np.roll(lines[onward], -1, axis) - lines[here]))
        return flows


def _lines(axis: int, ndim: int) -> tuple[slice, ...]:
    """Of `(*phases, *points, batch)`, the whole lines along one axis through interior points."""
    return (
        *[slice(None)] * ndim,
        *(slice(None) if a == axis else slice(1, -1) for a in range(ndim)),
    )


def _cut(axis: int, ndim: int, start: int, stop: int | None) -> tuple[slice, ...]:
    """Of `(*phases, *points, batch)`, a range of the points along one axis."""
    return (*[slice(None)] * (ndim + axis), slice(start, stop))


def _by_axis(diffusivity: Array, ndim: int) -> Array:
    """One period of the bonds along each axis, `(axes, *period)`."""
    if diffusivity.ndim == ndim:
        return np.broadcast_to(diffusivity, (ndim, *diffusivity.shape))
    if diffusivity.ndim == ndim + 1 and len(diffusivity) == ndim:
        return diffusivity
    raise ValueError(
        f"diffusivity has the shape {diffusivity.shape}, but the grid is {ndim}D. Give a {ndim}D "
        "array, or one of those per axis. Give it length 1 along an axis where it does not vary."
    )


def _checked(diffusivity: ArrayLike) -> Array:
    try:
        given = np.asarray(diffusivity)
    except ValueError:
        raise ValueError("diffusivity is ragged. Give arrays that all have one shape.") from None
    if given.dtype.kind not in "iuf":
        raise TypeError(f"diffusivity must hold real numbers, but is {diffusivity!r:.80}.")
    if not (given.ndim and given.size):
        raise ValueError(
            f"diffusivity must be an array of one period, such as [1, 5], but is {diffusivity!r}."
        )
    fits_in_memory("diffusivity", 10.0 * given.size, "Give one period of it.")
    bad = given[~(np.isfinite(given) & (given > 0))]
    if bad.size:
        raise ValueError(f"diffusivity must be positive and finite, but holds {bad[0]}.")
    return given.astype(float)
