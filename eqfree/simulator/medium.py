"""Coefficients that repeat on the microscale, and the phase shifts that they need."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eqfree import validation as check
from eqfree.coupling.kinds import Coupling, FluxCoupling
from eqfree.coupling.stencils import source_points
from eqfree.geometry.grid import AXES, PatchGrid, is_resolved
from eqfree.validation import Indices


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Medium:
    """A coefficient that is periodic on the microscale, repeating every few lattice points.

    Give it to `LatticePDE` as a parameter, or make it an attribute of your own simulator. A
    `PatchScheme` replaces such an attribute by an array that broadcasts like `patches.coords`.

    If the patches do not fit the period, a `RateSimulator` is run on every phase shift (translation
    by whole lattice points) of the coefficient, and the mean over the shifts is reported.

    Args:
        period: The values over one period, as an array with an axis for each of the grid's. It is
            repeated starting from each patch's first point. Entry k applies at point k, and on the
            bond from there to point k + 1.

    Examples:
        >>> pde = microsims.LatticePDE("divergence(a*gradient(u))", {"a": ef.Medium([1, 3])})
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, dx=0.01)
        >>> print(f"{ef.spectrum(ef.PatchScheme(pde, grid)).slow[1].real:.2f}")  # the harmonic mean
        -1.50
    """

    period: NDArray[Any]

    def __init__(self, period: ArrayLike) -> None:
        values = np.array(check.numeric_array("A medium's period", period))
        if not 1 <= values.ndim <= 3 or not values.size:
            raise ValueError(
                "A medium's period must be an array with an axis for each of the grid's, such as "
                f"[1, 5] in 1D, but is {period!r:.80}."
            )
        if not np.isfinite(values).all():
            raise ValueError(f"A medium's period must be finite, but holds {values.sum()}.")
        values.flags.writeable = False
        vars(self).update(period=values)

    def __repr__(self) -> str:
        if self.period.size <= 16:
            return f"Medium({self.period.tolist()})"
        digest = hashlib.sha256(self.period.tobytes()).hexdigest()[:12]
        return f"Medium(<array of shape {self.period.shape} #{digest}>)"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        raise TypeError(
            "A Medium becomes an array only as an attribute of a simulator in a PatchScheme, and "
            "not inside a list or a dict. For one period, use its .period."
        )

    __getitem__ = __mul__ = __rmul__ = __array__

    def tiled(self, grid: PatchGrid, coupling: Coupling) -> NDArray[Any]:
        """Give the coefficient at every point of a patch, for each phase shift that is needed.

        Use this in a `RateSimulator` that handles all the phase shifts itself, with `members` set
        to their number. The array is indexed by local phase: member c at a point belongs to the
        shift whose phase at that point is c. One shifted medium therefore passes through the
        members c − 1, c and c + 1 at neighbouring points.

        Args:
            grid: The grid of patches. A bounded axis that has several patches gets phase shifts
                even if they fit the period, unless it has `wall_offset=0.5` or the coupling is
                `FluxCoupling`.
            coupling: The coupling between the patches. The halo is taken to be 1.

        Returns:
            An array of shape `(*shifts along each axis, *points, 1)`.

        Examples:
            >>> grid = ef.PatchGrid((0, 1), patches=8, points=4, dx=0.01)
            >>> ef.Medium([1, 3]).tiled(grid, ef.EdgeCoupling())[..., 0]
            array([[1., 3., 1., 3.]])
        """
        axes = zip(grid.periodic, grid.wall_offset, strict=True)
        walled = [not wraps and tuple(offsets) != (0.5, 0.5) for wraps, offsets in axes]
        shifts = Shifts.needed([self], grid, coupling, (1,) * grid.ndim, walled)
        values = shifts.together(shifts.tiled(self)[:, None])
        return values.reshape(*shifts.counts, *grid.points, 1)


@dataclass(frozen=True)
class Shifts:
    """The phase shifts of some media, on patches of these points.

    In shift s, point i has the phase i + s. The scheme holds a member for each phase instead, so
    coupling a member with itself joins points of equal phase, however far apart they are.

    Attributes:
        counts: Of the shifts along each axis.
    """

    counts: tuple[int, ...]
    points: tuple[int, ...]

    @classmethod
    def needed(
        cls,
        media: Sequence[Medium],
        grid: PatchGrid,
        coupling: Coupling,
        halo: tuple[int, ...],
        walled: Sequence[bool],
    ) -> "Shifts":
        """`walled` marks the axes whose walls take differences over several points. Across unequal
        bonds those can be unstable; among points of equal phase they are the macroscale's."""
        for medium in media:
            if medium.period.ndim != grid.ndim:
                raise ValueError(
                    f"{medium} has the shape {medium.period.shape}, but the grid is {grid.ndim}D. "
                    "Give it length 1 along an axis where it does not vary."
                )
        counts, fluxes = [], isinstance(coupling, FluxCoupling)
        for axis, (n, h) in enumerate(zip(grid.points, halo, strict=True)):
            period = math.lcm(*(medium.period.shape[axis] for medium in media))
            if period > 1 and coupling.period > 1:
                raise ValueError("StaggeredCoupling cannot carry a medium. Use EdgeCoupling.")
            moves = np.arange(n) - source_points(coupling, grid, axis, h)
            # Beyond 1D, an edge point's source may also be shifted along its face.
            reach = math.gcd(*(moves if grid.ndim > 1 else [*moves[:h], *moves[-h:]]))
            misfit = (n - 2 * h) % period if fluxes else reach % period or walled[axis]
            counts.append(period if misfit and not is_resolved(grid, axis) else 1)
            if counts[-1] > 1 and any(grid.wall_offset[axis]) and not fluxes:
                raise ValueError(
                    f"The medium needs phase shifts along {AXES[axis]}, which cannot be "
                    "combined with a wall between two points. Leave wall_offset out; or use "
                    f"wall_offset=0.5 and EdgeCoupling, with points={2 * h} plus a multiple of "
                    f"{period}."
                )
        check.fits_in_memory(
            f"The {math.prod(counts):,} phase shifts of the medium",
            8.0 * math.prod(counts) * math.prod(grid.points) * (grid.ndim + 2),
            "Give a shorter period, or choose points so that the period divides points − 2.",
        )
        return cls(tuple(counts), grid.points)

    def __len__(self) -> int:
        return math.prod(self.counts)

    @cached_property
    def _phases(self) -> list[Indices]:
        """Along each axis, that of each shift at each point."""
        ndim = len(self.points)
        both = np.indices((*self.counts, *self.points)).reshape(2, ndim, len(self), *self.points)
        return list(both.sum(axis=0))

    @cached_property
    def members(self) -> Indices:
        """Which member each shift is at each point, `(shifts, *points)`."""
        return np.asarray(np.ravel_multi_index(self._phases, self.counts, mode="wrap"))

    def tiled(self, medium: Medium) -> NDArray[Any]:
        """`(shifts, *points, 1)`."""
        where = (k % n for k, n in zip(self._phases, medium.period.shape, strict=True))
        return np.asarray(medium.period[tuple(where)][..., None])

    def _within(self, shape: tuple[int, ...]) -> Indices:
        """`members`, for an array over all the points or over the interior ones."""
        cuts = (slice((n - m) // 2, (n + m) // 2) for n, m in zip(self.points, shape, strict=False))
        return self.members[(slice(None), *cuts)]

    def apart(self, u: NDArray[Any]) -> NDArray[Any]:
        """From `(fields × members, *points, batch)` to `(shifts, fields, *points, batch)`."""
        by_member = u.reshape(-1, len(self), *u.shape[1:]).swapaxes(0, 1)
        where = self._within(u.shape[1:])[:, None, ..., None]
        return by_member if len(self) == 1 else np.take_along_axis(by_member, where, 0)

    def together(self, u: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `apart`."""
        if len(self) > 1:
            u = np.take_along_axis(u, self._within(u.shape[2:]).argsort(0)[:, None, ..., None], 0)
        return u.swapaxes(0, 1).reshape(-1, *u.shape[2:])
