"""Calling a simulator of one box, so that many boxes look like one batch."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.execution.runner import Runner
from eqfree.geometry.patches import Patches
from eqfree.simulator.edges import Edges, share
from eqfree.simulator.particles import ParticleSimulator
from eqfree.validation import Array


class BoxRunner(Runner):
    """Its state is a list of the boxes' states."""

    def time_step(self, patches: Patches) -> float:
        steps = list(map(super().time_step, patches))
        if min(steps) != max(steps):
            raise ValueError(
                f"{self.name}.time_step ranges from {min(steps):g} to {max(steps):g} over the "
                "patches, but they step together. Return the shortest for all of them."
            )
        return steps[0]

    def advance(self, state: Any, edges: Edges, t: float, dt: float, patches: Patches) -> Any:
        for k, patch in enumerate(patches):
            state[k] = super().advance(state[k], share(edges, k), t, dt, patch)
        return state

    def response(self, state: Any, patches: Patches, t: float) -> Array:
        return np.stack(list(map(super().response, state, patches, [t] * len(state))), axis=-1)

    def checkpoint(self, state: Any, patches: Patches) -> NDArray[Any]:
        saved = map(self.simulator.checkpoint, state, patches)
        return self._stored(stacked(self, list(map(np.array, saved))))

    def close(self, state: Any) -> None:
        with contextlib.ExitStack() as stack:  # one failure must not leave the others open
            for one in state:
                stack.callback(self.simulator.close, one)

    def _state(self, method: str, u: NDArray[Any], patches: Patches) -> Any:
        states = []
        with contextlib.ExitStack() as undo:
            for k, patch in enumerate(patches):
                states.append(super()._state(method, u[..., k].copy(), patch))
                undo.callback(self.simulator.close, states[-1])
            undo.pop_all()
        return states

    def _values(self, method: str, state: Any, patches: Patches, count: int = 0) -> Array:
        boxes, parts = state if isinstance(state, list) else np.moveaxis(state, -1, 0).copy(), []
        for box, patch in zip(boxes, patches, strict=True):
            parts.append(super()._values(method, box, patch, count).copy())
            count = len(parts[0])
        return np.stack(parts, axis=-1)


def stacked(runner: Runner, saved: list[NDArray[Any]]) -> NDArray[Any]:
    """The boxes' checkpoints as one array. Those of particles say how long they are."""
    if isinstance(runner.simulator, ParticleSimulator):
        longest = max(map(len, saved))
        saved = [np.pad(part, (0, longest - len(part))) for part in saved]
    if len({part.shape for part in saved}) > 1:
        raise ValueError(
            f"{runner.name}.checkpoint returns different shapes in different patches. "
            "Pad them to one shape, and store each one's length in it."
        )
    return np.stack(saved, axis=-1)
