"""Any equation, typed as text, on the standard lattice."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import eqfree as ef
from microsims.checks import Array

_TOLERABLE_ERROR = 0.05


class LatticePDE(ef.StencilSimulator):
    """A simulator of PDEs that are written as text, in 1D, 2D or 3D.

    The equations are discretised by second-order finite differences, and compiled with numba.

    Args:
        equations: The time derivative of `u`, such as `"laplace(u) + alpha*(u - u^3)"`, or a dict
            of such texts by field name. They may use `x`, `y`, `z` and `t`.
        parameters: The values of the other names in the equations, as a dict. Each is a number, a
            `Medium`, a function or an expression of the coordinates, or a `DataArray`. Changing the
            values does not cause recompilation. An unused parameter is an error.
        noise: The amplitude of Itô noise: a number or an expression, or a dict of them by field
            name.
        dtype: `complex` makes the fields complex. They are complex anyway if an equation contains
            `1j` or a parameter is complex.
        halo: The number of layers of edge points: one number, or one per axis. By default every
            axis gets the most that any axis needs; if the patches have too few points for that,
            each axis gets only what it needs.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> run = ef.PatchScheme(microsims.LatticePDE("laplace(u)"), grid).simulate(np.sin, 0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
        >>> microsims.LatticePDE("(1 + b*1j)*laplace(u) + u - abs(u)^2*u", {"b": 0.5}).dtype
        <class 'complex'>
    """

    def __init__(
        self,
        equations: str | Mapping[str, str],
        parameters: Mapping[str, float | complex | str | ef.Medium | Callable[..., Any]]
        | None = None,
        *,
        noise: float | str | Mapping[str, float | str] | None = None,
        dtype: type | None = None,
        halo: int | tuple[int, ...] | None = None,
    ) -> None:
        self._equations = ef.Equations(equations, parameters, noise=noise, dtype=dtype)
        self.fields, self.halo = self._equations.fields, self._equations.halo
        self._parameters = dict(parameters or {})
        if self._equations.dtype is complex:
            self.dtype = complex
        if noise or any(isinstance(value, ef.Medium) for value in self._parameters.values()):
            self.default_coupling = ef.EdgeCoupling()
            self._rough = True
        if self.halo > 1:
            self.default_coupling = self._wide_coupling
        if halo is not None:
            self.halo = tuple(halo) if isinstance(halo, list) else halo

    _rough = False

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the parameters. Expressions in boundary conditions may use them too."""
        return dict(self._parameters)

    def _wide_coupling(self, grid: ef.PatchGrid) -> ef.Coupling:
        if all(grid.periodic) and all(n % 2 for n in grid.points) and not self._rough:
            # Each further layer costs two orders, and this keeps four.
            return ef.CenterCoupling(order=2 * self._equations.halo + 2)
        axes = zip(grid.patches, grid.periodic, strict=True)
        room = [n - 1 for n, wraps in axes if n > 1 and not wraps]
        return ef.EdgeCoupling(order=max(2, min([8, *room]) // 2 * 2))

    def __repr__(self) -> str:
        return type(self).__name__ + repr(self._equations).removeprefix("Equations")

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> "LatticePDE":
        """Check that the equations can be solved with this grid and coupling.

        Args:
            grid: The grid of patches.
            coupling: The coupling between the patches.

        Returns:
            This simulator; or a copy with a halo for each axis, if the patches have too few points
                for the same halo on all of them.

        Raises:
            ValueError: If the grid, the coupling or the halo does not suit the equations.

        Warns:
            SimulationWarning: If the coupling is too inaccurate for the highest derivative.
        """
        self.stencil(grid.ndim)
        if isinstance(coupling, ef.FluxCoupling):
            self._equations.flux_and_source(grid.ndim)
        needed, prepared = self._equations.halos(grid.ndim), self
        given = [self.halo] * grid.ndim if isinstance(self.halo, int) else self.halo
        if any(own < least for own, least in zip(given, needed, strict=False)):
            raise ValueError(
                f"halo={self.halo} is too small for these equations. Use halo={needed}."
            )
        try:
            coupling.check(grid, tuple(given))
        except ValueError:
            if isinstance(self.halo, int) and min(needed) < self.halo:
                prepared = copy.copy(self)
                prepared.halo = needed
        halo = max(needed)
        if halo > 1 and _wide_halo_error(grid, coupling, needed) > _TOLERABLE_ERROR:
            warnings.warn(
                f"This equation has a halo of {halo}. On this grid, {coupling} may get its "
                f"highest derivative wrong by over {_TOLERABLE_ERROR:.0%} even for the longest "
                f"wave. Use CenterCoupling(order={2 * halo + 2}) with an odd number of "
                'points or order="spectral" on a periodic grid; else a higher order or dx.',
                ef.SimulationWarning,
                stacklevel=3,
            )
        return prepared

    def stencil(self, ndim: int) -> ef.Stencil:
        """Discretise the equations at one lattice point.

        Args:
            ndim: The number of space dimensions: 1, 2 or 3.

        Returns:
            A `Stencil` whose function returns du/dt for each field.
        """
        return self._equations.stencil(ndim)

    def flux(self, state: Array, patches: ef.Patches, t: float = 0.0) -> Array:
        """Give the mean over each patch's interior of the flux J in u_t = −∇·J + S.

        Args:
            state: The fields with their edge points filled, of shape `(fields, *points, batch)`.
            patches: The patches in the batch.
            t: The time.

        Returns:
            The flux, of shape `(fields, axes, batch)`.
        """
        return self._equations.flux_and_source(len(patches.dx))[0](state, patches, t)

    def source(self, state: Array, patches: ef.Patches, t: float = 0.0) -> Array:
        """Give the mean over each patch's interior of the source S in u_t = −∇·J + S.

        Args:
            state: The fields with their edge points filled, of shape `(fields, *points, batch)`.
            patches: The patches in the batch.
            t: The time.

        Returns:
            The source, of shape `(fields, batch)`.
        """
        return self._equations.flux_and_source(len(patches.dx))[1](state, patches, t)


def _wide_halo_error(grid: ef.PatchGrid, coupling: ef.Coupling, halos: tuple[int, ...]) -> float:
    """Roughly, the relative error that a wide halo brings to derivative 2·halo of the longest wave.

    Centre coupling puts all edge points on one polynomial, which need only have that derivative.
    The others give each layer its own, and the stencil divides their mismatch by powers of dx.
    """
    errors = [0.0]
    for axis, (n, halo) in enumerate(zip(grid.patches, halos, strict=True)):
        order = coupling.order[axis] if isinstance(coupling.order, tuple) else coupling.order
        if order == "spectral" or halo == 1 or (n == 1 and not grid.periodic[axis]):
            continue
        if isinstance(coupling, ef.CenterCoupling):
            errors.append(float(order < 2 * halo))
        else:
            phase = 2 * math.pi * grid.dx[axis] / (n * grid.spacing[axis])
            errors.append(4 * (math.pi / n) ** order / phase ** (2 * halo - 2))
    return max(errors)
