"""What can go wrong during a run."""

from typing import Any


class SimulationError(RuntimeError):
    """A run could not go on.

    Attributes:
        run: A `Run` of the snapshots saved before it stopped, or None.
    """

    run: Any = None


class Interrupted(KeyboardInterrupt):
    """A run was stopped by Ctrl-C.

    Attributes:
        run: A `Run` of the snapshots saved so far and the state at which it stopped, or None.
    """

    run: Any = None


class SimulationWarning(UserWarning):
    """A run may be less accurate, or much slower, than was asked for."""
