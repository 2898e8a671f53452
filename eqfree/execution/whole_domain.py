"""The parts of a typed equation that depend on how much of the domain a patch stands for."""

from typing import Any

import numpy as np

from eqfree.execution.runner import Runner
from eqfree.geometry.patches import Patches, totals_of
from eqfree.geometry.quadrature import integration_weights, simulated_share
from eqfree.parallel.block import Block
from eqfree.simulator.edges import Edges
from eqfree.simulator.stencil import extended_fields
from eqfree.validation import Array


class Integrals:
    """Finds the integrals over the domain, and leaves them with the patches for the rate."""

    def __init__(self, runner: Runner, block: Block) -> None:
        self.runner, self.block = runner, block
        self.points, self.patches = integration_weights(block.grid, runner.halo)

    def update(self, t: float, u: Array, patches: Patches) -> None:
        runner, weights = self.runner, self.points.reshape(-1, 1, 1)
        each = extended_fields(runner.simulator, u, patches)
        values: Any = sum(runner.integrands(one, patches, t, runner.halo) for one in each)
        by_point = values.reshape(len(values), len(weights), -1).swapaxes(0, 1)
        means: Any = self.block.whole(np.asarray(sum(weights * by_point)), everywhere=True)
        totals = (means * self.patches).reshape(len(means), -1).sum(axis=1) / runner.members
        totals_of(patches)[:] = totals.tolist()


class NoisyRunner(Runner):
    """Takes Euler–Maruyama steps of a rate with noise.

    White noise gives a volume V a mean of variance dt/V. A patch's mean stands for that of its
    whole part of the domain, so its noise is scaled down by the root of the share that it covers.
    """

    def __init__(self, runner: Runner, block: Block, dt: float) -> None:
        vars(self).update(vars(runner))
        self.dt, grid = dt, block.grid
        shares = simulated_share(grid, runner.halo) / (1 + runner.is_complex)
        self._sizes = np.sqrt(shares * dt / np.prod(grid.dx))

    def time_step(self, patches: Any) -> float:
        return self.dt

    def advance(self, state: Any, edges: Edges, t: float, dt: float, patches: Patches) -> Any:
        u, totals = edges.values, totals_of(patches)
        each = extended_fields(self.simulator, u, patches)
        sizes = np.array([self.noise(one, patches, t, self.halo, totals) for one in each])
        kicks = np.empty((len(patches), *sizes.shape[1:-1]))
        for rng, own in zip(patches.rng, kicks, strict=True):
            rng.standard_normal(out=own)
        kicks = np.moveaxis(kicks, 0, -1) * self._sizes[patches.index]
        if self.is_complex:
            a, b, x, y = sizes[:, ::2], sizes[:, 1::2], kicks[::2], kicks[1::2]
            sizes[:, ::2], sizes[:, 1::2] = a * x - b * y, a * y + b * x
        else:
            sizes *= kicks
        noise = self.shifts.together(sizes) if self.shifts else sizes[0]
        u[self.interior] += dt * self.rate(t, u, patches) + noise
        return self.typed(u)
