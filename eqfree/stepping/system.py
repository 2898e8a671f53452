"""What the steppers need from the system that they step."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from eqfree.parallel.block import Block
from eqfree.results.recorder import Checkpoint
from eqfree.validation import Array


class System(Protocol):
    """dy/dt = f(t, y), for a flat vector y of `size` values."""

    block: Block  # the patches that y holds, along its last axis
    size: int
    shape: tuple[int, ...]  # of y, with its fields first

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        """Set `out` to f(t, y)."""

    def compiled(self) -> tuple[Any, ...] | None:
        """The leading arguments of `rate_by_tiles`, if the time loop should be compiled."""

    def jacobian(self, t: float, y: Array) -> Any:
        """∂f/∂y, as a sparse matrix."""

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> NDArray[np.complex128] | None:
        """Eigenvalues that outline the Jacobian's large ones, unless they would cost more than
        `budget` evaluations."""

    def snapshot(self, t: float, y: Array) -> Array:
        """The fields that y stands for, `(fields, *points, batch)`."""

    def locate(self, index: int) -> str:
        """Which field and patch an entry of y belongs to, in words."""


class Marcher(Protocol):
    """A simulation under way."""

    @property
    def t(self) -> float:
        """The time reached."""

    def reachable(self, t: float) -> float:
        """The nearest time to `t` at which it can stop."""

    def advance(self, stop: float, tries: int) -> bool:
        """Take at most `tries` steps towards `stop`, and say whether it is there."""

    def steps_to(self, stop: float) -> float:
        """Roughly how many more steps it will take to reach `stop`; 0 if it cannot tell yet."""

    def snapshot(self) -> Array:
        """The fields now, `(fields, *points, batch)`."""

    def stats(self) -> dict[str, Any]:
        """The method and its cost so far."""

    def close(self) -> None:
        """Release what it holds."""


class Resumable(Marcher, Protocol):
    """One that can be stored, and go on exactly as if it had not stopped."""

    def checkpoint(self) -> Checkpoint:
        """Its state now. NotImplementedError if the simulator cannot give its own."""

    def resume(self, saved: Checkpoint) -> None:
        """Take over the state of a run with the same settings."""
