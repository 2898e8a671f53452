"""What the loop needs of a method at work on a system."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from eqfree.parallel.block import Block, Checkpoint
from eqfree.system.clock import Clock
from eqfree.validation import Array, Indices


class Integrator(ABC):
    """A simulation under way. Its times are counted from the start of the run.

    Attributes:
        dt: It can stop only at multiples of this; or anywhere, if this is zero.
    """

    clock: Clock
    block: Block
    dt = 0.0

    @property
    def is_implicit(self) -> bool:
        """Whether it is taking a rate's implicit steps, which cost more than a watch does."""
        return False

    @property
    @abstractmethod
    def t(self) -> float:
        """The time reached."""

    @abstractmethod
    def advance(self, stop: float, tries: int) -> bool:
        """Take at most `tries` steps towards `stop`, and say whether it is there."""

    @abstractmethod
    def snapshot(self) -> Array:
        """The fields now, `(fields, *points, batch)`."""

    @abstractmethod
    def stats(self) -> dict[str, Any]:
        """The method and its cost so far. It sends no message."""

    @abstractmethod
    def restart(self) -> None:
        """Discard the step size and the history of earlier steps, since the data have jumped."""

    def all_patches(self) -> tuple[Indices, Array] | None:
        """In a refined run, the numbers of all the present patches, and their fields."""
        return None

    def reachable(self, t: float) -> float:
        """The nearest time to `t` at which it can stop."""
        return round(t / self.dt) * self.dt if self.dt else t

    def steps_left(self) -> float:
        """Roughly how many more steps the run will take; too few if it cannot tell yet."""
        steps, left = self.stats()["steps"], self.clock.span - self.t
        seen = steps * left / self.t if self.t and steps >= 10_000 * (10 if self.dt else 1) else 0.0
        return max(seen, left / self.clock.longest)

    def checkpoint(self) -> Checkpoint:
        """Its state now. NotImplementedError if that cannot be stored."""
        raise NotImplementedError

    def resume(self, saved: Checkpoint) -> None:
        """Take over the state of a run with the same settings."""
        raise NotImplementedError

    def mark(self) -> Callable[[], None]:
        """A function that brings it back to where it is now, from up to one step ahead."""
        arrays, values = self.checkpoint()
        arrays = copy.deepcopy(arrays)
        return lambda: self.resume(copy.deepcopy(Checkpoint(arrays, values)))
