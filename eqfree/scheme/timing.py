"""Finding out how a scheme depends on the time, before a run takes its first step."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqfree.equations import Step
from eqfree.equations.switches import switches
from eqfree.errors import SimulationWarning
from eqfree.exchange.values import Exchange
from eqfree.execution.runner import Runner
from eqfree.simulator.stencil import (
    bound_coefficients,
    checked_stencil,
    names_argument,
    uses_stencil_rate,
)
from eqfree.system.clock import Clock
from eqfree.system.forcing import CELLS, reads_time, survey
from eqfree.system.rate import RateSystem
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array


def survey_rate(system: RateSystem, y: Array, clock: Clock, dt: float | None) -> Array | None:
    """Tell the clock where the rate changes. How much each component does; None if none can."""
    runner, exchange = system.runner, system.exchange
    timed = walls_move(exchange, clock)
    if (compiled := stencil_moves(runner, clock)) is not None:
        timed |= compiled
    else:
        u = exchange.surround(clock(0.0), y.reshape(system.shape))
        timed |= reads_time(lambda t: runner.rate(t, u, exchange.patches), clock(0.0))
    if not exchange.comm.largest(float(timed)):
        return None
    if dt and dt <= clock.span / CELLS:  # such steps pass over nothing that samples would find
        return np.zeros(system.shape[0])
    states = list(_near(y.reshape(system.shape), exchange, lambda z: system.rate(clock(0.0), z)))

    def signal(t: float) -> Array:
        return np.concatenate([system.rate(t, z).reshape(len(z), -1) for z in states])

    varies = survey(signal, clock, exchange.comm, dt)
    if not (varies.any() or clock.breaks or clock.stops or dt):  # t may act on later states only
        clock.add([], clock.start + np.linspace(0, clock.span, CELLS))
    return varies[: system.shape[0]]


def missed_jumps(
    system: RateSystem, y: Array, clock: Clock, end: float, least: Array
) -> list[float]:
    """The times before `end` at which the rate jumps in this later state, but the run went by.

    A jump counts if it exceeds `least` in some component, which tells it from rounding.
    """

    def signal(t: float) -> Array:
        return system.rate(t, y).reshape(system.shape[0], -1)

    def counts(t: float) -> bool:
        before, after = (signal(np.clip(t + h, clock.start, end)) for h in (-near, near))
        return bool((comm.largest(np.abs(after - before).max(axis=1)) > least).any())

    if np.diff([0, *clock.stops, clock.span]).max() <= clock.span / 200:
        return []
    again, comm = Clock(end, t_start=clock.start, breaks=clock.breaks), system.block.comm
    survey(signal, again, comm)
    near = max(1e-13 * clock.span, 16 * np.spacing(abs(end) + abs(clock.start)))
    return list(filter(counts, sorted({*again.breaks} - {*clock.breaks})))


def survey_steps(runner: Runner, exchange: Exchange, u: Array, clock: Clock, leaps: bool) -> bool:
    """Whether a simulator's own steps depend on the time. For leaps, tell the clock where."""
    with SteppedSystem(runner, exchange, u) as micro:

        def step(z: Array, t: float) -> Array:
            micro.restart(z, 0)
            micro.step(t)
            return micro.snapshot(t).reshape(len(z), -1)

        timed = walls_move(exchange, clock)
        if runner.integrands:  # a step leaves the integrals with the patches
            step(u, clock(0.0))
        values = exchange.values(runner.exchange(micro.state, micro.patches), 0)

        def advance(t: Any) -> None:
            micro.state = runner.advance(micro.state, edges, t, micro.dt, micro.patches)

        edges = exchange.edges(values)
        timed = bool(exchange.comm.largest(float(reads_time(advance, clock(0.0)) or timed)))
        if timed and leaps:
            start = functools.partial(step, t=clock(0.0))
            if not exchange.comm.largest(float((start(u) != start(u)).any())):  # not random
                states = list(_near(u, exchange, start))
                survey(lambda t: np.vstack([step(z, t) for z in states]), clock, exchange.comm)
    return timed


def warn_of_restart(last: float) -> None:
    warnings.warn(
        f"This run goes on from one that ended at t = {last:.12g}, and its data depend on t, but "
        f"its clock starts again at 0. Pass t_start={last!r}, with t_end on that clock. To start "
        "from 0 on purpose, pass run.micro[-1] as the initial state.",
        SimulationWarning,
        stacklevel=6,
    )


def walls_move(exchange: Exchange, clock: Clock) -> bool:
    """Typed values also tell the clock their switches."""
    moves = exchange.walls.reads_time(lambda f: reads_time(f, clock(0.0)))
    time = Step("parameter", (), 0)
    for formula in exchange.walls.formulas:
        clock.add(*switches(formula, time, {}, clock.start, clock.times[-1]))
        moves |= time in formula.steps
    return moves


def stencil_moves(runner: Runner, clock: Clock) -> bool | None:
    """Whether a compiled rate depends on the time. A typed one tells the clock its switches."""
    if moves := stencil_reads(runner, 0):
        stencil = checked_stencil(runner.simulator, len(runner.points))
        if formula := getattr(stencil.function, "formula", None):
            values = dict(enumerate(stencil.parameters))
            clock.add(*switches(formula, Step("time"), values, clock.start, clock.times[-1]))
    return moves


def stencil_reads(runner: Runner, argument: int) -> bool | None:
    """Whether a compiled rate's function names one of its arguments. None for any other rate."""
    if not (runner.is_rate and uses_stencil_rate(runner.simulator)):
        return None
    bound = bound_coefficients(runner.simulator)
    if argument == 2 and bound and bound.functions:
        return True
    typed = (one.formula.steps for one in (runner.integrands, runner.noise) if one)
    if argument == 0 and any(Step("time") in steps for steps in typed):
        return True
    return names_argument(checked_stencil(runner.simulator, len(runner.points)), argument)


def _near(u: Array, exchange: Exchange, tried: Any) -> Iterator[Array]:
    """The state, and one beside it: a factor that switches does nothing to a field of zero."""
    yield u
    sizes = exchange.comm.largest(np.abs(u).reshape(len(u), -1).max(axis=1))
    phases = np.arange(u[0, ..., 0].size)[:, None] + 2.0 * exchange.block.index
    rough = np.sin(phases).reshape(u.shape[1:])
    other = u + np.multiply.outer(np.where(sizes > 0, sizes, 1e-6), 1e-3 + 1e-4 * rough)
    with contextlib.suppress(ArithmeticError, ValueError):  # it may be beyond the model's range
        tried(other)
        yield other
