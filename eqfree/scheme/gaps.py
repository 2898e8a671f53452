"""Looking for physics that the patches miss, by moving them into the gaps."""

import itertools
from collections.abc import Callable

import numpy as np

from eqfree.coupling.refinement import can_refine
from eqfree.coupling.stencils import axis_matrix
from eqfree.geometry.grid import describe_patch
from eqfree.geometry.patches import Patches, moved
from eqfree.solvers.loop import Loop
from eqfree.solvers.resolution import Resolution
from eqfree.validation import Array

# From a time and this rank's patches: every patch's source and coefficient, of shape
# (2, components, *patches); or None, if they do not depend on where the patches are.
Responses = Callable[[float, Patches], Array | None]
MATTERS = 0.03  # of a field's variation
_MISSED = 0.1  # of a coefficient's or a source's range
_TIMES = 16  # at which to look, if the physics depends on the time


def missed_in_gaps(loop: Loop, responses: Responses, resolution: Resolution, timed: bool) -> str:
    """What a finished run has missed, in words; or nothing."""
    clock, end = loop.clock, loop.integrator.t
    times = [clock(end)]
    if timed:
        inside = [t - clock.start for t in clock.breaks if 0 < t - clock.start < end]
        cuts = np.unique([*np.linspace(0, end, _TIMES + 1), *inside[: 2 * _TIMES]])
        times = [clock.start + (a + b) / 2 for a, b in itertools.pairwise(cuts)][::-1]
    return next(filter(None, (_missed(loop, t, responses, resolution) for t in times)), "")


def _missed(loop: Loop, t: float, responses: Responses, resolution: Resolution) -> str:
    """Compare the physics in the gaps with its interpolant."""
    grid, patches, coupling = resolution.grid, resolution.patches, resolution.interpolation.coupling
    if (here := responses(t, patches)) is None:
        return ""
    members = here.shape[1] // len(resolution.fields)
    missed, low, high = np.zeros_like(here), here, here
    for axis in np.flatnonzero(np.array(grid.patches) > 1).tolist():
        count, centres = int(np.clip(0.7 / grid.ratio[axis], 2, 12)), grid.centers[axis]
        for shift in np.arange(1, count) / count * np.diff(centres).min():
            others = moved(patches, axis, shift)
            if (there := responses(t, others)) is None:
                return ""
            own, there = (np.moveaxis(a, 2 + axis, 0) for a in (here, there))
            matrix = axis_matrix(coupling.with_order(coupling.order), grid, axis, shift)
            error = np.abs(there - (matrix @ own.reshape(len(own), -1)).reshape(own.shape))
            if not grid.periodic[axis]:  # the last patch stays where it is
                error[-1] = 0
            missed = np.fmax(missed, np.moveaxis(error, 0, 2 + axis))
            low, high = (
                f(a, np.moveaxis(there, 0, 2 + axis)) for f, a in ((np.fmin, low), (np.fmax, high))
            )
    missed, low, high = (a.reshape(2, here.shape[1], -1) for a in (missed, low, high))
    largest, variation = np.maximum(-low, high).max(axis=2), resolution.variation
    rough = missed.max(axis=2) > _MISSED * np.array([high[0].max(1) - low[0].min(1), largest[1]])
    lost = missed[0].mean(axis=1) * loop.integrator.t
    rough[0] &= lost > MATTERS * np.repeat(variation, members)
    rough &= missed.max(axis=2) > 1e-9 * largest.max(axis=0)
    remedy = "; for a jump, smooth it over several patches, or use patches that leave no gaps."
    if can_refine(coupling):
        remedy = ". With refine=1e-4, simulate adds them where they are needed."
    for kind, k in np.argwhere(rough):
        name, patch = resolution.fields[k // members], missed[kind, k].argmax()
        return (
            f"The patches do not resolve the physics: at t = {t:.12g} a "
            f"{('source', 'coefficient')[kind]} jumps or changes sharply within or just beyond "
            f"{describe_patch(grid, name, int(patch))}. The error may be large, and larger "
            f"than estimate_error reports. Use more patches{remedy}"
        )
    return ""
