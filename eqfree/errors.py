"""What can go wrong during a run."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eqfree.results import Run


class SimulationError(RuntimeError):
    """A run could not go on.

    Attributes:
        run: The snapshots saved before it stopped.
    """

    run: "Run | None" = None


class Interrupted(KeyboardInterrupt):
    """A run was stopped by Ctrl-C.

    Attributes:
        run: The snapshots saved so far, then the state at which it stopped.
    """

    run: "Run | None" = None


class SimulationWarning(UserWarning):
    """A run may be less accurate, or much slower, than was asked for."""
