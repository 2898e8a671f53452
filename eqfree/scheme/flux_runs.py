"""Starting a run with flux coupling: which system it is, and what steps it."""

import contextlib
import warnings

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.exchange.mesh import Mesh
from eqfree.exchange.values import Exchange
from eqfree.execution.cells import driven, first_response, steady_response
from eqfree.execution.runner import Runner
from eqfree.geometry.patches import Patches
from eqfree.scheme.timing import stencil_moves, walls_move
from eqfree.simulator.profile import Profile
from eqfree.solvers.backward import Backward
from eqfree.solvers.direct import Direct
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.options import Stepping
from eqfree.system.clock import Clock
from eqfree.system.flux_steps import FluxSteps, has_noise
from eqfree.system.fluxes import SharedFluxRate, rough_sizes, typical_patches
from eqfree.system.forcing import reads_time, survey
from eqfree.validation import Array


def takes_own_steps(runner: Runner, stepping: Stepping) -> bool:
    """Whether the boxes step on from their own states, rather than settle anew for each rate."""
    steady = runner.is_rate or runner.is_cell
    return stepping.method == "direct" or (stepping.method == "auto" and not steady)


def flux_integrator(
    mesh: Mesh,
    runner: Runner,
    exchange: Exchange,
    u: Array,
    clock: Clock,
    stepping: Stepping,
    stored: bool,
    cleanup: contextlib.ExitStack,
) -> tuple[Integrator, bool]:
    """The integrator for these values at the nodes, and whether the data depend on the time."""
    if stepping.couple_every > 1 or stepping.burst or str(stepping.method).startswith("projective"):
        raise ValueError(
            "With FluxCoupling a box may take a long step, so couple_every, burst and projective "
            "methods do not apply. Take several of its own steps in one advance instead."
        )
    if runner.is_cell and stepping.method == "direct":
        raise ValueError(f"{runner.name} is a steady cell, and takes no steps. Leave method out.")
    timed = walls_move(exchange, clock)
    own_steps = takes_own_steps(runner, stepping)
    random = has_noise(runner, mesh, clock(0.0), u)
    if not (runner.is_cell or random) and (missed := unreported_source(runner, mesh, u, clock)):
        warnings.warn(missed, SimulationWarning, stacklevel=6)
    if own_steps:
        stepping.check_for_own_steps()
        return Direct(
            cleanup.enter_context(FluxSteps(runner, exchange, mesh, u, clock, random))
        ), timed
    if random:
        raise ValueError(f"{runner.name} is random, so its flux never settles. Leave method out.")
    system = SharedFluxRate(runner, exchange, mesh, (clock(0.0), u))
    y, extended = system.vector(u), mesh.extend(clock(0.0), u).reshape(len(u), -1)
    floor, forcing = np.ptp(extended, axis=1), None
    if timed and clock.span:  # the walls can be sampled without the patches
        moves = survey(
            lambda t: mesh.extend(t, u).reshape(len(u), -1), clock, exchange.comm, stepping.dt
        )
        floor, forcing = np.maximum(floor, moves), moves / clock.span
    profile = mesh.profile(clock(0.0), u, linear=True)
    if clock.span and _reads_time(runner, mesh, profile, clock):
        timed, forcing = True, _survey_patches(system, profile, clock, stepping)
        floor = np.maximum(floor, forcing * clock.span / 1e3)
    if stepping.method in ("auto", "BDF") and not stepping.dt:
        return Backward(system, y, clock, stepping.rtol, stepping.atol or 0.0, floor), timed
    return stepping.for_rate(system, y, clock, stored, forcing), timed


def _reads_time(runner: Runner, mesh: Mesh, profile: Profile, clock: Clock) -> bool:
    if (compiled := stencil_moves(runner, clock)) is not None:
        return compiled
    patches = Patches(mesh.grid)
    respond = steady_response if runner.is_cell or runner.is_rate else first_response
    return reads_time(lambda t: respond(runner, mesh.grid, t, profile, patches), clock(0.0))


def _survey_patches(
    system: SharedFluxRate, profile: Profile, clock: Clock, stepping: Stepping
) -> Array:
    """Tell the clock where the patches' responses change. How much each field's rate does.

    That takes some 250 evaluations, which a user who says how long a step may be is spared.
    """
    mesh, fields = system.mesh, len(system.fields)
    if clock.longest < np.inf or stepping.dt:
        return np.zeros(fields)
    # A factor that switches does nothing to a field of zero, or to a gradient of zero.
    rough = np.sin(2.0 * np.arange(profile.linear[0].size)).reshape(profile.linear.shape[1:]) + 2
    near = profile.with_linear(
        profile.linear + 1e-3 * np.multiply.outer(rough_sizes(profile), rough)
    )

    def signal(t: float) -> Array:
        rate = mesh.rate(system.respond(t, near), np.zeros(mesh.shape), np.zeros(fields))
        return rate.reshape(fields, -1)

    return survey(signal, clock, system.block.comm)


def unreported_source(runner: Runner, mesh: Mesh, u: Array, clock: Clock) -> str:
    """What is wrong, if a deterministic box with no `source` changes a uniform state by itself."""
    if runner.has_source:
        return ""
    grid, t, profile = mesh.grid, clock(0.0), mesh.profile(clock(0.0), u, linear=True)
    index = typical_patches(profile)
    few, patches = profile.of(index), Patches(grid, index)
    few = few.with_linear(few.linear * (np.arange(1 + grid.ndim) == 0)[:, None])
    level, dt = few.on(grid.offsets), clock.span
    if runner.is_rate:
        state = runner.lift(level.copy(), patches)
        response, change = runner.response(state, patches, t), dt * runner.rate(t, state, patches)
    else:
        with driven(runner, grid, t, few, patches) as steps:
            response, state = next(steps)
            change = (runner.restrict(state, patches) - level)[runner.interior]
    made = np.abs(change.reshape(len(u), -1, len(index)).mean(axis=1))
    # Held edges keep the change small. A drift that varies makes one too, but shows as a flux.
    least = 1e-6 * rough_sizes(profile) + 1e-9 * np.abs(few.center).max(axis=1)
    for field in np.flatnonzero(made.max(axis=1) > least):
        width = min(x[-1] for x in grid.offsets)
        carried = (
            np.abs(response[field, 1:]).max()
            / width
            * (dt if runner.is_rate else runner.time_step(patches))
        )
        if carried < 0.1 * made[field].max():
            return (
                f"A uniform state of {runner.fields[field]!r} changes in {runner.name}, but it "
                "has no source method, so the macroscale misses that. Define source(state, "
                "patch), which gives what was made per volume and time."
            )
    return ""
