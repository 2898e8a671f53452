"""Calling a simulator of one box, so that many boxes look like one batch."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import NDArray

from eqfree.execution.runner import Batch, Runner
from eqfree.geometry.patches import Patch, Patches, notes_on
from eqfree.simulator.edges import Edges, each_of, mapped
from eqfree.simulator.particles import ParticleSimulator
from eqfree.validation import Array

Check = Callable[[Any, Batch], Array]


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
        edges = mapped(edges, self.typed) if self.is_complex else edges
        advance, tick = self.simulator.advance, self.tick
        for k, own, patch in zip(itertools.count(), each_of(edges), _each_patch(patches)):
            tick()
            new = advance(state[k], own, t, dt, patch)
            state[k] = self._returned("advance", new) if new is None else new
        return self._separate("advance", state)

    def _separate(self, method: str, states: list[Any]) -> list[Any]:
        if len(states) < 2:
            return states
        first, last = states[0], states[-1]
        arrays = isinstance(first, ndarray) and isinstance(last, ndarray)
        if arrays and first.flags.writeable and np.shares_memory(first, last):
            raise ValueError(
                f"{self.name}.{method} returns the same memory for different patches, so each "
                "overwrites the others' states. Return a copy of the buffer."
            )
        return states

    def response(self, state: Any, patches: Patches, t: float) -> Array:
        def results(method: str, checked: Check) -> tuple[Any, _Results]:
            call = functools.partial(getattr(self.simulator, method), **self._time(method, t))
            return call, _Results(checked)

        flux, fluxes = results("flux", self._flux)
        source, sources = results("source", self._source) if self.has_source else (None, None)
        for box, patch in zip(state, _each_patch(patches), strict=True):
            fluxes.add(flux(box, patch))
            if source and sources:
                sources.add(source(box, patch))
        found = np.zeros((len(self.fields), 1 + len(self.points), len(state)))
        found[:, 0], found[:, 1:] = sources.stacked() if sources else 0, fluxes.stacked()
        return found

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
            self._separate(method, states)
            undo.pop_all()
        return states

    def _values(self, method: str, state: Any, patches: Patches, count: int = 0) -> Array:
        def checked(result: Any, batch: Batch) -> Array:
            nonlocal count  # the first box sets it for the others
            values = self._at_every_point(method, result, batch, count)
            count = len(values)
            return values

        boxes = state if isinstance(state, list) else np.moveaxis(state, -1, 0).copy()
        results, call = _Results(checked), getattr(self.simulator, method)
        for box, patch in zip(boxes, _each_patch(patches), strict=True):
            results.add(call(box, patch))
        return results.stacked()


class _Results:
    """Copies of what the boxes return from one method, as a box may use its buffer again.

    An array of the same shape and type as one that has passed the check would pass it too. Those
    are copied as they are, and converted together.
    """

    def __init__(self, checked: Check) -> None:
        self.checked = checked
        self.shape: Any = None
        self.dtype: Any = None
        self.alike: list[bytes] = []
        self.others: dict[int, Array] = {}  # by their places in the batch

    def add(self, result: Any) -> None:
        if type(result) is ndarray and result.dtype is self.dtype and result.shape == self.shape:
            self.alike.append(result.tobytes())
            return
        checked = self.checked(result, ())
        if not self.alike and type(result) is ndarray:
            self.shape, self.dtype, self.alike = result.shape, result.dtype, [result.tobytes()]
        else:
            self.others[len(self.alike) + len(self.others)] = checked.copy()

    def stacked(self) -> Array:
        """All of them, with the batch as the last axis."""
        if not self.alike:
            return np.stack(list(self.others.values()), axis=-1)
        alike = ndarray((len(self.alike), *self.shape), self.dtype, b"".join(self.alike))
        alike = self.checked(alike.transpose(*range(1, alike.ndim), 0).copy(), (len(alike),))
        if not self.others:
            return alike
        whole = np.empty((*alike.shape[:-1], len(self.alike) + len(self.others)))
        whole[..., [k for k in range(whole.shape[-1]) if k not in self.others]] = alike
        whole[..., list(self.others)] = np.stack(list(self.others.values()), axis=-1)
        return whole


def _each_patch(patches: Patches) -> list[Patch]:
    if (each := notes_on(patches).get(Patch)) is None:
        each = notes_on(patches)[Patch] = list(patches)
    return each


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
