"""Simulators of one box."""

from abc import ABC, abstractmethod
from typing import Any, Generic, cast

import numpy as np
from numpy.typing import NDArray

from eqfree.geometry.patches import Patch
from eqfree.simulator.base import Simulator, State, no_checkpoints, no_walls
from eqfree.simulator.edges import Edges
from eqfree.validation import Array


class PerPatchSimulator(Simulator, ABC, Generic[State]):
    """The base class for a simulator that takes its own time steps, on one patch at a time.

    Use it to wrap an existing code that simulates one box. Write `time_step`, `lift`, `advance` and
    `restrict`. Each patch has its own state, which may be anything: an object, a list of particles,
    or a handle to a library.

    The methods are those of `MicroSimulator`, but arrays have the shape `(fields, *points)`, with
    no batch axis. To use `FluxCoupling`, also write `flux(state, patch)`, which returns the patch's
    mean flux with shape `(fields, axes)`.

    Examples:
        >>> class Rod(ef.PerPatchSimulator):  # finite volumes for u_t = u_xx
        ...     def time_step(self, patch):
        ...         return patch.dx[0] ** 2 / 4
        ...     def lift(self, u, patch):
        ...         return u[0, 1:-1]
        ...     def advance(self, cells, edges, t, dt, patch):
        ...         left, right = edges.gradient(0, "-"), edges.gradient(0, "+")
        ...         slopes = np.concatenate([left, np.diff(cells) / patch.dx[0], right])
        ...         return cells + dt * np.diff(slopes) / patch.dx[0]
        ...     def restrict(self, cells, patch):
        ...         return cells[None]
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> run = ef.PatchScheme(Rod(), grid).simulate(np.sin, t_end=0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    @abstractmethod
    def time_step(self, patch: Patch) -> float:
        """Give the length of the simulator's own time step.

        Args:
            patch: The patch. `patch.dx` is the lattice spacing along each axis.

        Returns:
            The time step, a positive number that must be the same in every patch.
        """

    @abstractmethod
    def lift(self, u: Array, patch: Patch) -> State:
        """Build a microscale state for one patch that has the given fields.

        Args:
            u: The fields at every point, edge points included, of shape `(fields, *points)`. You
                may keep or change this array.
            patch: The patch being simulated.

        Returns:
            The patch's state, which may be any object.
        """

    @abstractmethod
    def advance(self, state: State, edges: Edges, t: float, dt: float, patch: Patch) -> State:
        """Advance the microscale state of one patch by one time step.

        Args:
            state: The state at time `t`, as `lift` or the previous `advance` returned it.
            edges: The boundary data for this step. `edges.values` is the array that `exchange`
                returns (by default the fields), of shape `(components, *points)`, with its edge
                points filled by the coupling. `edges.gradient` gives Neumann data, and `edges.at`
                gives values on a mesh of your own.
            t: The time at the start of the step.
            dt: The length of the step, as given by `time_step`.
            patch: The patch being simulated. Draw any random numbers from `patch.rng`.

        Returns:
            The state at time `t + dt`. You may change `state` in place, but must still return it.
        """

    @abstractmethod
    def restrict(self, state: State, patch: Patch) -> Array:
        """Compute the fields from the microscale state of one patch.

        Args:
            state: The patch's state.
            patch: The patch being simulated.

        Returns:
            The fields, of shape `(fields, *points)`. The array may cover every point or only the
                interior points; values at edge points are ignored.
        """

    def exchange(self, state: State, patch: Patch) -> Array:
        """Give the quantities to interpolate between patches. By default they are the fields.

        Override this if the edges must carry more than the fields. `edges.values` in `advance` then
        holds these quantities.

        Args:
            state: The patch's state.
            patch: The patch being simulated.

        Returns:
            An array of shape `(components, *points)`.
        """
        return self.restrict(state, patch)

    def exchange_for(self, u: Array, patch: Patch) -> Array:
        """Convert fields to the quantities that `exchange` would return for them.

        Boundary conditions are stated for the fields, so a simulator that overrides `exchange`
        needs this method too in order to run on a bounded grid.

        Args:
            u: The fields, of shape `(fields, *points)`.
            patch: The patch being simulated.

        Returns:
            An array of shape `(components, *points)`. Only its values at the domain's boundaries
                are used.
        """
        raise no_walls(self)

    def checkpoint(self, state: State, patch: Patch) -> NDArray[Any]:
        """Convert the whole state of one patch to an array of numbers, so that a run can resume.

        If the state is already such an array, you need neither this method nor `restore`.

        Args:
            state: The patch's state.
            patch: The patch being simulated.

        Returns:
            An array, which must have the same shape in every patch.
        """
        if isinstance(state, np.ndarray):
            return state
        raise no_checkpoints(self)

    def restore(self, saved: NDArray[Any], patch: Patch) -> State:
        """Rebuild the state of one patch from a checkpoint.

        Args:
            saved: The array that `checkpoint` returned for this patch.
            patch: The patch being simulated.

        Returns:
            The state that `checkpoint` was given. By default it is `saved` itself.
        """
        return cast(State, saved)

    def close(self, state: State) -> None:
        """Release any resources that a patch's state holds, such as a process or a file.

        It is called whenever a run ends, even by an error or an interrupt. By default it does
        nothing.

        Args:
            state: The state that is no longer needed.
        """
