"""Starting a run with flux coupling: which system it is, and what steps it."""

import contextlib
import warnings

import numpy as np

from eqfree.errors import SimulationWarning
from eqfree.exchange.mesh import Mesh
from eqfree.exchange.values import Exchange
from eqfree.execution.cells import first_response, steady_response
from eqfree.execution.runner import Runner
from eqfree.geometry.patches import Patches
from eqfree.scheme.flux_watches import backward_flux, brief_pulse
from eqfree.scheme.timing import stencil_moves, walls_move
from eqfree.simulator.profile import Profile
from eqfree.solvers.backward import Backward
from eqfree.solvers.direct import Direct
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.options import Stepping
from eqfree.system.clock import Clock
from eqfree.system.flux_steps import FluxSteps, has_noise, probed_slopes
from eqfree.system.fluxes import SharedFluxRate, rough_sizes
from eqfree.system.forcing import reads_time, survey
from eqfree.validation import Array


def flux_integrator(
    mesh: Mesh,
    runner: Runner,
    exchange: Exchange,
    u: Array,
    clock: Clock,
    stepping: Stepping,
    stored: bool,
    cleanup: contextlib.ExitStack,
    restarted: bool = False,
) -> tuple[Integrator, bool]:
    """The integrator for these values at the nodes, and whether the data depend on the time.

    Boxes that take their own steps are tried for that only if the run's clock has `restarted`.
    """
    if stepping.couple_every > 1 or stepping.burst or str(stepping.method).startswith("projective"):
        raise ValueError(
            "With FluxCoupling a box may take a long step, so couple_every, burst and projective "
            "methods do not apply. Take several of its own steps in one advance instead."
        )
    if runner.is_cell and stepping.method == "direct":
        raise ValueError(f"{runner.name} is a steady cell, and takes no steps. Leave method out.")
    timed = walls_move(exchange, clock)
    own_steps = stepping.method == "direct" or (stepping.method == "auto" and not runner.is_steady)
    random = has_noise(runner, mesh, clock(0.0), u)
    slopes = None if random else probed_slopes(runner, mesh, clock(0.0), u)
    doubts = [backward_flux(runner, slopes)]
    if own_steps and timed:
        doubts.append(brief_pulse(mesh, u, clock, runner.time_step(exchange.patches)))
    for doubt in filter(None, doubts):
        warnings.warn(doubt, SimulationWarning, stacklevel=6)
    if own_steps:
        stepping.check_for_own_steps()
        if restarted:
            timed |= _reads_time(runner, mesh, mesh.profile(clock(0.0), u), clock)
        boxes = cleanup.enter_context(FluxSteps(runner, exchange, mesh, u, clock, slopes))
        return Direct(boxes), timed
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
    respond = steady_response if runner.is_steady else first_response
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
