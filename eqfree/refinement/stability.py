"""Whether a simulator's own step is stable on patches that touch."""

import numpy as np

from eqfree.coupling.kinds import Abutting
from eqfree.errors import SimulationError
from eqfree.exchange.interpolation import Interpolation
from eqfree.exchange.values import Exchange
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import PatchGrid
from eqfree.parallel.block import Block
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array

_STEPS = 20


def check_touching(
    runner: Runner, lattice: PatchGrid, level: Array, sizes: Array, t: float
) -> None:
    """Refuse a step that makes a small disturbance flip its sign and grow, on a ring of patches.

    An implicit code may be stable at any step alone, and with gaps, and yet not there: its edge
    data are explicit.
    """
    widths = np.multiply(runner.inside, lattice.dx)
    domain = [(a, a + 2 * width) for (a, _), width in zip(lattice.domain, widths, strict=True)]
    ring = PatchGrid(domain, 2, lattice.points, dx=lattice.dx)
    exchange = Exchange(Interpolation(Block(ring), Abutting(order=2), runner.halo))
    uniform = np.multiply.outer(level, np.ones((*ring.points, 2**ring.ndim)))
    by_field = sizes.reshape(-1, *[1] * (ring.ndim + 1))
    noise = np.random.default_rng(0).random(uniform.shape) * by_field
    start, states = exchange.interpolation.fill(uniform + 1e-6 * noise), []
    with SteppedSystem(runner, exchange, start) as micro:
        try:
            for _ in range(_STEPS):
                micro.step(t)
                states.append(micro.snapshot(t)[runner.interior].reshape(len(level), -1))
        except (SimulationError, ValueError):  # the state may be beyond the model's range
            return
        changes = np.diff(states, axis=0) / sizes[:, None]
    middle, before, last = changes[[_STEPS // 2, -2, -1]]
    size = np.linalg.norm(last)
    grows = size > 1.1 * np.linalg.norm(middle) + 1e-10
    flips = np.vdot(before, last) < -0.9 * size * np.linalg.norm(before)
    if grows and flips:
        raise ValueError(
            f"{runner.name}'s time step, {micro.dt:g}, is unstable on patches that touch, which "
            "refine makes: a small disturbance flips its sign at each step, and grows. The edges "
            "are explicit even if its own step is implicit, so shorten time_step to about the "
            "limit of an explicit one."
        )
