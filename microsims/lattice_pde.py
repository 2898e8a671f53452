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
    """Equations as text, in 1D, 2D or 3D, by second-order differences compiled with numba.

    Args:
        equations: The rate of `u`, such as `"laplace(u) + alpha*(u - u^3)"`, or a dict of rates
            by field name. They may use `x`, `y`, `z` and `t`.
        parameters: The values of the other names: a number, a `Medium`, a function or an expression
            of the coordinates, or a `DataArray`. New values cause no new compilation. One that no
            equation uses is refused.
        noise: The amplitude of Itô noise: a number or a text, or a dict of them by field name.
        dtype: `complex` makes the fields complex. That is inferred from a `1j` or a complex
            parameter.
        halo: The layers of edge points, per axis. The default is the most that any axis needs;
            or if the patches have too few points for that, what each one needs.

    Examples:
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
        """A copy of those that were given. A wall's texts may use them."""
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
        """Refuse what the grid or coupling cannot take, and warn of a spoilt high derivative."""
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
        """The rates at one point of a lattice in `ndim` dimensions."""
        return self._equations.stencil(ndim)

    def flux(self, state: Array, patches: ef.Patches, t: float = 0.0) -> Array:
        """The mean J of u_t = −∇·J + S over each interior, `(fields, axes, batch)`."""
        return self._equations.flux_and_source(len(patches.dx))[0](state, patches, t)

    def source(self, state: Array, patches: ef.Patches, t: float = 0.0) -> Array:
        """The mean S over each interior, `(fields, batch)`."""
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
