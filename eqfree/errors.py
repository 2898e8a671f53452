"""What can go wrong during a run."""

from typing import Any


class SimulationError(RuntimeError):
    """Raised when a run cannot continue, for example because the solution has blown up.

    Attributes:
        run: A `Run` of the states saved before the failure, or None.

    Examples:
        >>> class Explosion(ef.RateSimulator):
        ...     def rate(self, t, u, patches):
        ...         return u[:, 1:-1] ** 2  # u = 1/(1 − t)
        >>> scheme = ef.PatchScheme(Explosion(), ef.PatchGrid((0, 1), 8, points=3, ratio=0.2))
        >>> try:
        ...     scheme.simulate(1, t_end=2, save_at=[0, 0.5, 2], method="rk45")
        ... except ef.SimulationError as error:
        ...     print(error.run.macro[:2, 0, 0].round(2))
        [1. 2.]
    """

    run: Any = None


class Interrupted(KeyboardInterrupt):
    """Raised when a run is stopped by Ctrl-C, or by SIGTERM if the run has a store.

    It is a `KeyboardInterrupt` that also carries the results so far.

    Attributes:
        run: A `Run` of the states saved so far and the state at which the run stopped, or None.
    """

    run: Any = None


class SimulationWarning(UserWarning):
    """Warns that a run may be less accurate than was asked for, or much slower than it need be.

    To make it an error, call `warnings.simplefilter("error", ef.SimulationWarning)`.
    """
