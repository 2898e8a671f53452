"""Steps that are written for one point, and compiled into a loop over many patches."""

from abc import abstractmethod
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.geometry.grid import interior
from eqfree.geometry.patches import Patches
from eqfree.simulator.base import MicroSimulator, halo_of
from eqfree.simulator.edges import Edges
from eqfree.simulator.stencil import Stencil, applied
from eqfree.validation import Array


class StencilStepper(MicroSimulator[Array]):
    """The base class for a lattice model whose time step is written at one point and compiled.

    Write `time_step` and `step_stencil`. Numba compiles the step and the coupling into one loop,
    which is much faster than a `MicroSimulator` written with NumPy.

    The state is an array of shape `(components, *points, batch)`, and all its components are
    interpolated between patches. They are the fields themselves, unless you also write `lift` and
    `restrict`.

    Examples:
        >>> def smooth(t, u, x, dx, parameters):
        ...     return (u[0, -1] + 2 * u[0, 0] + u[0, 1]) / 4
        >>> class Smoothing(ef.StencilStepper):
        ...     def time_step(self, patches):
        ...         return patches.dx[0] ** 2 / 4
        ...     def step_stencil(self, ndim):
        ...         return ef.Stencil(smooth)
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=7, ratio=0.2)
        >>> print(ef.PatchScheme(Smoothing(), grid).simulate(np.sin, 1).at(np.pi / 2).round(2))
        [0.37]
    """

    @abstractmethod
    def step_stencil(self, ndim: int) -> Stencil:
        """Define one time step at one lattice point.

        Args:
            ndim: The lattice's dimension.

        Returns:
            A `Stencil` whose function reads the state's components from `u`, and returns their
                values after the step. The scheme appends the time step to the `parameters` that the
                function receives.
        """

    def moments(self, state: Array) -> Array:
        """Compute weighted sums of the state's components, such as a density, to store beside them.

        The stencil finds these sums in `u` after the components, and must return their new values
        too. Together with the stencil's `reads`, this avoids interpolating components that a
        neighbouring point needs only in order to form the sums.

        Args:
            state: The components, of shape `(components, *points, batch)`.

        Returns:
            The sums, of shape `(moments, *points, batch)`. By default there are none.
        """
        return state[:0]

    def steps_by_stencil(self) -> bool:
        """Say whether the stencil is the whole step, so that a run can skip calling `advance`.

        Returns:
            By default, true unless `advance` or `exchange` is overridden.
        """
        kind = type(self)
        return kind.advance is StencilStepper.advance and kind.exchange is StencilStepper.exchange

    def lift(self, u: Array, patches: Patches) -> Array:
        return u

    def advance(self, state: Array, edges: Edges, t: float, dt: float, patches: Patches) -> Array:
        u, ndim = edges.values[: len(state)].copy(), len(patches.dx)
        given = edges.values if len(edges.values) > len(u) else with_moments(self, u)
        u[interior(halo_of(self, ndim), ndim)] = applied(self, t, given, patches, dt)[: len(u)]
        return u

    def restrict(self, state: Array, patches: Patches) -> Array:
        return state

    def exchange(self, state: Array, patches: Patches) -> Array:
        return state


def with_moments(simulator: StencilStepper, state: Array) -> Array:
    """All that the stencil reads."""
    if not len(moments := np.atleast_1d(simulator.moments(state))):
        return state
    name = f"The result of {type(simulator).__name__}.moments"
    shape = (len(moments), *state.shape[1:])
    check.shaped(name, moments, shape, "(moments, *points, batch)", state.dtype)
    return np.concatenate([state, moments])


def holds_fields(simulator: Any) -> bool:
    """Whether it is a `StencilStepper` whose state is its fields."""
    kind = type(simulator)
    names = ("restrict", "exchange")
    return all(getattr(kind, name, None) is getattr(StencilStepper, name) for name in names)
