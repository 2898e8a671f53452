"""Simulators of a steady unit cell."""

from abc import ABC, abstractmethod

import numpy as np

from eqfree.coupling.kinds import Coupling, FluxCoupling
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.simulator.base import Simulator
from eqfree.validation import Array


class CellSimulator(Simulator, ABC):
    """A steady unit-cell problem, on any mesh: the flux for a given value and gradient.

    The scheme solves u_t = −∇·J + S with it, by implicit steps. The cell has a size of its own, so
    the grid's `points` and `ratio` matter only to where results are reported.

    Examples:
        >>> class Soil(ef.CellSimulator):
        ...     def flux(self, t, u, gradient, patches):
        ...         return -(1 + u[:, None] ** 2) * gradient
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=3, ratio=0.01)
        >>> ef.PatchScheme(Soil(), grid).simulate("1 + sin(x)", 20).macro[-1].mean().round(9)
        np.float64(1.0)
    """

    def default_coupling(self, grid: PatchGrid) -> Coupling:
        return FluxCoupling()

    @abstractmethod
    def flux(self, t: float, u: Array, gradient: Array, patches: Patches) -> Array:
        """Solve the cell problem at each patch of a batch.

        Args:
            t: The time.
            u: The macroscale's values, `(fields, batch)`.
            gradient: Its gradients, `(fields, axes, batch)`.
            patches: `patches.centers` says where the cells are.

        Returns:
            The mean flux J in each cell, `(fields, axes, batch)`.
        """

    def source(self, t: float, u: Array, gradient: Array, patches: Patches) -> Array:
        """What each cell makes, per volume and time. The default is nothing.

        Args:
            t: As in `flux`.
            u: As in `flux`.
            gradient: As in `flux`.
            patches: As in `flux`.

        Returns:
            The source S, `(fields, batch)`.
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
