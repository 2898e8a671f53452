"""Noticing what the patches miss of a rate: physics that changes in the gaps, and a lost total."""

import math
import warnings
from typing import Any

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.geometry.patches import Patches, reads_coords
from eqfree.scheme.gaps import MATTERS, missed_in_gaps
from eqfree.scheme.timing import missed_jumps, stencil_reads
from eqfree.solvers.loop import Callback, Loop
from eqfree.solvers.resolution import Resolution
from eqfree.system.rate import RateSystem
from eqfree.validation import Array


class Physics(Callback):
    """It looks at the end of a run, and costs nothing if the rate reads neither x nor t.

    Args:
        timed: Whether the rate depends on the time.
    """

    def __init__(
        self, system: RateSystem, y: Array, resolution: Resolution, timed: bool = False
    ) -> None:
        self.timed = timed
        self.system, self.resolution, self.grid = system, resolution, system.block.grid
        self.runner, u = system.runner, y.reshape(system.shape[0], -1)
        below, above = system.block.comm.largest([-u.min(axis=1), u.max(axis=1)])
        self.level, self.range = (above - below) / 2, above + below
        self.total = self._means(y.reshape(system.shape)).mean(axis=1)

    def after(self, loop: Loop) -> None:
        if not (loop.finished and loop.integrator.t):
            return
        message = self._pulses(loop) if self.timed else ""
        if not (message or self.system.exchange.interpolation.exact):
            message = missed_in_gaps(loop, self._responses, self.resolution, self.timed)
            message = message or self._drift(loop)
        if message:
            warnings.warn(message, SimulationWarning, stacklevel=6)

    def _pulses(self, loop: Loop) -> str:
        """The rate was sampled in its first state, where a pulse may have had nothing to act on."""
        unlimited = loop.clock.longest > loop.clock.span / 200
        if loop.integrator.stats()["steps"] > 1000 or not unlimited or self.runner.members > 1:
            return ""
        y = np.ascontiguousarray(loop.snapshot()[self.runner.interior])
        least = MATTERS * self.resolution.variation / loop.clock.span
        if not (times := missed_jumps(self.system, y, loop.clock, loop.time, least)):
            return ""
        listed = ", ".join(f"{t:.12g}" for t in times[:20])
        return (
            "The rate has jumps in time that show in the final state but did not in the initial "
            "state, so a step may have passed over a pulse. "
            f"Run again with breaks=[{listed}], or with a max_step."
        )

    def _means(self, u: Array) -> Array:
        """Over each patch's points, for all the patches, whatever the split."""
        sums = sum(np.moveaxis(u.reshape(len(u), -1, u.shape[-1]), 1, 0))
        whole: Any = self.system.block.whole(np.asarray(sums), everywhere=True)
        return np.asarray(whole.reshape(len(u), -1) / math.prod(u.shape[1:-1]))

    def _responses(self, t: float, patches: Patches) -> Array | None:
        """The mean rate of a uniform state, and what a parabola adds to it."""
        compiled, comm = stencil_reads(self.runner, 2), self.system.block.comm
        reads = reads_coords(self.system.patches) if compiled is None else compiled
        if not comm.largest(float(reads)):
            return None
        offsets = np.ix_(*(np.linspace(-1, 2, n) for n in self.grid.points))
        bump = np.asarray(sum(x * x for x in offsets))[..., None] + np.zeros(len(patches))
        sizes = np.repeat(self.resolution.variation, self.runner.members)
        sizes = 1e-3 * np.where(self.range > 0, self.range, sizes)
        level = np.multiply.outer(self.level, np.ones_like(bump))
        flat, bent = (
            self._means(self.runner.rate(t, level + np.multiply.outer(k * sizes, bump), patches))
            for k in (0, 1)
        )
        if compiled is None and not comm.largest(float(reads_coords(patches))):
            return None  # it has kept its coefficients
        return np.array([flat, bent - flat]).reshape(2, len(flat), *self.grid.patches)

    def _drift(self, loop: Loop) -> str:
        """The lattice conserves a field if each patch does, once it is joined to itself."""
        if not all(self.grid.periodic) or self.runner.members > 1 or self.runner.integrands:
            return ""
        u = loop.snapshot()[self.runner.interior]
        drift = np.abs(self._means(u).mean(axis=1) - self.total)
        # Once a field has nearly levelled out, the drift is all that is left of its error.
        least, left = MATTERS * self.resolution.variation, np.ptp(self._means(u), axis=1)
        drifted = drift > np.clip(left / 10, least, 2 * least) + 1e-9 * np.abs(self.total)
        if not drifted.any():
            return ""
        wrapped = np.pad(u, [(0, 0), *((h, h) for h in self.runner.halo), (0, 0)], "wrap")
        for elapsed in np.linspace(0, loop.integrator.t, 3):
            rate = self.runner.rate(loop.clock(elapsed), wrapped.copy(), self.system.patches)
            net, gross = (np.abs(self._means(a)).max(axis=1) for a in (rate, np.abs(rate)))
            drifted &= (net < 1e-12 * gross) & (not loop.clock.stops + loop.clock.breaks)
        for k in np.flatnonzero(drifted):
            return (
                f"The rate conserves the total of {self.system.fields[k]!r}, but by t = "
                f"{loop.clock.show(loop.integrator.t)} its mean over the domain has drifted by "
                f"{drift[k]:.2g}, from {self.total[k]:.6g}. Use more patches, or a higher order."
            )
        return ""
