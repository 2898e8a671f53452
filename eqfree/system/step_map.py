"""One step of a deterministic simulator, as a function of a plain array."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eqfree.geometry.grid import plain_halo
from eqfree.linear.colouring import probed_jacobian
from eqfree.linear.jacobian import STEPS
from eqfree.linear.scales import Layout, step_sizes
from eqfree.system.base import System
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array


class OpaqueStateError(TypeError):
    """The fields do not fix a simulator's state, and it cannot hand over the rest."""


class StepMap(System):
    """y is the fields if they suffice, else a checkpoint, less idle entries. Time is held still.

    Attributes:
        start: The state that the simulator was lifted to, as such a y.
    """

    def __init__(self, micro: SteppedSystem, like: System | None = None) -> None:
        """`like` is a nearby system, whose sizes of the fields need not be measured again."""
        self._sizes: dict[Any, Array] = like._sizes if isinstance(like, StepMap) else {}
        self.micro, self.dt, self.block = micro, micro.dt, micro.block
        self.fields, self.halo = micro.runner.fields, plain_halo(micro.runner.halo)
        self._whole, self._packs = micro.snapshot(), False
        self._packs = not self._fields_suffice()
        if self._packs:
            micro.restart(self._whole, 0)
            try:
                self._whole = np.array(micro.packed(), float)
            except NotImplementedError as error:
                raise OpaqueStateError(f"The fields do not fix the next step. {error}") from None
        z = self._whole.reshape(-1, self._whole.shape[-1])
        self._live = np.arange(len(z))
        layout = Layout.of((self._kinds(), len(z) // self._kinds(), z.shape[1]))
        sizes = self._measured(self._step, z, layout)[layout.labels]
        self._live = np.flatnonzero(self._rows_that_matter(z, sizes))
        self.layout = Layout(
            np.unique(layout.labels[self._live], return_inverse=True)[1], z.shape[1]
        )
        self.start = z[self._live].ravel()
        self.shape = (1, len(self._live), z.shape[1])

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        out[:] = (self._step(y).ravel() - y) / self.dt

    def jacobian(self, t: float, y: Array, sizes: Array | None = None) -> Any:
        z, coupling = y.reshape(self.shape[1:]), self.micro.exchange.interpolation.coupling
        rate = partial(self.rate, t)
        sizes = step_sizes(rate, y, self.layout, quick=True) if sizes is None else sizes
        return probed_jacobian(rate, z, self.block.grid, coupling, sizes[self.layout.labels])

    def snapshot(self, t: float, y: Array) -> Array:
        self._load(y)
        return self.micro.snapshot()

    def _kinds(self) -> int:
        """How many parts of the state may each have their own units: all that lies before the axes
        of the points; or if it has none, what lies along its first axis."""
        shape, runner = self._whole.shape[:-1], self.micro.runner
        if len(self.fields) == 1 or math.prod(shape) == 1:
            return 1
        by_point = shape[-len(runner.points) :] in (runner.points, runner.inside)
        return math.prod(shape[: -len(runner.points)]) if by_point else shape[0]

    def _measured(self, step: Callable[[Array], Array], z: Array, layout: Layout) -> Array:
        if (key := (z.size, layout.count, self._packs)) not in self._sizes:
            self._sizes[key] = step_sizes(step, z, layout, quick=True)
        return self._sizes[key]

    def _fields_suffice(self) -> bool:
        micro, layout = self.micro, Layout.of(self._whole.shape)

        def step(u: Array) -> Array:
            micro.restart(u, 0)
            micro.step()
            return micro.snapshot()

        sizes = self._measured(step, self._whole, layout)
        nudge = STEPS[4] * layout.spread(sizes) * np.random.default_rng(0).random(self._whole.size)
        u = self._whole + nudge.reshape(self._whole.shape)
        ends = []
        for relift in (False, True):
            micro.restart(u, 0)
            micro.step()
            if relift:
                micro.restart(micro.snapshot(), 1)
            micro.step()
            ends.append(micro.snapshot())
        rounding = 1e-12 * np.maximum(sizes, layout.largest(ends[0]))
        return bool((layout.largest(ends[0] - ends[1]) <= rounding).all())

    def _rows_that_matter(self, z: Array, sizes: Array) -> list[bool]:
        """Whether each entry reaches any other, or the fields. Stale edge points do not."""
        after, fields, found = self._step(z), self.snapshot(0, z), []
        for row in range(len(z)):
            moved = z.copy()
            moved[row] += STEPS[4] * sizes[row]
            others = np.delete(self._step(moved) != after, row, axis=0)
            found.append(bool(others.any() or (self.snapshot(0, moved) != fields).any()))
        return found

    def _load(self, y: Array) -> None:
        whole = self._whole.copy()
        whole.reshape(-1, whole.shape[-1])[self._live] = y.reshape(len(self._live), -1)
        (self.micro.restore if self._packs else self.micro.restart)(whole, 0)

    def _step(self, y: Array) -> Array:
        self._load(y)
        self.micro.step()
        after = self.micro.packed() if self._packs else self.micro.snapshot()
        return after.reshape(-1, after.shape[-1])[self._live]
