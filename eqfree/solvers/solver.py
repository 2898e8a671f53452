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
    """The coupled patches as the equation dy/dt = f(t, y), which a `Solver` is given to step.

    y is a flat vector. Under MPI it holds one rank's share, and all ranks must make the same calls
    in the same order.

    Attributes:
        evaluations: How often `rate` has been called.

    Examples:
        >>> class Euler(ef.Solver):
        ...     order = 1
        ...     def step(self, system, t, y, dt, memory):
        ...         return y + dt * system.rate(t, y)
    """

    def __init__(self, system: System, clock: Clock) -> None:
        self._system, self._clock, self.evaluations = system, clock, 0

    def rate(self, t: float, y: ArrayLike) -> Array:
        """f(t, y), as a new array of the shape of `y`."""
        self.evaluations += 1
        return self._system.rate(self._clock.between_breaks(t), self._state(y))

    def jacobian(self, t: float, y: ArrayLike) -> Any:
        """∂f/∂y at `t` and `y`, as a SciPy sparse matrix. It needs a run in one process."""
        if self._system.block.comm.size > 1:
            raise ValueError(
                "A Jacobian cannot be shared between ranks. Use an explicit solver, or one process."
            )
        return self._system.jacobian(self._clock.between_breaks(t), self._state(y))

    def largest(self, values: ArrayLike) -> float:
        """The largest absolute value on any rank. Base every test of convergence on this."""
        return float(self._system.block.comm.largest(np.abs(values).max()))

    def _state(self, y: ArrayLike) -> Array:
        return check.shaped("y", y, (self._system.size,), "the flat vector that step is given")


class Solver(ABC):
    """A time-stepping method for a rate. Write `order` and `step`, and pass it as `method=`.

    The run chooses the steps, unless it is given a fixed `dt`. It also sees to saving, stores,
    events and MPI.

    Attributes:
        order: The power of the step at which the error of a whole run falls.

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
        """What `step` is to remember, at the start of a run and after each break.

        Args:
            system: The equation.
            t: The time.
            y: The state.

        Returns:
            A dict of numbers, None, and arrays shaped like `y`. The default is empty.
        """
        return {}

    @abstractmethod
    def step(
        self, system: OdeSystem, t: float, y: Array, dt: float, memory: dict[str, Any]
    ) -> Array | tuple[Array, Array]:
        """Take one step.

        Args:
            system: The equation.
            t: The time at the start of the step.
            y: The state then, a flat vector.
            dt: The length of the step, which may differ from the last.
            memory: What `init` returned. Changes to it last if the step is accepted, and go into
                a store's checkpoints.

        Returns:
            The state at `t + dt`; or that and an estimate of this step's error, in the same shape.
                With no estimate, the run finds one by taking two half steps as well.
        """
