"""Noticing a box that holds its edge values for a long step, which slows the macroscale down."""

import functools
import warnings
from typing import Any

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.geometry.patches import Patches, has_drawn
from eqfree.simulator.edges import Edges
from eqfree.simulator.profile import through
from eqfree.solvers.loop import Callback, Loop
from eqfree.solvers.resolution import Resolution
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array

_FAR = 0.1  # the share of its effect next to an edge that a value may have in the next layers


class Anchoring(Callback):
    """An explicit step changes a value by at most half its second difference. A box that relaxes to
    its edges changes it by more. So may a reaction, so one box is then tried, to tell which it is.
    """

    def __init__(self, micro: SteppedSystem, resolution: Resolution) -> None:
        self.micro, self.resolution = micro, resolution
        self.waiting = micro.runner.exchanges_fields and not micro.runner.is_rate

    def after(self, loop: Loop) -> None:
        micro, seen = self.micro, self.resolution
        if not (self.waiting and micro.steps and (loop.looking or loop.finished)):
            return
        self.waiting = False
        if loop.comm.largest(float(micro.exchange.asked or has_drawn(micro.patches))):
            return
        change = np.abs(seen.last - seen.initial).reshape(len(seen.last), -1).max(axis=1)
        uneven = np.ptp(seen.last.reshape(len(change), -1), axis=1) > 0
        suspect = uneven & (change > 0.6 * seen.bend * micro.steps)
        if loop.comm.largest(
            float(suspect.any() and self._reaches_far(loop.snapshot(), seen.variation))
        ):
            warnings.warn(
                f"In one step of {micro.runner.name}, its edge values reach far into a patch. "
                "Holding them for so long slows the macroscale down, so the error is large. "
                "Give it a flux method and pass ef.FluxCoupling(), or let it take edges.gradient "
                "instead.",
                SimulationWarning,
                stacklevel=6,
            )

    def _reaches_far(self, fields: Array, sizes: Array) -> bool:
        runner, grid, results = self.micro.runner, self.micro.block.grid, []
        patch, depth = Patches(grid, self.micro.patches.index[:1]), runner.halo[0]
        for share in 0, 0, 1e-2:
            u = fields[..., :1].copy()
            state = runner.lift(u.copy(), patch)
            try:
                u[:, :depth] += share * sizes.reshape(-1, *[1] * (u.ndim - 1))
                profile = functools.partial(through, u, grid, patch.centers)
                edges = Edges(u, _flat(u), grid.ndim, profile=profile)
                state = runner.advance(state, edges, self.micro.t, self.micro.dt, patch)
                results.append(runner.restrict(state, patch)[runner.interior].copy())
            finally:
                runner.close(state)
        noise, effect = (np.abs(one - results[0]) for one in results[1:])
        rest = tuple(range(1, effect.ndim))
        near, far = effect[:, :depth].max(axis=rest), effect[:, depth:].max(axis=rest, initial=0)
        return bool((far > _FAR * near + 10 * noise.max(axis=rest) + 1e-5 * sizes).any())


def _flat(u: Array) -> Any:
    return lambda axis, side: np.zeros_like(u.take(0, 1 + axis))
