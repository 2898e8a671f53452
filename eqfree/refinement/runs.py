"""A rate's run and a stepping simulator's, each able to go on with another set of patches."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from eqfree.exchange.values import Exchange
from eqfree.execution.boxes import BoxRunner
from eqfree.geometry.patches import selected
from eqfree.parallel.block import Checkpoint
from eqfree.refinement.rates import GradedRate
from eqfree.solvers import kernels as k
from eqfree.solvers.adaptive import Adaptive
from eqfree.solvers.backward import Backward
from eqfree.solvers.direct import Direct
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.options import LARGEST
from eqfree.validation import Array, Indices

Carry = Callable[[Array], Array]  # from an array over the old patches to one over the new
# Evaluations: those that a run must have spent and have ahead, to be worth an implicit method; and
# what one of its steps costs, besides an overhead that is counted in evaluations of one patch.
_PATIENCE, _IMPLICIT, _IMPLICIT_OVERHEAD = 5000, 60, 40_000
# Where a state is unstable, what leaks across the gaps below this size must not be left to grow.
_NEGLIGIBLE = 1e-280
_COUNTS = ("steps", "rejected", "evaluations")


class Movable(ABC):
    """An integrator, and what it takes to change its patches.

    Attributes:
        exchange: That of the present patches.
        overhead: What a call of the simulator costs, as a number of patches that cost as much.
    """

    integrator: Integrator
    exchange: Exchange
    overhead = 2000

    def advance(self, stop: float, tries: int, delicate: bool) -> None:
        """`delicate` says that the tiniest values matter, which an implicit step would not keep."""
        self.integrator.advance(stop, tries)

    def resume(self, saved: Checkpoint) -> None:
        """It has been moved to the checkpoint's patches."""
        self.integrator.resume(saved)

    @abstractmethod
    def means(self) -> Array:
        """Over each patch's interior, `(components, batch)`."""

    @abstractmethod
    def mark(self) -> Callable[[], None] | None:
        """A function that brings it back to now, on the same patches; None if nothing can."""

    @abstractmethod
    def move(self, exchange: Exchange, columns: Indices, carry: Carry) -> None:
        """Go on with these patches, which were these columns of the old ones, or are new (−1)."""

    @abstractmethod
    def work(self) -> int:
        """The calls of the simulator so far."""

    @abstractmethod
    def longest_interval(self) -> int:
        """The most steps to take before the patches are looked at."""


