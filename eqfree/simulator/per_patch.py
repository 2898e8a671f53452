"""Simulators of one box, and how many boxes are made to look like one batch."""

import contextlib
from abc import ABC, abstractmethod
from typing import Any, Generic, cast

import numpy as np
from numpy.typing import NDArray

from eqfree import validation as check
from eqfree.simulator.base import MicroSimulator, Simulator, State, no_checkpoints, no_walls
from eqfree.simulator.patches import Edges, Patch, Patches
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
        """The fields of a micro state. The values at edge points are ignored."""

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

    def _batched(self) -> MicroSimulator[Any]:
        return _Boxes(self)


class _Boxes(MicroSimulator[list[Any]]):
    """A list of states, one a patch."""

    def __init__(self, box: PerPatchSimulator[Any]) -> None:
        self.box, self.fields, self.halo = box, box.fields, box.halo

    @property
    def _name(self) -> str:
        return self.box._name

    @property
    def _exchanges_fields(self) -> bool:
        return type(self.box).exchange is PerPatchSimulator.exchange

    def time_step(self, patches: Patches) -> float:
        steps = [check.positive(f"{self._name}.time_step", self.box.time_step(p)) for p in patches]
        if min(steps) != max(steps):
            raise ValueError(
                f"{self._name}.time_step ranges from {min(steps):g} to {max(steps):g} over the "
                "patches, but they step together. Return the shortest for all of them."
            )
        return steps[0]

    def lift(self, u: Array, patches: Patches) -> list[Any]:
        return self._build("lift", u, patches)

    def restore(self, saved: NDArray[Any], patches: Patches) -> list[Any]:
        return self._build("restore", saved, patches)

    def checkpoint(self, state: list[Any], patches: Patches) -> NDArray[Any]:
        parts = [np.array(self.box.checkpoint(*pair)) for pair in zip(state, patches, strict=True)]
        if len({part.shape for part in parts}) > 1:
            raise ValueError(
                f"{self._name}.checkpoint returns different shapes in different patches. "
                "Pad them to one shape, and store each one's length in it."
            )
        return np.stack(parts, axis=-1)

    def _build(self, method: str, u: NDArray[Any], patches: Patches) -> list[Any]:
        states = []
        with contextlib.ExitStack() as undo:
            for k, patch in enumerate(patches):
                states.append(
                    self._returned(method, getattr(self.box, method)(u[..., k].copy(), patch))
                )
                undo.callback(self.box.close, states[-1])
            undo.pop_all()
        return states

    def advance(
        self, state: list[Any], edges: Edges, t: float, dt: float, patches: Patches
    ) -> list[Any]:
        for k, patch in enumerate(patches):
            state[k] = self._returned(
                "advance", self.box.advance(state[k], edges._of(k), t, dt, patch)
            )
        return state

    def restrict(self, state: list[Any], patches: Patches) -> Array:
        return self._gather("restrict", state, patches, len(self.fields))

    def exchange(self, state: list[Any], patches: Patches) -> Array:
        return self._gather("exchange", state, patches, None)

    def exchange_for(self, u: Array, patches: Patches) -> Array:
        return self._gather("exchange_for", list(np.moveaxis(u, -1, 0).copy()), patches, None)

    def close(self, state: list[Any]) -> None:
        with contextlib.ExitStack() as stack:  # one failure must not leave the others open
            for one in state:
                stack.callback(self.box.close, one)

    def _gather(self, method: str, state: list[Any], patches: Patches, count: int | None) -> Array:
        name, parts = f"The result of {self._name}.{method}", []
        for one, patch in zip(state, patches, strict=True):
            part = np.atleast_1d(check.real_array(name, getattr(self.box, method)(one, patch)))
            count = count or len(part)
            layout = "(fields, *points), edge points included"
            parts.append(check.shaped(name, part, (count, *patch.points), layout).copy())
        return np.stack(parts, axis=-1)
