"""The user's functions, called with checks on what they return."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.errors import SimulationError
from eqfree.validation import Array

_KINDS = (
    "A function that needs two arguments is a rate f(t, y), and returns dy/dt. One that needs "
    "three is a burst(t, y, duration), and returns (times, states) or solve_ivp's result."
)


def is_burst(function: Any, has_length: bool) -> bool:
    """Whether it needs three arguments. If its signature does not say, a burst length decides."""
    if not callable(function):
        raise TypeError(f"burst must be a function, but is {function!r:.80}. {_KINDS}")
    try:
        signature = inspect.signature(function)
    except ValueError:  # a compiled function may have none
        return has_length

    def takes(count: int) -> bool:
        try:
            signature.bind(*range(count))
        except TypeError:
            return False
        return True

    if not (takes(2) or takes(3)):
        raise TypeError(f"The function takes {signature}. {_KINDS}")
    return has_length if takes(64) and takes(2) else not takes(2)


class Model:
    """A rate or a burst, and the maps between its state and the macroscale variables.

    Attributes:
        evaluations: Of the rate, or calls of a burst that reports none.
        kept: Every burst so far as (times, states by column), or None if they are not wanted.
    """

    def __init__(
        self, function: Callable[..., Any], y0: Array, restrict: Any, lift: Any, keep: bool
    ) -> None:
        if (restrict is None) != (lift is None):
            raise ValueError("Give both restrict and lift, or neither: each undoes the other.")
        self.function, self._restrict, self._lift = function, restrict, lift
        self.lifts, self.shape, self.evaluations = lift is not None, y0.shape, 0
        self.kept: list[tuple[Array, Array]] | None = [] if keep else None
        self._by_rows: bool | None = None
        if self.lifts:
            check.function("restrict", restrict, "state")
            check.function("lift", lift, "y")
            if not np.isfinite(state := self.lift(y0)).all():
                raise ValueError(f"lift(y0) must be finite, but is {state!r:.80}. Check lift.")
            back = self.restrict(state)
            if not np.allclose(back, y0, rtol=1e-6, atol=1e-12 * np.abs(state).max()):
                raise ValueError(
                    f"restrict(lift(y0)) is {back!r:.80}, but must be y0, {y0!r:.80}. Make lift "
                    "return a state that has the macroscale variables which it is given."
                )

    def lift(self, y: Array) -> Array:
        if not self.lifts:
            return y
        state = np.array(check.real_array("The result of lift", self._lift(y.copy())), ndmin=1)
        if state.ndim != 1:
            raise ValueError(f"lift must return a vector, but returns shape {state.shape}.")
        return state

    def restrict(self, state: Array) -> Array:
        if not self.lifts:
            return state
        y = np.array(self._restrict(state.copy()), ndmin=1)
        layout = "that of y0, which holds the macroscale variables and not the state"
        return check.shaped("The result of restrict", y, self.shape, layout)

    def rate(self, t: float, state: Array) -> Array:
        self.evaluations += 1
        result = self.function(t, state.copy())
        try:
            rate = np.array(check.real_array("The rate", result), ndmin=1)
            return check.shaped("The rate", rate, state.shape, "that of the state")
        except (TypeError, ValueError) as error:
            raise type(error)(f"{error} {_KINDS}") from None

    def burst(self, t: float, state: Array, duration: float) -> tuple[Array, Array]:
        """The times, and the states by row. Both begin with those given."""
        result = self.function(t, state.copy(), duration)
        self.evaluations += getattr(result, "nfev", 1)
        if hasattr(result, "t") and hasattr(result, "y"):
            if not getattr(result, "success", True):
                raise SimulationError(f"The burst from t = {t:.12g} failed: {result.message}")
            result, self._by_rows = (result.t, result.y), False
        if not isinstance(result, tuple | list) or len(result) != 2 or not np.ndim(result[0]):
            raise TypeError(f"The burst returns {result!r:.80}. {_KINDS}")
        times = check.real_array("The burst's times", result[0]).ravel()
        states = self._rows(check.real_array("The burst's states", result[1]), len(times), state)
        slack = 1e-6 * duration + 4 * np.spacing(abs(t))
        if not (len(times) and times[0] >= t - slack and (np.diff(times) >= 0).all()):
            raise ValueError(
                f"The burst from t = {t:.12g} returns the times {times!r:.80}, but they must "
                "increase from t to t + duration. Count them on the clock of t, not from zero."
            )
        later = (times > t + slack) & (np.diff(times, append=np.inf) > 0)
        times, states = np.append(t, times[later]), np.vstack([state, states[later]])
        self.keep(times, states)
        return times, states

    def keep(self, times: Array, states: Array) -> None:
        if self.kept is not None:
            self.kept.append((times, states.T))

    def _rows(self, states: Array, count: int, first: Array) -> Array:
        size = len(first)
        if size == 1 and states.size == count:
            return states.reshape(count, 1)
        if states.shape not in ((count, size), (size, count)):
            raise ValueError(
                f"The burst's states have shape {states.shape}, but must have {(count, size)}: "
                "a row for each of its times."
            )
        if count != size:
            self._by_rows = len(states) == count
        elif self._by_rows is None:
            rows, columns = (np.array_equal(one, first) for one in (states[0], states[:, 0]))
            if not (rows or columns):
                raise ValueError(
                    f"The burst's states are {size} by {size}, so their rows cannot be told from "
                    "their columns. Return the starting time and state as the first of them."
                )
            return states if rows else states.T
        return states if self._by_rows else states.T
