"""Simulators of a steady unit cell."""

from abc import ABC, abstractmethod

import numpy as np

from eqfree.coupling.kinds import Coupling, FluxCoupling
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.simulator.base import Simulator
from eqfree.validation import Array


class CellSimulator(Simulator, ABC):
    """The base class for a steady unit-cell problem, which maps a value and a gradient to a flux.

    Write `flux`, and `source` if there is one. The cell may use any mesh. The scheme then solves
    u_t = −∇·J + S for the flux J and the source S, by implicit time steps. The cell has a size of
    its own, so the grid's `points` and `ratio` affect only where results are reported.

    Examples:
        >>> class Soil(ef.CellSimulator):
        ...     def flux(self, t, u, gradient, patches):
        ...         return -(1 + u[:, None] ** 2) * gradient
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=3, ratio=0.01)
        >>> ef.PatchScheme(Soil(), grid).simulate("1 + sin(x)", 20).macro[-1].mean().round(9)
        np.float64(1.0)
    """

    def default_coupling(self, grid: PatchGrid) -> Coupling:
        """Choose the coupling to use when `PatchScheme` is given none.

        Args:
            grid: The grid of patches.

        Returns:
            `FluxCoupling()`, on every grid.
        """
        return FluxCoupling()

    @abstractmethod
    def flux(self, t: float, u: Array, gradient: Array, patches: Patches) -> Array:
        """Solve the cell problem at each patch of a batch.

        Args:
            t: The time.
            u: The macroscale fields at each cell, of shape `(fields, batch)`.
            gradient: Their gradients, of shape `(fields, axes, batch)`.
            patches: The patches in the batch. `patches.centers` gives the positions of the cells.

        Returns:
            The mean flux J in each cell, of shape `(fields, axes, batch)`.
        """

    def source(self, t: float, u: Array, gradient: Array, patches: Patches) -> Array:
        """Compute the rate at which each cell produces each field, per unit volume.

        Args:
            t: The time.
            u: The macroscale fields at each cell, of shape `(fields, batch)`.
            gradient: Their gradients, of shape `(fields, axes, batch)`.
            patches: The patches in the batch.

        Returns:
            The source S, of shape `(fields, batch)`. By default it is zero.
        """
        return np.zeros_like(u)


class FittedCell(CellSimulator):
    """Functions of the fields alone, which hold over a span of them. It is not for users."""

    @abstractmethod
    def response(self, u: Array, gradient: Array) -> Array:
        """The source and the flux at once, `(fields, 1 + axes, batch)`."""

    @abstractmethod
    def outside(self, u: Array) -> str:
        """Which of these values, `(fields, ...)`, is beyond the span, in words; or nothing."""

    def flux(self, t: float, u: Array, gradient: Array, patches: Patches) -> Array:
        return self.response(u, gradient)[:, 1:]

    def source(self, t: float, u: Array, gradient: Array, patches: Patches) -> Array:
        return self.response(u, gradient)[:, 0]
