"""The patch means of a random simulator: measuring their slope, and changing them."""

from typing import Any, NamedTuple

import numpy as np

from eqfree.coupling.kinds import orders_of
from eqfree.coupling.weights import lagrange_weights
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import has_drawn, set_stream_states, stream_states
from eqfree.results.snapshots import summarise
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array, Indices

BLOCKS = 6  # the parts of a burst, whose slopes scatter by its noise


class Burst(NamedTuple):
    """What some steps show of the patch means. The arrays are `(fields, all patches)`.

    Attributes:
        slope: Their change per step.
        when: The middle of the steps.
        variance: That of their random change, per step. The slope's is this over `steps`.
        of_total: That of their sum, `(fields, 1)`: zero if the noise only moves things about.
        means: Their last values.
    """

    slope: Array
    when: float
    steps: int
    variance: Array
    of_total: Array
    means: Array


class PatchMeans:
    """Every rank holds all the means, and so decides alike, however the patches are shared.

    Attributes:
        free: False where a wall holds a mean. That follows its wall within a few steps, so its
            slope is all noise and transient, and counts as zero.
    """

    def __init__(self, micro: SteppedSystem) -> None:
        self.micro, self.block, self.grid = micro, micro.block, micro.block.grid
        self.halo, self.fields = micro.runner.halo, len(micro.runner.fields)
        self.free = np.ones((self.fields, int(np.prod(self.grid.patches))), bool)
        orders = orders_of(micro.exchange.interpolation.coupling, self.grid.ndim)
        widths = (7 if order == "spectral" else min(order // 2 * 2 + 1, 7) for order in orders)
        self.stencils = [_stencil(self.grid, axis, width) for axis, width in enumerate(widths)]

    def whole(self, own: Array) -> Array:
        """An array over this rank's patches, with those of the others."""
        found: Any = self.block.whole(own, everywhere=True)
        return np.array(found).reshape(*own.shape[:-1], -1)

    def of(self, u: Array) -> Array:
        """The means of these fields."""
        return self.whole(self._own(u))

    def _own(self, u: Array) -> Array:
        return summarise(u, self.grid.points, self.halo)[1]

    def by_field(self, values: Array) -> Array:
        """A number for each field, shaped to broadcast with the fields."""
        return values.reshape(-1, *[1] * (1 + self.grid.ndim))

    def extremes(self, u: Array) -> tuple[Array, Array]:
        """Each field's least and largest interior value, shaped to broadcast with the fields."""
        rows = u[self.micro.runner.interior].reshape(len(u), -1)
        below, above = self.block.comm.largest(np.array([-rows.min(axis=1), rows.max(axis=1)]))
        return self.by_field(-below), self.by_field(above)

    def spread(self, change: Array) -> Array:
        """A smooth change at this rank's points, which changes the means by exactly `change`."""
        ndim, smooth = self.grid.ndim, change.reshape(-1, *self.grid.patches)
        for axis, ((numbers, weights), own) in enumerate(
            zip(self.stencils, self.block.slices, strict=True)
        ):
            along = np.moveaxis(smooth, 1 + 2 * axis, -1)[..., None, :]
            terms = (along[..., n[own]] * w[:, own] for n, w in zip(numbers, weights, strict=True))
            smooth = np.moveaxis(np.asarray(sum(terms)), [-2, -1], [1 + axis, 2 + 2 * axis])
        smooth = smooth.reshape(*smooth.shape[: 1 + ndim], -1)
        lacking = change[:, self.block.index] - self._own(smooth)
        return np.asarray(smooth + lacking.reshape(len(change), *[1] * ndim, -1))

    def step(self, steps: int) -> None:
        self.micro.take(steps)

    def burst(self, steps: int) -> Burst:
        """Take so many steps. Fewer than `BLOCKS` show no variance."""
        micro, count = self.micro, BLOCKS if steps >= BLOCKS else 1
        lengths = np.diff(np.arange(count + 1) * steps // count)
        path = [self._own(micro.snapshot())]
        for length in lengths:
            self.step(length)
            path.append(self._own(micro.snapshot()))
        means = self.whole(np.array(path))
        slopes = np.diff(means, axis=0) / lengths[:, None, None] * self.free
        variance, of_total = (
            _scatter(one) * steps / count for one in (slopes, slopes.sum(axis=-1, keepdims=True))
        )
        slope = (means[-1] - means[0]) / steps * self.free
        return Burst(slope, micro.steps - steps / 2, steps, variance, of_total, means[-1])

    def lifts(self, u: Array, steps: int) -> bool:
        """Go on from these fields, unless the simulator refuses them on some rank."""
        micro, refused = self.micro, False
        streams = stream_states(micro.patches) if has_drawn(micro.patches) else None
        try:
            micro.restart(u, steps)
        except (ArithmeticError, ValueError):
            refused = True
        refused = bool(self.block.comm.largest(float(refused)))
        if refused and streams is not None:  # which patches have drawn depends on the ranks
            set_stream_states(micro.patches, streams)
        return not refused

    def keeping_sign(self, u: Array, before: Array) -> Array:
        """`u`, cut off at zero in the fields that were nowhere negative before."""
        return np.where(self.extremes(before)[0] >= 0, np.maximum(u, 0), u)


def _scatter(values: Array) -> Array:
    """The variance about a straight line, along the first axis."""
    if len(values) < 3:
        return np.zeros(values.shape[1:])
    x = (np.arange(len(values)) - (len(values) - 1) / 2)[:, None, None]
    residual = values - values.mean(axis=0) - x * (x * values).sum(axis=0) / (x**2).sum()
    return np.asarray((residual**2).sum(axis=0) / (len(values) - 2))


def _stencil(grid: PatchGrid, axis: int, width: int) -> tuple[Indices, Array]:
    """The nearest patches, `(width, patches)`, and their weights, `(width, points, patches)`."""
    centres, wraps, size = grid.centers[axis], grid.periodic[axis], grid.patches[axis]
    width = width if wraps else min(width, size)
    first = np.arange(size) - width // 2
    first = first if wraps else np.clip(first, 0, size - width)
    turns, numbers = np.divmod(first[:, None] + np.arange(width), size)
    nodes = centres[numbers] - centres[:, None] + turns * np.ptp(grid.domain[axis])
    return numbers.T, np.moveaxis(lagrange_weights(nodes, grid.offsets[axis][:, None]), -1, 0)
