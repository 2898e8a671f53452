"""What a patch gives back for a macroscale that is held still: its source and its flux.

A response is an array `(fields, 1 + axes, batch)`, of the source and then the flux along each axis.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqfree.errors import SimulationError
from eqfree.execution.periodic import periodic_cell
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.simulator.edges import Edges, by_face
from eqfree.simulator.profile import Profile
from eqfree.validation import Array

MOST_STEPS = 20_000  # for a box to settle


def edges_of(runner: Runner, grid: PatchGrid, profile: Profile, patches: Patches) -> Edges:
    """A box's boundary data, from the macroscale near it."""
    offsets = grid.offsets

    def gradients(axis: int, side: int) -> Array:
        places = list(offsets)
        places[axis] = side * (offsets[axis][[-runner.halo[axis]]] - grid.dx[axis] / 2)
        return profile.on(places, derivative=axis).squeeze(1 + axis)

    values = profile.on(offsets)
    if runner.is_rate:
        values = np.repeat(values, runner.members, axis=0)
    elif not runner.exchanges_fields:
        values = runner.exchange_for(values, patches, 0)
    return Edges(values, by_face(gradients), grid.ndim, profile=lambda: profile)


@contextlib.contextmanager
def driven(
    runner: Runner, grid: PatchGrid, t: Any, profile: Profile, patches: Patches
) -> Iterator[Iterator[tuple[Array, Any]]]:
    """New boxes under boundary data that stay as they are: the response and the state, by step."""
    states, dt = [runner.lift(profile.on(grid.offsets), patches)], runner.time_step(patches)

    def steps() -> Iterator[tuple[Array, Any]]:
        while True:
            edges = edges_of(runner, grid, profile, patches)
            states[0] = runner.advance(states[0], edges, t, dt, patches)
            yield runner.response(states[0], patches, t), states[0]

    try:
        yield steps()
    finally:
        runner.close(states[0])


def first_response(
    runner: Runner, grid: PatchGrid, t: Any, profile: Profile, patches: Patches
) -> Array:
    """The response of newly lifted boxes in their first step."""
    with driven(runner, grid, t, profile, patches) as steps:
        return next(steps)[0]


def steady_response(
    runner: Runner, grid: PatchGrid, t: Any, profile: Profile, patches: Patches, most: int = 0
) -> Array:
    """The response of a cell; of a rate, as a periodic cell; or of a box, once it has settled.

    If `most` is given, a box that has not settled in that many steps is taken as it is.
    """
    if runner.is_cell:
        return runner.cell_response(t, profile.center, profile.slope, patches)
    if runner.is_rate:
        return runner.response(periodic_cell(runner, grid, t, profile, patches), patches, t)
    units = np.array([min(grid.spacing), *[1] * grid.ndim])[:, None]  # those of a flux
    with driven(runner, grid, t, profile, patches) as steps:
        before, least, since, u = next(steps)[0], math.inf, 0, None
        for count, (now, state) in enumerate(itertools.islice(steps, most or MOST_STEPS)):
            size, change = (np.abs(a * units).max(axis=(1, 2)) for a in (now, now - before))
            before, share = now, (change / (size + 1e-300)).max()
            if not share > 1e-13:
                return now
            least, since = (share, count) if share < 0.99 * least else (least, since)
            if count - since < 3 + count // 4:
                continue
            # It settles no further, which may be due to rounding or to its solver's tolerance.
            u, last = runner.restrict(state, patches)[runner.interior], u
            if share < 1e-6 or (last is not None and np.allclose(u, last, rtol=1e-11, atol=0)):
                return now
    if most:
        return before
    raise SimulationError(
        f"{runner.name}'s flux does not settle in {MOST_STEPS:,} steps with its edges held still, "
        "so it has no steady response to analyse. Hold edges.values as Dirichlet data, or take "
        "longer steps. For a random simulator, use ensemble."
    )
