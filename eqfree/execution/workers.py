"""Sharing the boxes of a `PerPatchSimulator` among processes that last as long as the run.

A box stays in its worker, so its state need not be picklable. Only the simulator is sent.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqfree.execution.boxes import BoxRunner, stacked
from eqfree.execution.pool import Pool
from eqfree.execution.runner import Runner
from eqfree.geometry.patches import Patches, has_drawn, selected, set_stream_states, stream_states
from eqfree.simulator.edges import Edges, share
from eqfree.validation import Array, Indices


class _Held(NamedTuple):
    """Stands for a state whose boxes are in the workers."""

    number: int


class _Boxes:
    """The states and the sets of patches that one worker holds, by number."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.states: dict[int, Any] = {}
        self.patches: dict[int, Patches] = {}

    def call(self, method: str, state: int, patches: Any, streams: Any, arguments: Any) -> Any:
        """The runner's result, and where the random streams have got to."""
        if method == "close":
            self.runner.close(self.states.pop(state, []))
            return None, None
        own = self.patches.setdefault(*patches)
        if streams is not None:
            set_stream_states(own, streams)
        function, result = getattr(self.runner, method), None
        if method in ("lift", "restore"):
            self.states[state] = function(*arguments, own)
        elif method == "advance":
            self.states[state] = function(self.states[state], *arguments, own)
        else:
            result = function(self.states[state], own, *arguments)
        return result, stream_states(own) if has_drawn(own) else None

    def close(self) -> None:
        for state in self.states.values():
            self.runner.close(state)


class Workers(BoxRunner):
    """A runner like this one, whose boxes are in `count` new processes until its `pool` stops."""

    def __init__(self, runner: Runner, count: int) -> None:
        if not isinstance(runner, BoxRunner):
            raise ValueError(
                f"workers={count} shares the boxes of a PerPatchSimulator, but {runner.name} works "
                "on a whole batch. Leave workers out, and use threads or MPI."
            )
        vars(self).update(vars(runner))
        self._numbers, self._known = itertools.count(), dict[Patches, int]()
        self.pool = Pool(_Boxes(runner), runner.name, count)

    def _call(
        self, method: str, state: _Held, patches: Patches, arguments: Callable[[Indices], Any]
    ) -> list[Any]:
        """One result from each worker. `arguments` gives those for some places in the batch."""
        parts = np.array_split(np.arange(len(patches)), min(self.pool.count, len(patches)))
        new, number = patches not in self._known, self._known.setdefault(patches, len(self._known))
        streams, requests = stream_states(patches) if has_drawn(patches) else None, []
        for part in parts:
            own = number, selected(patches, patches.index[part]) if new else None
            words = None if streams is None else streams[:, part]
            requests.append((method, state.number, own, words, arguments(part)))
        replies = self.pool.ask(requests)
        for part, (_, words) in zip(parts, replies, strict=True):
            if words is not None:
                set_stream_states(selected(patches, patches.index[part]), words)
        return [result for result, _ in replies]

    def _made(self, method: str, u: NDArray[Any], patches: Patches) -> _Held:
        state = _Held(next(self._numbers))
        self._call(method, state, patches, lambda part: [u[..., part]])
        return state

    def _read(self, method: str, state: _Held, patches: Patches, *arguments: Any) -> Array:
        return np.concatenate(self._call(method, state, patches, lambda _: arguments), axis=-1)

    def lift(self, u: Array, patches: Patches) -> Any:
        return self._made("lift", u, patches)

    def restore(self, saved: NDArray[Any], patches: Patches) -> Any:
        return self._made("restore", saved, patches)

    def advance(self, state: Any, edges: Edges, t: float, dt: float, patches: Patches) -> Any:
        self._call("advance", state, patches, lambda part: [share(edges, part), float(t), dt])
        return state

    def restrict(self, state: Any, patches: Patches) -> Array:
        return self._read("restrict", state, patches)

    def exchange(self, state: Any, patches: Patches) -> Array:
        return self._read("exchange", state, patches)

    def response(self, state: Any, patches: Patches, t: float) -> Array:
        return self._read("response", state, patches, float(t))

    def checkpoint(self, state: Any, patches: Patches) -> NDArray[Any]:
        parts = self._call("checkpoint", state, patches, lambda _: [])
        return stacked(self, [box for part in parts for box in np.moveaxis(part, -1, 0)])

    def close(self, state: Any) -> None:
        if self.pool.idle:  # otherwise they close their boxes as they end
            self.pool.ask([("close", state.number, None, None, None)] * self.pool.count)