class MovableRate(Movable):
    """It goes over to backward differences once explicit steps have proved far more costly.

    Args:
        method: `"BDF"` to go over at once, `"auto"` to do so if it pays, or another name.
    """

    integrator: Adaptive | Backward

    def __init__(self, explicit: Adaptive, system: GradedRate, method: object) -> None:
        self.integrator = self.explicit = explicit
        self.system, self.exchange, self.free = system, system.exchange, method == "auto"
        self.overhead *= not system.is_compiled
        if method == "BDF":
            self._go_over()

    def _go_over(self) -> None:
        chooser, space = self.explicit.chooser, self.explicit.space
        tolerances = chooser.rtol, chooser.atol, space.ranges.variation
        counts = self.explicit.stats()
        self.integrator = Backward(self.system, space.y, space.clock, *tolerances, space.t)
        vars(self.integrator.control).update({name: counts[name] for name in _COUNTS})

    def advance(self, stop: float, tries: int, delicate: bool) -> None:
        explicit, system = self.explicit, self.system
        small = system.size <= LARGEST or len(system.runner.points) == 1
        if delicate and self.integrator is explicit:
            rows = explicit.space.rows[: k.SLOPE + 1]
            rows[np.abs(rows) < _NEGLIGIBLE] = 0
        free = self.free and small and not delicate
        if not (free and self.integrator is explicit and self.work() > _PATIENCE):
            self.integrator.advance(stop, tries)
            return
        y, t, spent = explicit.y.copy(), explicit.t, -self.work()
        explicit.advance(stop, tries)
        spent += self.work()
        stiffness, ranges = explicit.chooser.stiffness, explicit.space.ranges
        change = (ranges.largest(explicit.y - y) / (ranges.variation + 1e-300)).max()
        # An implicit step would change the state by about this share of its range.
        steps = change / (explicit.chooser.rtol**0.2 / 2)
        cost = _IMPLICIT + _IMPLICIT_OVERHEAD / (system.shape[-1] + 50 + self.overhead)
        lasts = spent * (explicit.clock.span - explicit.t) > _PATIENCE * (explicit.t - t)
        if stiffness and not stiffness.undamped and lasts and spent > cost * steps:
            self._go_over()

    def means(self) -> Array:
        y = self.integrator.y.reshape(self.system.shape[0], -1, self.system.shape[-1])
        return np.asarray(np.add.reduce(y, axis=1) / y.shape[1])

    def mark(self) -> Callable[[], None]:
        if self.integrator is not self.explicit:
            return self.integrator.mark()
        space, memory = self.explicit.space, self.explicit.chooser.memory
        rows = space.rows[: k.SLOPE + 1 : k.SLOPE]  # the state and its slope
        saved, control, covered = rows.copy(), space.control[: k.STEPS].copy(), dict(memory.covered)

        def back() -> None:
            self.integrator = self.explicit
            rows[:], space.control[: k.STEPS], memory.covered = saved, control, covered

        return back

    def move(self, exchange: Exchange, columns: Indices, carry: Carry) -> None:
        self.system, self.exchange = self.system.on(exchange), exchange
        self.integrator.move(self.system, carry)

    def resume(self, saved: Checkpoint) -> None:
        if "control" not in saved.values and self.integrator is not self.explicit:
            self.integrator = self.explicit
            self.explicit.move(self.system, lambda _: saved.arrays["state"])
        elif "control" in saved.values and self.integrator is self.explicit:
            self._go_over()
        self.integrator.resume(saved)

    def work(self) -> int:
        if isinstance(self.integrator, Backward):
            return self.integrator.control.evaluations
        return int(self.integrator.space.control[k.EVALUATIONS])

    def longest_interval(self) -> int:
        return int(min(64 if self.integrator is self.explicit else 4, 1 + 3e6 // self.system.size))


class MovableSteps(Movable):
    """Patches that stay keep their state, and new ones are lifted."""

    def __init__(self, integrator: Direct, initial: Array) -> None:
        self.integrator, self.micro = integrator, integrator.micro
        self.exchange, self._initial = self.micro.exchange, initial
        self.boxes = isinstance(self.micro.runner, BoxRunner)
        self.overhead *= not self.boxes
        self._opaque = False

    def _inside(self) -> Array:
        micro, runner = self.micro, self.micro.runner
        read = runner.exchange if runner.is_rate else runner.restrict
        return read(micro.state, micro.patches)[runner.interior]

    def means(self) -> Array:
        u = self._inside()
        return np.asarray(u.reshape(len(u), -1, u.shape[-1]).mean(axis=1))

    def mark(self) -> Callable[[], None] | None:
        micro = self.micro
        with contextlib.suppress(NotImplementedError):
            if not self._opaque:
                return Integrator.mark(self.integrator)
        self._opaque, initial = True, self._initial
        return None if micro.steps else lambda: micro.restart(initial, 0)

    def move(self, exchange: Exchange, columns: Indices, carry: Carry) -> None:
        micro, runner, new = self.micro, self.micro.runner, columns < 0
        u = exchange.surround(micro.t, carry(self._inside()))
        fresh, old = selected(exchange.patches, exchange.patches.index[new]), micro.state
        if runner.is_rate:
            state = runner.typed(u)
        elif self.boxes:
            lifted = iter(runner.lift(u[..., new], fresh) if new.any() else [])
            state = [old[c] if c >= 0 else next(lifted) for c in columns.tolist()]
            old = [old[c] for c in np.setdiff1d(np.arange(len(old)), columns).tolist()]
        else:
            packed = micro.packed().take(columns, axis=-1)
            if new.any():
                lifted = runner.lift(np.ascontiguousarray(u[..., new]), fresh)
                try:
                    packed[..., new] = runner.checkpoint(lifted, fresh)
                finally:
                    runner.close(lifted)
            state = runner.restore(packed, exchange.patches)
        micro.move(exchange, state)
        self.exchange, self._initial = exchange, u
        runner.close(old)

    def work(self) -> int:
        return self.micro.taken * (100 if self.boxes else 5)  # a step costs more than a rate

    def longest_interval(self) -> int:
        return 4 if self._opaque else 32
