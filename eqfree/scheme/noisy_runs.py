"""Starting a run of a typed equation with noise."""

import math
from dataclasses import replace

import numpy as np

from eqfree.coupling.kinds import EdgeCoupling
from eqfree.exchange.values import Exchange
from eqfree.execution.runner import Runner
from eqfree.execution.whole_domain import NoisyRunner
from eqfree.solvers.methods import NO_BURST
from eqfree.solvers.options import Stepping
from eqfree.solvers.workspace import Workspace
from eqfree.system.clock import Clock
from eqfree.system.rate import RateSystem, flat_state
from eqfree.validation import Array

_FEWEST_STEPS = 200


def noisy_runner(
    runner: Runner, exchange: Exchange, u: Array, clock: Clock, stepping: Stepping
) -> tuple[Runner, Stepping]:
    """What takes its steps, and the options that are left for them."""
    if not isinstance(coupling := exchange.interpolation.coupling, EdgeCoupling):
        raise ValueError(
            f"Noise needs EdgeCoupling, its default. With {coupling}, the macroscale would not get "
            "the right variance."
        )
    if stepping.method not in ("auto", "direct", "projective2"):
        raise ValueError(
            f"An equation with noise takes Euler–Maruyama steps, so method={stepping.method!r} "
            "does not apply. Leave method out, and give dt if you wish."
        )
    if stepping.dt and stepping.method != "projective2":
        return NoisyRunner(runner, exchange.block, stepping.dt), replace(stepping, dt=None)
    system = RateSystem(runner, exchange)
    y, t = flat_state(runner, u, exchange.patches), clock(0.0)
    space = Workspace(system, y, clock, 0)
    sizes = 1e-6 * np.where(space.ranges.size > 0, space.ranges.size, 1.0)[:, None]
    rows = y.reshape(len(sizes), -1)
    slopes = np.abs(system.rate(t, rows + sizes) - system.rate(t, rows)) / sizes
    whole = exchange.block.whole(slopes.reshape(system.shape), everywhere=True)
    # The median leaves out the points against a wall, which follow it at once.
    reaction = np.median(np.reshape(whole, (len(sizes), -1)), axis=1).max()  # type: ignore[arg-type]
    # A mode that decays at the rate λ gets a variance that is too large by λ dt/2 of itself.
    rate = max(2 * space.spectral_radius(NO_BURST), 50 * reaction, 1 / clock.longest)
    span = clock.span or 1 / (rate or 1)
    dt = span / max(_FEWEST_STEPS, math.ceil(span * rate))
    return NoisyRunner(runner, exchange.block, dt), stepping
