"""The error of a run whose patches are coupled by their values."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.analysis.accuracy.references import last_centres, needs_any_grid, resampled
from eqfree.analysis.checks.edges import (
    TOLERATED,
    UnmeasurableError,
    edge_error,
    edge_message,
    extra_points,
)
from eqfree.analysis.checks.probes import Probes
from eqfree.analysis.spectra.bloch import level_of, varies, without_walls
from eqfree.errors import SimulationError
from eqfree.geometry.grid import PatchGrid, is_resolved
from eqfree.geometry.variants import wider_grid
from eqfree.results import Run
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import Array

_NEGLIGIBLE = 1e-7  # a change of rate that is not worth a run on wider patches


def value_error(
    run: Run,
    scheme: PatchScheme,
    better: PatchScheme,
    initial: Any,
    again: Callable[..., Run],
    leaps: bool,
) -> tuple[Array, list[str]]:
    """The error of patches that are coupled by their values, and any warnings about it."""
    best = again(better)
    error = run.macro[-1] - last_centres(best, scheme.grid)
    from_edges, doubt = _edge_error(better, initial, best, again)
    from_edges = resampled(from_edges, better.grid, scheme.grid)
    # A smaller change may come from interpolation, whose error depends on the width too.
    if np.abs(from_edges).max() > np.abs(error).max():
        error = error + from_edges
    doubts = [doubt]
    if not (leaps or parts_of(scheme).runner.is_rate) and Probes(scheme, initial).lags():
        try:  # that error is proportional to the time for which they are held
            error += last_centres(again(better, couple_every=2), scheme.grid)
            error -= last_centres(best, scheme.grid)
        except SimulationError:
            doubts.append("The time step is close to its limit, and its error is not included.")
    return error, doubts


def _edge_error(
    scheme: PatchScheme, initial: Any, run: Run, again: Callable[..., Run]
) -> tuple[Array, str]:
    """The error that the edges cause in a run's last centre values, and any warning about it."""
    measured, nothing = None, np.zeros_like(run.macro[-1])
    if parts_of(scheme).runner.integrands:  # integrals cannot be evaluated on a few patches
        return nothing, ""
    patch = level_of(Probes(scheme, initial).level, scheme.grid.points)
    with contextlib.suppress(UnmeasurableError):
        measured = edge_error(scheme, patch)
    if measured is not None and measured < _NEGLIGIBLE and not varies(without_walls(scheme), patch):
        return nothing, ""
    flaw = edge_message(scheme, measured) if measured and measured > TOLERATED else ""
    try:
        needs_any_grid(initial)
        grid = scheme.grid
        extra = [
            0 if is_resolved(grid, a) else 2 * extra_points(scheme, a) for a in range(grid.ndim)
        ]
        wide = variant(scheme, wider_grid(grid, extra))
        values = _at_centres_of(again(wide), scheme.grid)
    except Exception as obstacle:  # a code for boxes of one size may fail in any way
        if flaw:
            return nothing, f"This estimate misses the largest error. {flaw}"
        if measured is None and not parts_of(scheme).runner.is_rate:
            return nothing, (
                "This estimate misses any error from the way that the simulator applies its "
                f"edges, since it could not be run on wider patches: {obstacle}"
            )
        return nothing, ""
    # The error falls as one over the distance between an edge and its source.
    reach = [extra_points(one, 0) for one in (scheme, wide)]
    error = (run.macro[-1] - values) / (1 - reach[0] / reach[1])
    if not flaw and np.abs(error).max() > TOLERATED * np.ptp(run.macro):
        cause = "The physics may vary on a scale that the patches do not resolve: use more of them."
        if measured is None:
            cause += " If it does not, look at how the simulator applies its edges."
        return error, (
            "The result depends on the number of points in a patch, so this estimate may be far "
            f"too small. {cause}"
        )
    return error, flaw and f"{flaw} Until that is fixed, this estimate may be far too small."


def _at_centres_of(run: Run, grid: PatchGrid) -> Array:
    """The last state of a run on wider patches, at the centres of the narrow ones."""
    u = run.micro[-1]
    for axis in range(grid.ndim):
        shift = (grid.centers[axis] - run.grid.centers[axis]) / grid.dx[axis]
        middle = (run.grid.points[axis] - 1) / 2 + shift.round()
        shape = [1] * u.ndim
        shape[1 + grid.ndim + axis] = -1
        sides = (near(middle).astype(int).reshape(shape) for near in (np.floor, np.ceil))
        u = sum(np.take_along_axis(u, side, 1 + axis) for side in sides) / 2
    return np.asarray(u).reshape(-1, *grid.patches)
