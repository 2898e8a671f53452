"""What a simulator must provide. It knows its physics, and nothing of its neighbours."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from eqfree import validation as check
from eqfree.coupling.kinds import Coupling
from eqfree.geometry.grid import PatchGrid, interior
from eqfree.geometry.patches import Patches
from eqfree.simulator.edges import Edges
from eqfree.validation import Array

State = TypeVar("State")
RATES = "(fields, *interior points, batch)"


class Simulator:
    """The base class of all simulators, which holds the attributes that they share.

    Do not subclass it directly. Use `RateSimulator` for a lattice of ODEs, `MicroSimulator` or
    `PerPatchSimulator` for a code that takes its own time steps, or `CellSimulator` for a steady
    cell problem.

    Attributes:
        fields: The names of the fields that the simulator reports. The default is `("u",)`.
        halo: How many layers of edge points the simulator needs on each side of a patch: one
            number, or a tuple with one per axis. The scheme fills the edge points, and the
            simulator updates the other, interior points. The default is 1.
        dtype: `float`, or `complex` to make the fields complex in every method that takes or
            returns them.
        default_coupling: The coupling to use when `PatchScheme` is given none, or a method that
            takes the grid and returns one.

    Examples:
        >>> simulator = microsims.GinzburgLandau(alpha=1)
        >>> isinstance(simulator, ef.Simulator), simulator.fields, simulator.halo
        (True, ('u',), 1)
    """

    fields: tuple[str, ...] = ("u",)
    halo: Any = 1
    dtype: Any = float
    default_coupling: Coupling | Callable[[PatchGrid], Coupling] | None = None

    def prepare(self, grid: PatchGrid, coupling: Coupling) -> "Simulator":
        """Adapt the simulator to a grid and a coupling. `PatchScheme` calls this when it is built.

        Override it to precompute whatever depends on the grid, or to raise an error for a set-up
        that the simulator does not support.

        Args:
            grid: The grid of patches.
            coupling: The coupling between the patches.

        Returns:
            The simulator to run on this grid. By default it is this simulator itself.
        """
        return self


class MicroSimulator(Simulator, ABC, Generic[State]):
    """The base class for a simulator that takes its own time steps, on many patches at once.

    Write `time_step`, `lift`, `advance` and `restrict`. The microscale state may be any object: the
    scheme only passes it back to your methods.

    Arrays have the shape `(fields, *points, batch)`, where `points` has an axis for each space
    dimension and `batch` runs over patches. A batch may be any subset of the grid's patches, so
    treat each patch independently. To use `FluxCoupling`, also write `flux(state, patches)`, which
    returns each patch's mean flux with shape `(fields, axes, batch)`.

    Examples:
        >>> class Heat(ef.MicroSimulator):
        ...     def time_step(self, patches):
        ...         return patches.dx[0] ** 2 / 4
        ...     def lift(self, u, patches):
        ...         return u
        ...     def advance(self, state, edges, t, dt, patches):
        ...         state[:, 1:-1] += dt * np.diff(edges.values, 2, axis=1) / patches.dx[0] ** 2
        ...         return state
        ...     def restrict(self, state, patches):
        ...         return state
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> run = ef.PatchScheme(Heat(), grid).simulate(np.sin, t_end=0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    @abstractmethod
    def time_step(self, patches: Patches) -> float:
        """Give the length of the simulator's own time step.

        Args:
            patches: The patches in the batch. `patches.dx` is the lattice spacing along each axis.

        Returns:
            The time step, a positive number.
        """

    @abstractmethod
    def lift(self, u: Array, patches: Patches) -> State:
        """Build a microscale state that has the given fields.

        Args:
            u: The fields at every point, edge points included, of shape `(fields, *points, batch)`.
                You may keep or change this array.
            patches: The patches in the batch.

        Returns:
            The state of the whole batch, which may be any object.
        """

    @abstractmethod
    def advance(self, state: State, edges: Edges, t: float, dt: float, patches: Patches) -> State:
        """Advance the microscale state by one time step.

        Args:
            state: The state at time `t`, as `lift` or the previous `advance` returned it.
            edges: The boundary data for this step. `edges.values` is the array that `exchange`
                returns (by default the fields), of shape `(components, *points, batch)`, with its
                edge points filled by the coupling. A code that takes Neumann data can use
                `edges.gradient` instead.
            t: The time at the start of the step.
            dt: The length of the step, as given by `time_step`.
            patches: The patches in the batch. Draw any random numbers from `patches.rng`.

        Returns:
            The state at time `t + dt`. You may change `state` in place, but must still return it.
        """

    @abstractmethod
    def restrict(self, state: State, patches: Patches) -> Array:
        """Compute the fields from a microscale state.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            The fields, of shape `(fields, *points, batch)`. The array may cover every point or only
                the interior points; values at edge points are ignored.
        """

    def exchange(self, state: State, patches: Patches) -> Array:
        """Give the quantities to interpolate between patches. By default they are the fields.

        Override this if the edges must carry more than the fields, such as the populations of a
        lattice Boltzmann model. `edges.values` in `advance` then holds these quantities.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            An array of shape `(components, *points, batch)`.
        """
        return self.restrict(state, patches)

    def exchange_for(self, u: Array, patches: Patches) -> Array:
        """Convert fields to the quantities that `exchange` would return for them.

        Boundary conditions are stated for the fields, so a simulator that overrides `exchange`
        needs this method too in order to run on a bounded grid.

        Args:
            u: The fields, of shape `(fields, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            An array of shape `(components, *points, batch)`. Only its values at the domain's
                boundaries are used.
        """
        raise no_walls(self)

    def checkpoint(self, state: State, patches: Patches) -> NDArray[Any]:
        """Convert the whole microscale state to an array of numbers.

        This lets a run resume from a store, and lets analyses such as `spectrum` treat one time
        step as a map. If the state is already an array whose last axis is the batch, you need
        neither this method nor `restore`.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            An array whose last axis is the batch.
        """
        if isinstance(state, np.ndarray) and state.shape[-1:] == (len(patches),):
            return state
        raise no_checkpoints(self)

    def restore(self, saved: NDArray[Any], patches: Patches) -> State:
        """Rebuild a microscale state from a checkpoint.

        Args:
            saved: An array that `checkpoint` returned for the same patches.
            patches: The patches in the batch.

        Returns:
            The state that `checkpoint` was given. By default it is `saved` itself.
        """
        return cast(State, saved)

    def close(self, state: State) -> None:
        """Release any resources that a state holds, such as a process or a file.

        It is called whenever a run ends, even by an error or an interrupt. By default it does
        nothing.

        Args:
            state: The state that is no longer needed.
        """


class RateSimulator(MicroSimulator[Array]):
    """The base class for a lattice of ODEs, du/dt = f(t, u). Write only `rate`.

    The scheme chooses the integrator and the time steps. If you also define `time_step`, the
    simulator can take forward Euler steps of that length, like any other `MicroSimulator`.

    Attributes:
        members: The number of copies of each field that `rate` works on; the default is 1. The
            copies of one field are consecutive along the first axis of `u`. They start equal, are
            coupled separately, and are reported as their mean. To average over the phase shifts of
            a periodic coefficient, use `Medium` instead.

    Examples:
        >>> class Heat(ef.RateSimulator):
        ...     def rate(self, t, u, patches):
        ...         return (u[:, 2:] - 2 * u[:, 1:-1] + u[:, :-2]) / patches.dx[0] ** 2
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> run = ef.PatchScheme(Heat(), grid).simulate(np.sin, t_end=0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    members: int = 1

    @abstractmethod
    def rate(self, t: float, u: Array, patches: Patches) -> Array:
        """Compute the time derivative du/dt at the interior points of a batch of patches.

        Args:
            t: The time.
            u: The fields, of shape `(fields, *points, batch)`, with the edge points already filled.
            patches: The patches in the batch, with their lattice spacing `dx` and their `coords`.

        Returns:
            du/dt, of shape `(fields, *interior points, batch)`: that of `u` without the `halo`
                layers at each end of each space axis.
        """

    def time_step(self, patches: Patches) -> float:
        """Give the length of a forward Euler step. Override this only if you want such steps.

        Args:
            patches: The patches in the batch. `patches.dx` is the lattice spacing along each axis.

        Returns:
            The time step, a positive number.

        Raises:
            TypeError: Unless it is overridden, because a rate has no time step of its own.
        """
        raise TypeError(
            f"{type(self).__name__} is a rate and has no step of its own. "
            "Define time_step(patches) to give it a forward Euler step."
        )

    def lift(self, u: Array, patches: Patches) -> Array:
        return u if self.members == 1 else np.repeat(u, self.members, axis=0)

    def advance(self, state: Array, edges: Edges, t: float, dt: float, patches: Patches) -> Array:
        u, name = edges.values.copy(), f"The result of {type(self).__name__}.rate"
        inside = u[interior(halo_of(self, len(patches.dx)), len(patches.dx))]
        rate = self.rate(t, edges.values, patches)
        inside += dt * check.shaped(name, rate, inside.shape, RATES, u.dtype)
        return u

    def restrict(self, state: Array, patches: Patches) -> Array:
        if self.members == 1:
            return state
        mean: Array = state.reshape(-1, self.members, *state.shape[1:]).mean(axis=1)
        return mean

    def exchange(self, state: Array, patches: Patches) -> Array:
        return state


def halo_of(simulator: Simulator, ndim: int) -> tuple[int, ...]:
    return check.per_axis(f"{type(simulator).__name__}.halo", simulator.halo, ndim, check.count)


def fields_of(simulator: Simulator) -> tuple[str, ...]:
    fields = simulator.fields
    named = isinstance(fields, tuple | list) and all(isinstance(f, str) for f in fields)
    if not (named and fields and len(set(fields)) == len(fields)):
        raise TypeError(
            f"{type(simulator).__name__}.fields must be a tuple of different names, such as "
            f'("u",), but is {fields!r}.'
        )
    return tuple(fields)


def no_checkpoints(simulator: Simulator) -> Exception:
    return NotImplementedError(
        f"{type(simulator).__name__}'s state is opaque. Give it the methods checkpoint and "
        "restore, which turn a state into an array of numbers and back."
    )


def no_walls(simulator: Simulator) -> Exception:
    return TypeError(
        f"{type(simulator).__name__} exchanges something other than its fields, so it cannot take "
        "boundary conditions as it is. Give it an exchange_for method, or use a periodic grid."
    )
