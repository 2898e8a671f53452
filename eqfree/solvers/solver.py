"""The class that users subclass to bring a time-stepping method of their own."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.system.base import System
from eqfree.system.clock import Clock
from eqfree.validation import Array


class OdeSystem:
    """The coupled patches as a system of ODEs, dy/dt = f(t, y), which is passed to a `Solver`.

    y is a flat vector. Under MPI it holds only one rank's part of the state, and all ranks must
    make the same calls in the same order.

    Attributes:
        evaluations: The number of calls to `rate` so far.

    Examples:
        >>> class Euler(ef.Solver):
        ...     order = 1
        ...     def step(self, system, t, y, dt, memory):
        ...         return y + dt * system.rate(t, y)
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> run = heat.simulate(np.sin, t_end=0.2, method=Euler(), dt=0.002)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    def __init__(self, system: System, clock: Clock) -> None:
        self._system, self._clock, self.evaluations = system, clock, 0

    def rate(self, t: float, y: ArrayLike) -> Array:
        """Evaluate the time derivative f(t, y). The class's example shows it in use.

        Args:
            t: The time.
            y: The state, a flat vector like the one that `Solver.step` is given.

        Returns:
            dy/dt, as a new array with the shape of `y`.
        """
        self.evaluations += 1
        return self._system.rate(self._clock.between_breaks(t), self._state(y))

    def jacobian(self, t: float, y: ArrayLike) -> Any:
        """Compute the Jacobian ∂f/∂y, for an implicit method. The run must be in one process.

        Args:
            t: The time.
            y: The state, a flat vector of length n.

        Returns:
            A SciPy sparse matrix of shape `(n, n)`.

        Examples:
            >>> class LinearlyImplicitEuler(ef.Solver):
            ...     order = 1
            ...     def step(self, system, t, y, dt, memory):
            ...         matrix = np.eye(len(y)) - dt * system.jacobian(t, y).toarray()
            ...         return y + dt * np.linalg.solve(matrix, system.rate(t, y))
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> run = heat.simulate(np.sin, t_end=0.2, method=LinearlyImplicitEuler(), dt=0.02)
            >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
            array([0.82])
        """
        if self._system.block.comm.size > 1:
            raise ValueError(
                "A Jacobian cannot be shared between ranks. Use an explicit solver, or one process."
            )
        return self._system.jacobian(self._clock.between_breaks(t), self._state(y))

    def largest(self, values: ArrayLike) -> float:
        """Find the largest absolute value in an array, over all MPI ranks.

        Base every convergence test on it, so that all ranks make the same decision.

        Args:
            values: This rank's values, of any shape.

        Returns:
            The largest absolute value, which is the same on every rank.

        Examples:
            >>> class FixedPoint(ef.Solver):  # backward Euler, by iteration
            ...     order = 1
            ...     def step(self, system, t, y, dt, memory):
            ...         old, new = y, y + dt * system.rate(t, y)
            ...         while system.largest(new - old) > 1e-6:
            ...             old, new = new, y + dt * system.rate(t + dt, new)
            ...         return new
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> run = heat.simulate(np.sin, t_end=0.2, method=FixedPoint(), dt=0.001)
            >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
            array([0.82])
        """
        return float(self._system.block.comm.largest(np.abs(values).max()))

    def _state(self, y: ArrayLike) -> Array:
        return check.shaped("y", y, (self._system.size,), "the flat vector that step is given")


class Solver(ABC):
    """The base class for a time integrator of your own, for use with a `RateSimulator`.

    Set `order`, write `step`, and pass an instance to `simulate` as `method`. The run chooses the
    step lengths, unless it is given a fixed `dt`. It also handles saving, stores, events and MPI.

    Attributes:
        order: The order of accuracy: the global error is proportional to the step to this power.

    Examples:
        >>> class Midpoint(ef.Solver):
        ...     order = 2
        ...     def step(self, system, t, y, dt, memory):
        ...         return y + dt * system.rate(t + dt / 2, y + dt / 2 * system.rate(t, y))
        >>> grid = ef.PatchGrid((0, 6.28), patches=8, points=5, ratio=0.25)
        >>> scheme = ef.PatchScheme(microsims.GinzburgLandau(alpha=1), grid)
        >>> scheme.simulate("sin(x)", 0.1, method=Midpoint()).stats["method"]
        'Midpoint'
    """

    order: int

    def init(self, system: OdeSystem, t: float, y: Array) -> dict[str, Any]:
        """Create the data that `step` keeps from one step to the next, such as earlier slopes.

        It is called at the start of a run, and after each of the times in `breaks`.

        Args:
            system: The system of ODEs.
            t: The time.
            y: The state at that time, a flat vector.

        Returns:
            A dict whose values are numbers, None, or arrays shaped like `y`. The default is empty.
        """
        return {}

    @abstractmethod
    def step(
        self, system: OdeSystem, t: float, y: Array, dt: float, memory: dict[str, Any]
    ) -> Array | tuple[Array, Array]:
        """Take one time step.

        Args:
            system: The system of ODEs. `system.rate(t, y)` gives dy/dt.
            t: The time at the start of the step.
            y: The state at time `t`, a flat vector.
            dt: The length of the step, which may differ from the last.
            memory: The dict that `init` returned. Changes to it are kept only if the step is
                accepted, and are saved in a store's checkpoints.

        Returns:
            The state at `t + dt`; or a pair of that state and an estimate of this step's error,
                with the same shape. If you return no estimate, the run computes one by also taking
                two half steps.
        """
