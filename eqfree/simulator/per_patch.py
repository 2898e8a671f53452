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
    """A code that simulates one box, and keeps any state: an object, a particle list, a handle.

    It has the methods of `MicroSimulator`, for one patch at a time. Arrays have the shape
    `(fields, *points)`, with no batch axis.
    """

    @abstractmethod
    def time_step(self, patch: Patch) -> float:
        """The simulator's own time step, the same in every patch."""

    @abstractmethod
    def lift(self, u: Array, patch: Patch) -> State:
        """A micro state that has the fields `u`."""

    @abstractmethod
    def advance(self, state: State, edges: Edges, t: float, dt: float, patch: Patch) -> State:
        """Take one step from time `t`. It may change `state` in place, but must return it."""

    @abstractmethod
    def restrict(self, state: State, patch: Patch) -> Array:
        """The fields of a micro state: at the interior points alone, or at every point.

        The values at edge points are ignored.
        """

    def exchange(self, state: State, patch: Patch) -> Array:
        """What to interpolate between patches, `(components, *points)`: the fields."""
        return self.restrict(state, patch)

    def exchange_for(self, u: Array, patch: Patch) -> Array:
        """What a state with the fields `u` would exchange, as in `MicroSimulator`."""
        raise no_walls(self)

    def checkpoint(self, state: State, patch: Patch) -> NDArray[Any]:
        """The whole state as an array of numbers, of one shape in every patch. A state that is
        such an array already needs neither this nor `restore`."""
        if isinstance(state, np.ndarray):
            return state
        raise no_checkpoints(self)

    def restore(self, saved: NDArray[Any], patch: Patch) -> State:
        """The state that `checkpoint` turned into `saved`."""
        return cast(State, saved)

    def close(self, state: State) -> None:
        """Release whatever a state holds, such as a process. It is called however a run ends."""
