"""The coupled patches of a simulator that takes its own steps."""

from typing import Any

import numpy as np

from eqfree.errors import SimulationError
from eqfree.exchange.values import Exchange
from eqfree.execution.runner import Runner
from eqfree.execution.whole_domain import Integrals
from eqfree.geometry.patches import has_drawn, set_stream_states, stream_states
from eqfree.parallel.block import Checkpoint
from eqfree.system.clock import Clock
from eqfree.validation import Array


class SteppedSystem:
    """Exchange, interpolate, advance. It holds the simulator's state until it is closed.

    Attributes:
        steps: The time, counted in steps from the start.
        taken: The steps taken: fewer than `steps`, once some have been leapt over.
        last: The step at which the run ends.
    """

    def __init__(
        self, runner: Runner, exchange: Exchange, u: Array, clock: Clock | None = None
    ) -> None:
        self.runner, self.exchange = runner, exchange
        self.patches, self.block = exchange.patches, exchange.block
        self.dt = runner.time_step(self.patches)
        self.clock = clock = clock or Clock(self.dt * 2.0**60)
        if exchange.comm.largest(self.dt) != self.dt:
            raise ValueError(f"{runner.name}.time_step differs between patches, but must not.")
        if not clock.span <= self.dt * 2.0**62:
            raise ValueError(
                f"{runner.name}'s time step, {self.dt:g}, is too short ever to reach t = "
                f"{clock.times[-1]:g}. Check t_end, or use larger patches (a larger ratio or dx)."
            )
        if self.dt > clock.longest * (1 + 1e-12):
            raise ValueError(
                f"max_step={clock.longest:g} is shorter than {runner.name}'s own step, "
                f"{self.dt:g}, which cannot be divided. Shorten its time_step, or raise max_step."
            )
        self.steps, self.taken, self.last = 0, 0, round(clock.span / self.dt)
        self._integrals = Integrals(runner, self.block) if runner.integrands else None
        self.state = runner.lift(u.copy(), self.patches)

    def __enter__(self) -> "SteppedSystem":
        return self

    def __exit__(self, *exception: object) -> None:
        self.runner.close(self.state)

    @property
    def t(self) -> float:
        """The time on the user's clock."""
        return self.clock(self.steps * self.dt)

    def step(self, t: Any = None) -> None:
        """Take one micro step, with the data of the present time unless another is given."""
        runner, exchange, patches = self.runner, self.exchange, self.patches
        t = self.t if t is None else t
        u = runner.exchange(self.state, patches)
        values = self._finite(exchange.values(u, self.steps), u)
        if exchange.interpolation.walls and runner.exchanges_fields:
            values = exchange.walls.impose(values.copy(), t)
        elif exchange.interpolation.walls:
            values = values.copy()
            exchange.walls.copy(runner.exchange_for(self.snapshot(), patches, len(u)), values)
        if self._integrals:
            self._integrals.update(t, values, patches)
        self.state = runner.advance(self.state, exchange.edges(values), t, self.dt, patches)
        self.steps, self.taken = self.steps + 1, self.taken + 1
        if self.steps == self.last and exchange.every > 1:  # to judge the last interval too
            exchange.values(runner.exchange(self.state, patches), self.steps, last=True)

    def snapshot(self, t: float | None = None) -> Array:
        """The fields now, `(fields, *points, batch)`. Walls act on each of a rate's members."""
        runner, state = self.runner, self.state
        u = runner.as_real(state) if runner.is_rate else runner.restrict(state, self.patches)
        t = self.t if t is None else t
        filled = self._finite(self.exchange.surround(t, u[runner.interior]), u)
        return runner.fields_of(filled, self.patches)

    def restart(self, u: Array, steps: int) -> None:
        """Go on from these fields, at the time of this step."""
        self._replace(self.runner.lift(u.copy(), self.patches), steps)

    def restore(self, saved: Array, steps: int) -> None:
        """Go on from what `packed` gave."""
        self._replace(self.runner.restore(saved.copy(), self.patches), steps)

    def move(self, exchange: Exchange, state: Any) -> None:
        """Go on with other patches. The old state is the caller's to close."""
        exchange.asked, self.state = self.exchange.asked, state
        self.exchange, self.patches, self.block = exchange, exchange.patches, exchange.block

    def packed(self) -> Array:
        """The whole state as an array. NotImplementedError if the simulator cannot give it."""
        state = self.runner.checkpoint(self.state, self.patches)
        if state.dtype.kind not in "biuf" or state.shape[-1:] != (len(self.patches),):
            raise ValueError(
                f"{self.runner.name}.checkpoint gives {state.dtype} of shape {state.shape}, "
                f"but must give real numbers whose last axis is the batch of {len(self.patches)}."
            )
        return state

    def checkpoint(self) -> Checkpoint:
        arrays, values = self.exchange.checkpoint()
        arrays["state"] = self.packed()
        if self.block.comm.largest(float(has_drawn(self.patches))):
            arrays["streams"] = stream_states(self.patches)
        return Checkpoint(arrays, values | {"steps": self.steps, "taken": self.taken})

    def resume(self, saved: Checkpoint) -> None:
        self.restore(saved.arrays["state"], saved.values["steps"])
        if "streams" in saved.arrays:
            set_stream_states(self.patches, saved.arrays["streams"])
        self.exchange.resume(saved)
        self.taken = saved.values["taken"]

    def _replace(self, state: Any, steps: int) -> None:
        old, self.state, self.steps = self.state, state, steps
        self.runner.close(old)

    def _finite(self, values: Array, exchanged: Array) -> Array:
        if np.isfinite(values).all():
            return values
        runner, first_bad = self.runner, self.exchange.interpolation.first_bad
        names = [f"exchanged component {k}" for k in range(len(exchanged))]
        where = first_bad(runner.restrict(self.state, self.patches), runner.fields)
        when = self.clock.show(self.steps * self.dt)
        remedy = "couple_every" if self.exchange.every > 1 else f"{runner.name}'s time step"
        raise SimulationError(
            f"The solution stops being finite at t = {when} (step {self.steps}), in "
            f"{where or first_bad(exchanged, names) or 'the edge values'}. "
            f"Reduce {remedy}, or try another coupling."
        )


def is_random(runner: Runner, exchange: Exchange, u: Array, t: float) -> bool:
    """Whether a few steps from these fields differ from one try to the next, on any rank.

    Empty patches are quiet, so there it counts if the simulator has asked for random numbers.
    """
    ends = []
    for _ in range(2):
        with SteppedSystem(runner, exchange, u) as micro:
            for _ in range(4):
                micro.step(t)
            ends.append(micro.snapshot(t))
    signs = [not np.array_equal(ends[0], ends[1]), has_drawn(exchange.patches), ends[0].any()]
    differ, drawn, filled = exchange.comm.largest(np.array(signs, float))
    return bool(differ or (drawn and not filled))
