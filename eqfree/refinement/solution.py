"""Where the solution needs patches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eqfree.exchange import graded_kernels as graded
from eqfree.exchange.tree import Tree
from eqfree.refinement.probes import Probes
from eqfree.validation import Array

_FLAT = 0.01  # of a field's range: a patch that differs less from its parents is a uniform state
_SAMPLES = 12  # of uniform states by value, and as many by place
_NEAR = 0.1  # of a field's range: values this near to an unstable state count as that state


class SolutionDetails:
    """A patch is needed where coarser ones mispredict its mean by the tolerance, times the range.

    Ahead of a front that invades an unstable state, the smallest error grows to any size, if not in
    this run then in one that goes on from it. There the error is measured against how much the
    field varies nearby, however little that is.

    Attributes:
        low, high: Each field's extremes so far.
        uniform: Which fields were uniform at the start.
        unstable: The least and the largest value of each field in the unstable states, if any.
    """

    def __init__(self, tolerance: float, top: int, halo: int, fields: int) -> None:
        self.tolerance = tolerance
        # A wide stencil divides the error of interpolation by further powers of dx.
        self._by_level = 4.0 ** ((halo - 1) * np.arange(top + 1))
        self.low, self.high = np.full(fields, np.inf), np.full(fields, -np.inf)
        self.uniform, self.unstable = np.zeros(fields, bool), np.empty((0, fields))
        self._scales = np.zeros((graded.HIGH + 1, fields))

    def excess(self, tree: Tree, means: Array) -> Array:
        self.low = np.minimum(self.low, means.min(1))
        self.high = np.maximum(self.high, means.max(1))
        scales, ranges = self._scales, self.high - self.low
        scales[graded.RANGE], scales[graded.LEAST] = ranges, 0 if len(self.unstable) else ranges
        if len(self.unstable):
            scales[graded.LOW :] = self.unstable + np.outer([-_NEAR, _NEAR], ranges)
        if len(means) > 1:  # one that starts uniform may hold only the others' rounding errors
            size = np.maximum(-self.low, self.high)
            scales[graded.ROUNDING] = np.where(
                self.uniform & (size < 1e-13 * size.max()), np.inf, 0
            )
        excess, self._spreads = tree.excess(means, (scales, self.tolerance, self._by_level))
        return excess

    def find_unstable(
        self, probes: Probes, tree: Tree, means: Array, times: Sequence[float]
    ) -> float:
        """Try some of the uniform states that the last call of `excess` saw, at these times.

        Returns the largest growth rate of one that was not known to be unstable, or zero.
        """
        flat, ranges = np.flatnonzero(self._spreads < _FLAT), self.high - self.low
        if not len(flat):
            return 0.0
        even = np.linspace(0, len(flat) - 1, _SAMPLES).astype(int)
        by_value = np.argsort(means[np.argmax(ranges > 0), flat], kind="stable")
        sample, members = flat[np.union1d(even, by_value[even])], probes.runner.members
        values, low, high = (
            a.reshape(-1, members, *a.shape[1:]).mean(axis=1)
            for a in (means[:, sample], self.low, self.high)
        )
        rates = np.max(
            [probes.growth(t, tree.numbers[sample], values, low, high) for t in times], 0
        )
        states, rates = means[:, sample[rates > 0]].T, rates[rates > 0]
        if len(known := self.unstable):
            rates = rates[(np.abs(states - np.clip(states, *known)) > _NEAR * ranges).any(axis=1)]
        if len(states := np.concatenate([known, states])):
            self.unstable = np.array([states.min(axis=0), states.max(axis=0)])
        return float(rates.max(initial=0))

    def saved(self) -> list[Any]:
        return [self.low.tolist(), self.high.tolist(), self.unstable.tolist()]

    def resume(self, saved: list[Any]) -> None:
        self.low, self.high, unstable = map(np.array, saved)
        self.unstable = unstable.reshape(-1, len(self.low))
