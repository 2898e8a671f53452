"""Exchanging values between the patches of a run."""

import functools
import itertools
from typing import Any

from eqfree.exchange.interpolation import Interpolation
from eqfree.exchange.interval import IntervalWatch
from eqfree.exchange.walls import Walls
from eqfree.geometry.patches import Patches
from eqfree.parallel.block import Checkpoint
from eqfree.simulator.edges import Edges, by_face
from eqfree.simulator.profile import through
from eqfree.validation import Array


class Exchange:
    """What a coupling and the walls make of one set of patches.

    Between couplings, an edge keeps its offset from its patch's live source point. Holding the
    edge's value instead would anchor the patch, and silently slow the macroscale down.

    Args:
        seed: Fixes the patches' random streams.
        every: The number of steps from one coupling to the next.
        patches: The interpolation's patches, if they have streams already.

    Attributes:
        asked: Whether the simulator has asked for a gradient.
    """

    def __init__(
        self,
        interpolation: Interpolation,
        seed: int = 0,
        every: int = 1,
        patches: Patches | None = None,
    ) -> None:
        self.interpolation, self.every = interpolation, every
        self.block, self.comm = interpolation.block, interpolation.comm
        self.patches = patches or Patches(interpolation.grid, self.block.index, seed)
        self.walls = Walls(interpolation.walls, self.patches)
        self.asked, self._watch = False, IntervalWatch(every, interpolation)
        self._held: dict[str, Array] = {}
        # Ranks must find gradients together, so they do it in advance, unless none wants them.
        self._in_advance, self._steps = self.comm.size > 1, 0

    def surround(self, t: float, inside: Array) -> Array:
        """A new array: these interior points, with edge points and walls around them."""
        return self.walls.impose(self.interpolation.surround(inside), t)

    def matrix(self, components: int) -> Any:
        """The linear part of `surround`, as a sparse matrix."""
        return self.walls.after(self.interpolation.matrix(components), len(self.patches))

    def values(self, u: Array, step: int, last: bool = False) -> Array:
        """`u` with its edges filled for this step, but not its walls. Do not write to it."""
        if step % self.every and not last:
            return self.interpolation.isolated(u) + self._held["offsets"]
        coupled = self._hold(self.interpolation.fill(u))
        if self.every > 1:
            offsets = coupled - self.interpolation.isolated(u)
            if self._held:
                self._watch.note(self._held["offsets"], offsets, coupled, self.comm, last)
            self._held = {"coupled": coupled, "offsets": offsets}
        return coupled

    def edges(self, values: Array) -> Edges:
        """The boundary data for a step, from `values` with their walls set."""
        if self._steps == 1 and self._in_advance:
            self._in_advance = bool(self.comm.largest(float(self.asked)))
        self._steps += 1

        def gradients(axis: int, side: int) -> Array:
            if self.comm.size > 1 and not self._in_advance:
                raise RuntimeError(
                    "Under MPI, a simulator that uses edges.gradient must do so from its first "
                    "step, since the ranks compute gradients together. Call it in every advance."
                )
            self.asked = True
            return self.walls.with_gradient(held(axis, side), values, (axis, side))

        held = self._gradients
        grid = self.block.grid
        return Edges(  # the values may be written to
            values.copy(),
            by_face(gradients),
            grid.ndim,
            profile=lambda: through(values, grid, self.patches.centers),
        )

    def _hold(self, coupled: Array) -> Array:
        self._gradients = by_face(functools.partial(self.interpolation.gradient, coupled))
        for face in itertools.product(range(self.block.grid.ndim * self._in_advance), (-1, 1)):
            self._gradients(*face)
        return coupled

    def checkpoint(self) -> Checkpoint:
        watch = self._watch
        return Checkpoint(dict(self._held), {"watch": [watch.streak, watch.worst, watch.warned]})

    def resume(self, saved: Checkpoint) -> None:
        self._watch.streak, self._watch.worst, self._watch.warned = saved.values["watch"]
        if "coupled" in saved.arrays:
            coupled = self._hold(saved.arrays["coupled"])
            self._held = {"coupled": coupled, "offsets": saved.arrays["offsets"]}
