"""The fast path for a `StencilStepper`: many steps at once, on the interior points alone."""

import math
from typing import Any, cast

import numpy as np

from eqfree.compiled.buffers import aligned_zeros
from eqfree.exchange.values import Exchange
from eqfree.execution.runner import Runner
from eqfree.execution.step_kernels import steps_by_tiles
from eqfree.execution.tiles import TiledRate
from eqfree.geometry.patches import Patches
from eqfree.simulator.loop_kernels import STENCIL_FAILED
from eqfree.simulator.stepper import StencilStepper, with_moments
from eqfree.validation import EPSILON, Array

_WORTH_COMPILING = 20_000  # steps; both loops give the same values


def is_plain(runner: Runner, exchange: Exchange) -> bool:
    """Whether a step consists only of interpolation and a stencil, and so can be compiled whole.

    With walls, that requires a state that is the fields themselves, with no moments.
    """
    simulator = runner.simulator
    if not (isinstance(simulator, StencilStepper) and simulator.steps_by_stencil()):
        return False
    bare = runner.exchanges_fields and type(simulator).moments is StencilStepper.moments
    return (
        type(runner) is Runner
        and exchange.every == 1
        and (bare or not exchange.interpolation.walls)
    )


def carried(runner: Runner, state: Any, patches: Patches) -> Array:
    """The real rows of a state, and then of its moments."""
    own = runner.typed(runner.exchange(state, patches))
    return np.asarray(runner.as_real(with_moments(runner.simulator, own)))


class TiledSteps:
    """Holds the state from one call to the next, so that a large one is not copied each time.

    Args:
        u: Any array like those that `carried` gives.

    Attributes:
        ahead: Whether it has taken steps that the simulator's own state lacks.
    """

    def __init__(self, runner: Runner, exchange: Exchange, u: Array, dt: float, threads: int):
        self.tiled = TiledRate(runner.simulator, exchange, threads, step=(len(u), dt))
        self.shape = (*u[runner.interior].shape[:-1], self.tiled.tiling.centers.shape[1])
        self._buffers = [aligned_zeros(math.prod(self.shape)) for _ in range(3)]
        self.ahead, self._taken, self._loaded = False, 0, 0

    @property
    def values(self) -> Array:
        """The interior points of the state and its moments."""
        return self._buffers[0].reshape(self.shape)[..., : self.tiled.batch]

    def load(self, values: Array) -> None:
        self.values[...], self._loaded = values, self._taken

    def check_moments(self, runner: Runner, state: Any, patches: Patches, rows: int) -> None:
        """Refuse a stencil whose moments have left those of its state, which has so many rows."""
        if rows == self.shape[0]:
            return
        apart = np.abs(carried(runner, state, patches)[runner.interior][rows:] - self.values[rows:])
        # A stencil may update a moment by a formula of its own, whose rounding then adds up.
        rounding = 4 * EPSILON * (16 + self._taken - self._loaded) * np.abs(self.values).max()
        if apart.max() > rounding:
            raise ValueError(
                f"The moments that {runner.name}'s stencil returns differ by {apart.max():.2g} "
                "from those that its method `moments` gives for the new state. Compute them from "
                "the components that the stencil returns."
            )

    def take(self, times: Array) -> bool:
        """Take a step at each time; or none, if the result would not be finite."""
        (y, a, b), tiled, count = self._buffers, self.tiled, len(times)
        self._taken += count
        ready = self._taken > _WORTH_COMPILING or cast(Any, steps_by_tiles).overloads
        if ready and (compiled := tiled.compiled()):
            if not steps_by_tiles(*compiled, tiled.batch, times, y, a, b):  # type: ignore[call-arg]
                raise RuntimeError(STENCIL_FAILED)
        else:
            for k, t in enumerate(times.tolist()):
                tiled.evaluate(t, *((a, b) if k % 2 else (b if k else y, a)))
        new, spare = (a, b) if count % 2 else (b, a)
        if not np.isfinite(new).all():
            return False
        self._buffers, self.ahead = [new, y, spare], True
        return True
