"""How much each field varies, which sets its tolerance whatever its units and its offset."""

import numpy as np

from eqfree.linear.jacobian import rough_pattern
from eqfree.parallel.communicator import Communicator
from eqfree.solvers import kernels as k
from eqfree.validation import EPSILON, Array


class Ranges:
    """The least and largest values of each component, now and over the run so far, on all ranks.

    Attributes:
        table: `kernels.py` names its rows.
    """

    def __init__(self, u: Array, comm: Communicator) -> None:
        self.comm, self.table = comm, np.zeros((k.FLOOR + 1, len(u)))
        self.table[k.EVER_BELOW : k.EVER_ABOVE + 1] = -np.inf
        self.include(u)

    def include(self, u: Array) -> None:
        """Record the extremes of an accepted state, which has its components first."""
        self.measure(u)
        k.widen(self.table)

    def measure(self, u: Array) -> None:
        """Record the extremes of a trial state, without widening those of the run."""
        axes = tuple(range(1, u.ndim))
        self.table[k.BELOW : k.ABOVE + 1] = self.comm.largest([-u.min(axes), u.max(axes)])

    def largest(self, u: Array) -> Array:
        """The largest absolute value of each component of an array like the state."""
        rows = u.reshape(self.table.shape[1], -1)
        return np.asarray(self.comm.largest(np.maximum(rows.max(axis=1), -rows.min(axis=1))))

    def allow_for_rounding(self, sample: Array) -> None:
        """Take in one sample of the rounding error of each component's rate."""
        # One sample understates it, and a step adds up the errors of several stages.
        self.table[k.NOISE] = np.where(sample < np.inf, 4 * sample, 0)

    @property
    def variation(self) -> Array:
        """Over space and time; or what the forcing is about to cause, if that is more."""
        table = self.table
        return np.asarray(np.maximum(table[k.EVER_BELOW] + table[k.EVER_ABOVE], table[k.FLOOR]))

    @property
    def size(self) -> Array:
        return np.asarray(np.maximum(self.table[k.EVER_BELOW], self.table[k.EVER_ABOVE]))

    @property
    def offset(self) -> Array:
        """The value nearest to zero within each component's range."""
        return np.asarray(np.clip(0, -self.table[k.EVER_BELOW], self.table[k.EVER_ABOVE]))

    def saved(self) -> list[list[float]]:
        return list(self.table[k.BELOW :].tolist())

    def resume(self, saved: list[list[float]] | None, u: Array) -> None:
        if saved is None:  # as in a store of release 0.1.0
            self.include(u)
        else:
            self.table[k.BELOW :] = saved


def last_digits(u: Array) -> Array:
    """Factors that change the last digit of an array's values unevenly, alike in every patch."""
    pattern = rough_pattern(u.size // u.shape[-1]).reshape(*u.shape[:-1], 1)
    return np.asarray(1 + EPSILON * np.sign(pattern))
