"""Calling a batched simulator on one patch at a time, so that patches can come and go."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.execution.boxes import BoxRunner
from eqfree.execution.runner import Runner
from eqfree.geometry.patches import Patches, selected
from eqfree.simulator.base import no_checkpoints
from eqfree.simulator.edges import Edges, share
from eqfree.validation import Array


class Singles(BoxRunner):
    """For a simulator whose state cannot be split. It keeps a state for each patch."""

    def __init__(self, runner: Runner) -> None:
        vars(self).update(vars(runner))
        self._runner = runner

    def time_step(self, patches: Patches) -> float:
        return self._runner.time_step(patches)

    def lift(self, u: Array, patches: Patches) -> Any:
        states = []
        with contextlib.ExitStack() as undo:
            for k in range(len(patches)):
                one = selected(patches, patches.index[k : k + 1])
                states.append((self._runner.lift(u[..., k : k + 1].copy(), one), one))
                undo.callback(self._runner.close, states[-1][0])
            undo.pop_all()
        return states

    def advance(self, state: Any, edges: Edges, t: float, dt: float, patches: Patches) -> Any:
        for k, (own, one) in enumerate(state):
            state[k] = self._runner.advance(own, share(edges, [k]), t, dt, one), one
        return state

    def restrict(self, state: Any, patches: Patches) -> Array:
        return np.concatenate([self._runner.restrict(*one).copy() for one in state], axis=-1)

    def exchange(self, state: Any, patches: Patches) -> Array:
        return np.concatenate([self._runner.exchange(*one).copy() for one in state], axis=-1)

    def exchange_for(self, u: Array, patches: Patches, components: int) -> Array:
        return self._runner.exchange_for(u, patches, components)

    def checkpoint(self, state: Any, patches: Patches) -> NDArray[Any]:
        raise no_checkpoints(self.simulator)

    def close(self, state: Any) -> None:
        super().close([own for own, _ in state])


def splittable(runner: Runner, u: Array, patches: Patches) -> Runner:
    """A runner whose state can be split by patch. `u` are some fields to try it on."""
    if isinstance(runner, BoxRunner):
        return runner
    state = runner.lift(u.copy(), patches)
    try:
        runner.checkpoint(state, patches)
    except NotImplementedError:
        return Singles(runner)
    finally:
        runner.close(state)
    return runner
