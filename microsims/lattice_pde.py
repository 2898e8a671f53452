"""Any equation, typed as text, on the standard lattice."""

import math
import warnings
from collections.abc import Mapping

import eqfree as ef
from microsims.checks import Array

_TOLERABLE_ERROR = 0.05


class LatticePDE(ef.StencilSimulator):
    """Equations as text, in 1D, 2D or 3D, by second-order differences compiled with numba.

    Args:
        equations: The rate of `u`, such as `"laplace(u) + alpha*(u - u^3)"`, or a dict of rates
            by field name. They may use `x`, `y`, `z` and `t`.
        parameters: The values of the other names. New values cause no new compilation. One that
            no equation uses is refused.
    """

    def __init__(
        self, equations: str | Mapping[str, str], parameters: Mapping[str, float] | None = None
    ) -> None:
        self._equations = ef.Equations(equations, parameters)
        self.fields, self.halo = self._equations.fields, self._equations.halo
        if self.halo > 1:
            self.default_coupling = self._wide_coupling

    def _wide_coupling(self, grid: ef.PatchGrid) -> ef.Coupling:
        if all(grid.periodic) and all(n % 2 for n in grid.points):
            # Each further layer costs two orders, and this keeps four.
            return ef.CenterCoupling(order=2 * self.halo + 2)
        axes = zip(grid.patches, grid.periodic, strict=True)
        room = [n - 1 for n, wraps in axes if n > 1 and not wraps]
        return ef.EdgeCoupling(order=max(2, min([8, *room]) // 2 * 2))

    def __repr__(self) -> str:
        return type(self).__name__ + repr(self._equations).removeprefix("Equations")

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> "LatticePDE":
        """Refuse what the grid or coupling cannot take, and warn of a spoilt high derivative."""
        self.stencil(grid.ndim)
        if isinstance(coupling, ef.FluxCoupling):
            self._equations.flux_and_source(grid.ndim)
        if self.halo > 1 and _wide_halo_error(grid, coupling, self.halo) > _TOLERABLE_ERROR:
            warnings.warn(
                f"This equation has a halo of {self.halo}. On this grid, {coupling} may get its "
                f"highest derivative wrong by over {_TOLERABLE_ERROR:.0%} even for the longest "
                f"wave. Use CenterCoupling(order={2 * self.halo + 2}) with an odd number of "
                'points or order="spectral" on a periodic grid; else a higher order or dx.',
                ef.SimulationWarning,
                stacklevel=3,
            )
        return self

    def stencil(self, ndim: int) -> ef.Stencil:
        """The rates at one point of a lattice in `ndim` dimensions."""
        return self._equations.stencil(ndim)

    def flux(self, state: Array, patches: ef.Patches, t: float = 0.0) -> Array:
        """The mean J of u_t = −∇·J + S over each interior, `(fields, axes, batch)`."""
        return self._equations.flux_and_source(len(patches.dx))[0](state, patches, t)

    def source(self, state: Array, patches: ef.Patches, t: float = 0.0) -> Array:
        """The mean S over each interior, `(fields, batch)`."""
        return self._equations.flux_and_source(len(patches.dx))[1](state, patches, t)


def _wide_halo_error(grid: ef.PatchGrid, coupling: ef.Coupling, halo: int) -> float:
    """Roughly, the relative error that a wide halo brings to derivative 2·halo of the longest wave.

    Centre coupling puts all edge points on one polynomial, which need only have that derivative.
    The others give each layer its own, and the stencil divides their mismatch by powers of dx.
    """
    if coupling.order == "spectral":
        return 0.0
    if isinstance(coupling, ef.CenterCoupling):
        return float(coupling.order < 2 * halo)
    return max(
        4 * (math.pi / n) ** coupling.order / (2 * math.pi * dx / (n * spacing)) ** (2 * halo - 2)
        for n, dx, spacing in zip(grid.patches, grid.dx, grid.spacing, strict=True)
    )
