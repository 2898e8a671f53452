"""The real Ginzburg–Landau equation on the standard lattice."""

from dataclasses import dataclass
from typing import Any

import eqfree as ef
from microsims.checks import Array, number

# With α = 1. The stencils below are the same, but can be cached on disk.
_TYPED = ef.Equations("laplace(u) + u - u^3")


@dataclass(frozen=True)
class GinzburgLandau(ef.StencilSimulator):
    """The real Ginzburg–Landau equation u_t = ∇²u + α(u − u³), in 1D, 2D or 3D.

    The Laplacian is the nearest-neighbour finite difference.

    Args:
        alpha: The reaction rate α. With 0, the equation is the heat equation.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> run = ef.PatchScheme(microsims.GinzburgLandau(alpha=1), grid).simulate(0.5, t_end=1)
        >>> run.at(np.pi).round(2)  # 1/√(1 + 3 exp(−2t))
        array([0.84])
    """

    alpha: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", number("alpha", self.alpha))

    def stencil(self, ndim: int) -> ef.Stencil:
        function = (_rate_1d, _rate_2d, _rate_3d)[ndim - 1]
        return ef.Stencil(function, (self.alpha,), corners=False, cache=True)

    def flux(self, state: Array, patches: ef.Patches) -> Array:
        """Give the mean of the flux −∇u over each patch's interior, for `FluxCoupling`.

        Args:
            state: The field with its edge points filled, of shape `(1, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            The flux, of shape `(1, axes, batch)`.
        """
        return _TYPED.flux_and_source(len(patches.dx))[0](state, patches)

    def source(self, state: Array, patches: ef.Patches) -> Array:
        """Give the mean of the source α(u − u³) over each patch's interior, for `FluxCoupling`.

        Args:
            state: The field with its edge points filled, of shape `(1, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            The source, of shape `(1, batch)`.
        """
        return self.alpha * _TYPED.flux_and_source(len(patches.dx))[1](state, patches)


# Multiplying by 1/dx², rather than dividing, lets the compiler take the division out of the loop.
def _rate_1d(t: float, u: Any, x: Any, dx: Any, p: Any) -> Any:
    c = u[0, 0]
    return p[0] * c * (1 - c * c) + (u[0, -1] + u[0, 1] - (c + c)) * (1 / dx[0] ** 2)


def _rate_2d(t: float, u: Any, x: Any, dx: Any, p: Any) -> Any:
    c = u[0, 0, 0]
    rate = p[0] * c * (1 - c * c)
    rate += (u[0, -1, 0] + u[0, 1, 0] - (c + c)) * (1 / dx[0] ** 2)
    return rate + (u[0, 0, -1] + u[0, 0, 1] - (c + c)) * (1 / dx[1] ** 2)


def _rate_3d(t: float, u: Any, x: Any, dx: Any, p: Any) -> Any:
    c = u[0, 0, 0, 0]
    rate = p[0] * c * (1 - c * c)
    rate += (u[0, -1, 0, 0] + u[0, 1, 0, 0] - (c + c)) * (1 / dx[0] ** 2)
    rate += (u[0, 0, -1, 0] + u[0, 0, 1, 0] - (c + c)) * (1 / dx[1] ** 2)
    return rate + (u[0, 0, 0, -1] + u[0, 0, 0, 1] - (c + c)) * (1 / dx[2] ** 2)
