"""Stepping a simulator by its own steps."""

from collections.abc import Callable
from typing import Any

from eqfree.parallel.block import Checkpoint
from eqfree.solvers.integrator import Integrator
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array


class Direct(Integrator):
    """Takes every step, and counts them in integers."""

    def __init__(self, micro: SteppedSystem) -> None:
        self.micro, self.clock, self.block, self.dt = micro, micro.clock, micro.block, micro.dt

    @property
    def t(self) -> float:
        return self.micro.steps * self.dt

    def advance(self, stop: float, tries: int) -> bool:
        micro, last = self.micro, round(stop / self.dt)
        micro.take(min(tries, last - micro.steps))
        return micro.steps >= last

    def restart(self) -> None:
        """There is no history of steps to discard."""

    def mark(self) -> Callable[[], None]:
        """There is nowhere to stop within a step, so it is never asked to go back."""
        return self.restart

    def steps_left(self) -> float:
        return self.micro.last - self.micro.steps

    def snapshot(self) -> Array:
        return self.micro.snapshot()

    def stats(self) -> dict[str, Any]:
        taken, every = self.micro.taken, self.micro.exchange.every
        counts = {"steps": taken, "evaluations": taken, "couplings": -(-taken // every)}
        return {"method": "direct", **counts, "dt": self.dt}

    def checkpoint(self) -> Checkpoint:
        return self.micro.checkpoint()

    def resume(self, saved: Checkpoint) -> None:
        self.micro.resume(saved)
