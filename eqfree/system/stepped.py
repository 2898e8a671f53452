"""The coupled patches of a simulator that takes its own steps."""

from typing import Any, cast

import numpy as np

from eqfree.errors import SimulationError
from eqfree.exchange.values import Exchange
from eqfree.execution.runner import Runner
from eqfree.execution.steps import TiledSteps, carried, is_plain
from eqfree.execution.tiles import can_tile
from eqfree.execution.whole_domain import Integrals
from eqfree.geometry.patches import has_drawn, notes_on, selected, set_stream_states, stream_states
from eqfree.parallel.block import Checkpoint
from eqfree.system.clock import Clock
from eqfree.validation import Array

_MOST_AT_ONCE = 2**14  # steps in one compiled call, which are repeated singly if they blow up


class SteppedSystem:
    """Exchange, interpolate, advance. It holds the simulator's state until it is closed.

    Attributes:
        steps: The time, counted in steps from the start.
        taken: The steps taken: fewer than `steps`, once some have been leapt over.
        last: The step at which the run ends.
    """

    def __init__(
        self,
        runner: Runner,
        exchange: Exchange,
        u: Array,
        clock: Clock | None = None,
        threads: int = 1,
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
        self._is_plain = is_plain(runner, exchange)
        self.threads, self._tiled = threads, cast(TiledSteps | None, None)
        self._state: Any = runner.lift(u.copy(), self.patches)

    @property
    def state(self) -> Any:
        """The simulator's own state, brought up to date with any compiled steps."""
        if self._tiled and self._tiled.ahead:
            u: Array = self.runner.as_real(self._state).astype(float)
            u[self.runner.interior] = self._tiled.values[: len(u)]
            self._state, self._tiled.ahead = self.runner.typed(u), False
            self._tiled.check_moments(self.runner, self._state, self.patches, len(u))
        return self._state

    @state.setter
    def state(self, state: Any) -> None:
        self._state = state
        if self._tiled:
            self._tiled.ahead = False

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
        if self._is_plain:  # as on the fast path, to the last bit
            u = carried(runner, self.state, patches)
        else:
            u = runner.exchange(self.state, patches)
        values = self._finite(exchange.values(u, self.steps), u)
        if exchange.interpolation.walls and runner.exchanges_fields:
            values = exchange.walls.impose(values.copy(), t)
        elif exchange.interpolation.walls:
            values = values.copy()
            exchange.walls.copy(self._sent_by_walls(len(u)), values)
        if self._integrals:
            self._integrals.update(t, values, patches)
        self.state = runner.advance(self.state, exchange.edges(values), t, self.dt, patches)
        self.steps, self.taken = self.steps + 1, self.taken + 1
        if self.steps == self.last and exchange.every > 1:  # to judge the last interval too
            exchange.values(runner.exchange(self.state, patches), self.steps, last=True)

    def _sent_by_walls(self, components: int) -> Array:
        """What the fields would exchange. A batch is asked only about the patches at walls."""
        u, patches, at = self.snapshot(), self.patches, self.exchange.walls.touching
        if type(self.runner) is Runner and 0 < len(at) < len(patches):
            notes = notes_on(patches)
            if "at walls" not in notes:
                notes["at walls"] = selected(patches, patches.index[at])
            u, patches = u.take(at, axis=-1), notes["at walls"]
        return self.runner.exchange_for(u, patches, components)

    def take(self, count: int) -> None:
        """Take so many micro steps."""
        while count > 0 and self._is_plain and can_tile(self.exchange):
            if not self._take_at_once(part := min(count, _MOST_AT_ONCE)):
                break  # single steps will say when and where it stops being finite
            count -= part
        for _ in range(count):
            self.step()

    def _take_at_once(self, count: int) -> bool:
        runner, clock = self.runner, self.clock
        runner.tick()
        if not (self._tiled and self._tiled.ahead):
            u = carried(runner, self.state, self.patches)
            self._tiled = self._tiled or TiledSteps(runner, self.exchange, u, self.dt, self.threads)
            self._tiled.load(u[runner.interior])
        elapsed = np.arange(self.steps, self.steps + count) * self.dt
        if not self._tiled.take((clock.start + elapsed).clip(clock.earliest, clock.latest)):
            return False
        self.steps, self.taken = self.steps + count, self.taken + count
        return True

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
        exchange.asked, self.state, self._tiled = self.exchange.asked, state, None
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
