"""Putting a run together: this rank's patches, what steps them, and where the snapshots go."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.exchange.values import Exchange
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import plain_halo
from eqfree.parallel.communicator import Communicator
from eqfree.refinement.unmet import Unmet
from eqfree.results.recorder import InMemory, Layout
from eqfree.results.run import Run
from eqfree.scheme.anchoring import Anchoring
from eqfree.scheme.flux_runs import flux_integrator
from eqfree.scheme.flux_watches import MissedSources, WithinSpan
from eqfree.scheme.identity import checksum, describe, fingerprints, lasting_repr, settings_of
from eqfree.scheme.noisy_runs import noisy_runner
from eqfree.scheme.parts import Parts
from eqfree.scheme.physics import Physics
from eqfree.scheme.refined_runs import RefinedPlan
from eqfree.scheme.regrowth import Regrowth
from eqfree.scheme.timing import survey_rate, survey_steps, warn_of_restart
from eqfree.solvers.callbacks import refuse_hopeless
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.loop import Callback, Loop, drive
from eqfree.solvers.options import Stepping
from eqfree.solvers.output import Output
from eqfree.solvers.resolution import Resolution
from eqfree.solvers.rounding import Rounding
from eqfree.system.clock import Clock
from eqfree.system.rate import RateSystem, flat_state
from eqfree.system.stepped import SteppedSystem, is_random


def launch(
    parts: Parts,
    initial: Any,
    clock: Clock,
    stepping: Stepping,
    output: Output,
    seed: int | None,
    comm: Communicator,
    workers: int = 1,
    refined: RefinedPlan | None = None,
) -> Run:
    """Run it. Every rank makes this call."""
    stored = output.store is not None
    output = replace(output, paired=parts.shows_complex)

    def start(cleanup: contextlib.ExitStack) -> Loop:
        record: dict[str, Any] = {
            "simulator": describe(parts.given),
            "coupling": lasting_repr(parts.coupling),
            "boundary": lasting_repr(parts.boundary),
            **settings_of(stepping, clock, output),
            "seed": _seed(seed, output, comm),
            **(refined.settings if refined else {}),
        }
        interpolation = parts.shared_by(comm)
        record |= {"dtype": "complex"} if parts.shows_complex else {}
        names = parts.names if parts.shows_complex else parts.fields
        halo = plain_halo(parts.runner.halo)
        blank = Run(np.empty(0), None, parts.grid, names, halo, record, {})
        micro = output.keep == "micro" if output.keep else stored or comm.size == 1
        layout = Layout(blank, clock.times, micro, interpolation.block)
        memory: Any = None if stored else InMemory(layout)  # it refuses a run that would not fit
        nodes = None if parts.mesh is None else parts.initial_nodes(initial)
        u = parts.initial_fields(
            initial if nodes is None else nodes.ravel(), interpolation, clock.start
        )
        exchange = Exchange(interpolation, record["seed"], stepping.couple_every)
        restarted = float(initial.t[-1]) if isinstance(initial, Run) and not clock.start else 0.0
        identity: dict[str, Any] = {"initial": checksum(u, exchange.block)} if stored else {}
        runner = _runner(parts.runner, min(workers, max(len(exchange.patches), 2)), cleanup)
        own_steps, steps = stepping.takes_own_steps or not runner.is_steady, stepping
        if runner.noise:
            own_steps, (runner, steps) = True, noisy_runner(runner, exchange, u, clock, stepping)
        remedy = "shorten dt, or " if stepping.dt else "shorten time_step, or " * own_steps
        resolution = Resolution(interpolation, exchange.patches, parts.fields, remedy)
        watches: list[Callback] = [resolution, Rounding(resolution)]
        integrator: Integrator
        if refined is not None:
            begun = refined.start(initial, u, clock, record["seed"], output, cleanup)
            integrator, timed, resolution.silent = begun.integrator, begun.timed, True
            identity |= {"initial": begun.checksum} if stored else {}
            watches += [
                Unmet(refined.tolerance),
                *(Anchoring(micro, resolution) for micro in begun.stepped),
            ]
        elif parts.mesh is not None and nodes is not None:
            resolution.given = parts.mesh.fields(None, nodes, exchange.block.index)
            integrator, timed = flux_integrator(
                parts.mesh,
                runner,
                exchange,
                nodes,
                clock,
                stepping,
                stored,
                cleanup,
                bool(restarted),
            )
            missed = MissedSources(runner, parts.mesh, nodes, resolution, timed)
            watches.append(WithinSpan() if runner.is_fitted else missed)
        elif not own_steps:
            u = flat_state(runner, u, exchange.patches)
            system = RateSystem(runner, exchange, parts.threads)
            forcing = survey_rate(system, u, clock, stepping.dt) if clock.span else None
            integrator = stepping.for_rate(system, u, clock, stored, forcing)
            timed = forcing is not None
            watches.append(Physics(system, u, resolution, timed and not stepping.dt))
            if not (stepping.atol or stepping.dt):
                watches.append(Regrowth(system, resolution, stepping.rtol))
        else:
            steps.check_for_own_steps()
            leaps, probe = stepping.method == "projective2", Exchange(interpolation)
            timed = bool(leaps or restarted) and survey_steps(runner, probe, u, clock, leaps)
            random = leaps and is_random(runner, probe, u, clock(0.0))
            if random and workers > 1:  # sending t to a worker looks like a use of it
                timed = survey_steps(parts.runner, probe, u, clock, False)
            stepped = cleanup.enter_context(
                SteppedSystem(runner, exchange, u, clock, parts.threads)
            )
            integrator = steps.for_own_steps(stepped, random, timed)
            watches.append(Anchoring(stepped, resolution))
        refuse_hopeless(integrator)
        if timed and restarted:
            warn_of_restart(restarted)
        watches = watches if parts.coupling.gamma == 1 else []  # any other is no physical problem
        if output.store is None:
            return output.loop(integrator, memory, *watches)
        from eqfree.results.store import Store

        identity |= fingerprints(parts, stepping, output, integrator)
        store = Store(output.store, layout, identity)  # last: a refused run leaves no store
        return output.loop(integrator, cleanup.enter_context(contextlib.closing(store)), *watches)

    return drive(start, comm)


def _runner(runner: Runner, workers: int, cleanup: contextlib.ExitStack) -> Runner:
    if workers == 1:
        return runner
    from eqfree.execution.workers import Workers

    shared = Workers(runner, workers)
    cleanup.callback(shared.pool.stop)
    return shared


def _seed(seed: int | None, output: Output, comm: Communicator) -> int:
    """The user's; else that of the run to be resumed; else a fresh one, the same on every rank."""
    if seed is None and output.store is not None:
        from eqfree.results.store import stored_seed

        seed = stored_seed(output.store)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    return int(comm.everyone(check.count("seed", seed, least=0, below=2**256))[0])
