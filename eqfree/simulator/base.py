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
    """What all three kinds of simulator declare. Subclass one of them, rather than this.

    Attributes:
        fields: The names of the fields that it reports.
        halo: The layers of edge points that it needs: one number, or a tuple with one per axis.
        dtype: `complex` makes its fields complex, in every method that takes or gives them.
        default_coupling: The coupling to use when the user names none, or a method that takes
            the grid and returns one.
    """

    fields: tuple[str, ...] = ("u",)
    halo: Any = 1
    dtype: Any = float
    default_coupling: Coupling | Callable[[PatchGrid], Coupling] | None = None

    def prepare(self, grid: PatchGrid, coupling: Coupling) -> "Simulator":
        """The simulator to use on this grid: itself. It is the place to refuse a set-up."""
        return self


class MicroSimulator(Simulator, ABC, Generic[State]):
    """Any black box that takes its own steps. Its state is opaque.

    Arrays have the shape `(fields, *points, batch)`. The batch may be any subset of the patches.
    """

    @abstractmethod
    def time_step(self, patches: Patches) -> float:
        """The simulator's own time step."""

    @abstractmethod
    def lift(self, u: Array, patches: Patches) -> State:
        """A micro state that has the fields `u`."""

    @abstractmethod
    def advance(self, state: State, edges: Edges, t: float, dt: float, patches: Patches) -> State:
        """Take one step from time `t`. It may change `state` in place, but must return it."""

    @abstractmethod
    def restrict(self, state: State, patches: Patches) -> Array:
        """The fields of a micro state: at the interior points alone, or at every point.

        The values at edge points are ignored.
        """

    def exchange(self, state: State, patches: Patches) -> Array:
        """What to interpolate between patches, `(components, *points, batch)`: the fields."""
        return self.restrict(state, patches)

    def exchange_for(self, u: Array, patches: Patches) -> Array:
        """What a state with the fields `u` would exchange. Only its values at walls are used.

        Boundary conditions apply to the fields, so a simulator that overrides `exchange` needs
        this too, on a bounded grid.
        """
        raise no_walls(self)

    def checkpoint(self, state: State, patches: Patches) -> NDArray[Any]:
        """The whole state as an array of numbers whose last axis is the batch.

        It lets a run resume, and the one-step map be analysed. A state that is such an array
        already needs neither this nor `restore`.
        """
        if isinstance(state, np.ndarray) and state.shape[-1:] == (len(patches),):
            return state
        raise no_checkpoints(self)

    def restore(self, saved: NDArray[Any], patches: Patches) -> State:
        """The state that `checkpoint` turned into `saved`."""
        return cast(State, saved)

    def close(self, state: State) -> None:
        """Release whatever a state holds, such as a process. It is called however a run ends."""


class RateSimulator(MicroSimulator[Array]):
    """A lattice of ODEs, which needs only `rate`.

    The scheme chooses the time steps. If `time_step` is defined, the simulator can also take
    forward Euler steps of its own, like any other `MicroSimulator`.

    Attributes:
        members: How many copies of each field `rate` works on, each field's in a row. They are
            coupled separately, start alike, and are reported as their mean. For the phase shifts
            of a medium, use `Medium` instead.
    """

    members: int = 1

    @abstractmethod
    def rate(self, t: float, u: Array, patches: Patches) -> Array:
        """du/dt at the interior points. `u` comes with its edges filled."""

    def time_step(self, patches: Patches) -> float:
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
