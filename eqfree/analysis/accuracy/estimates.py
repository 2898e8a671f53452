"""The error of a run, estimated with no full-domain run."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.accuracy.error_estimate import ErrorEstimate
from eqfree.analysis.accuracy.flux_estimates import flux_error
from eqfree.analysis.accuracy.random_estimates import RUNS, mostly_noise, random_error
from eqfree.analysis.accuracy.references import (
    last_centres,
    needs_any_grid,
    resampled,
    spectral_variant,
    with_more_patches,
)
from eqfree.analysis.checks.edges import (
    TOLERATED,
    UnmeasurableError,
    described,
    edge_error,
    extra_points,
)
from eqfree.analysis.checks.probes import Probes
from eqfree.analysis.spectra.bloch import level_of, periodic_grid, varies
from eqfree.coupling.kinds import EdgeCoupling, orders_of, raised
from eqfree.coupling.refinement import Refinement, as_refinement
from eqfree.errors import SimulationError, SimulationWarning
from eqfree.geometry.grid import PatchGrid, is_resolved
from eqfree.results import Run
from eqfree.results.refined import largest_difference
from eqfree.scheme import PatchScheme, in_real_parts, parts_of, variant
from eqfree.simulator.complex_fields import joined
from eqfree.validation import Array

_NEGLIGIBLE = 1e-7  # a change of rate that is not worth a run on wider patches


def estimate_error(
    scheme: PatchScheme, initial: Any, t_end: float, *, runs: int | None = None, **options: Any
) -> ErrorEstimate:
    """Estimate the error of a run's final centre values, without running the full lattice.

    The error is that of `run.macro[-1]` against the same simulator on the whole domain. It does not
    include the full lattice's own errors, from dx and from a simulator's own time step.

    The estimate is this run minus a reference run, which has coupling of the next higher order with
    γ = 1, and a time-stepping error a hundred times smaller. For spectral coupling, the reference
    has 50 % more patches. Further runs add the error of a simulator that applies its edge data
    inconsistently, and the error from holding an implicit solver's edge gradients constant over a
    step.

    With `FluxCoupling`, the reference run brings each patch to a steady state, so the estimate
    includes the error of a long time step. If the flux depends on the width of a patch, a third run
    uses wider patches.

    With `refine`, the reference run has a hundredth of the tolerance, and no limit on its number of
    patches. The result's `largest` then gives the error at sharp fronts, which may all lie between
    the grid's centres.

    A random simulator is run `runs` times as specified, and `runs` times with coupling of the next
    higher order and projective steps of half the length. The noise is the scatter of the first set,
    and the bias is the difference between the two sets' patch means. This omits errors from how the
    simulator applies its edge data and, with `FluxCoupling`, from the patches' width and time step.

    Args:
        scheme: The patch scheme to run.
        initial: The initial condition, in any form that `PatchScheme.simulate` takes.
        t_end: The time at which to stop.
        runs: For a random simulator, the number of runs in each set. The default is 8, which gives
            the noise at each patch to within about 25 %.
        **options: Further arguments of `PatchScheme.simulate`. If `stop_when` ends the run, the
            error is estimated at the time at which it ended.

    Returns:
        An `ErrorEstimate`: an array of shape `(fields, *patches)` that holds the bias, which is the
            whole error of a deterministic run. It also has the attributes `bias`, the same values;
            `noise`, the standard deviation of one run's `macro[-1]`; and `standard_error`, that of
            the bias. The last two are zero unless the simulator is random.

    Warns:
        SimulationWarning: If the simulator applies its edge data inconsistently, or the result
            depends on the patches' width, or part of the error could not be measured. Unless `runs`
            is given, it also warns if the noise exceeds the bias, because the array then
            understates the error of a single run.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> error = ef.estimate_error(heat, "sin(x)", t_end=0.2)
        >>> error.shape, bool(abs(error).max() < 1e-4)
        ((1, 16), True)
    """
    if parts_of(scheme).shows_complex:
        found = estimate_error(
            in_real_parts(scheme), initial, t_end, runs=runs, **_for_parts(options)
        )
        noise, error, most = (
            np.hypot(a[::2], a[1::2]) for a in (found.noise, found.standard_error, found.largest)
        )
        return ErrorEstimate(
            joined(found.bias), noise, error, most if options.get("refine") else None
        )
    count = RUNS if runs is None else check.count("runs", runs, least=2)
    refinement = as_refinement(options.get("refine"))
    if refinement and not options.get("store"):
        options["keep"] = "micro"
    better = scheme if refinement else _better(scheme, initial)
    run = scheme.simulate(initial, t_end, **options)
    if parts_of(scheme).is_random(initial):
        estimate = random_error(run, scheme, better, initial, options, count)
        if runs is None and (message := mostly_noise(estimate, run.fields)):
            warnings.warn(message, SimulationWarning, stacklevel=2)
        return estimate
    names = ["save_at", "progress", "seed", "t_start", "max_step", "breaks", "workers"]
    names += ["method", "dt", "burst"] if run.stats.get("leaps") else []
    kept = {name: options[name] for name in names if name in options}
    # The others are compared at the time at which this run's event or last long step ended it.
    if run.stats.get("stopped") or parts_of(scheme).mesh is not None:
        t_end, kept["save_at"] = run.t[-1], None
    kept["rtol"] = max(run.settings["rtol"] / 100, 1e-13)
    if options.get("atol") is not None:
        kept["atol"] = options["atol"] / 100

    def again(other: PatchScheme, **more: Any) -> Run:
        with warnings.catch_warnings():  # the user's own run has given those that matter
            warnings.simplefilter("ignore", SimulationWarning)
            return other.simulate(initial, t_end, **kept | more)

    largest = None
    if refinement is not None:
        finer = Refinement(max(refinement.tolerance / 100, 1e-11), refinement.keep_fine)
        best = again(
            scheme, refine=finer, method="direct" if options.get("method") == "direct" else "auto"
        )
        error, doubts = run.macro[-1] - best.macro[-1], [_edge_doubt(scheme, initial)]
        largest = largest_difference(run, best)
    elif parts_of(scheme).mesh is not None:
        error, doubts = flux_error(run, better, initial, again)
    else:
        error, doubts = _value_error(run, scheme, better, initial, again, "method" in kept)
    for doubt in filter(None, doubts):
        warnings.warn(doubt, SimulationWarning, stacklevel=2)
    return ErrorEstimate(error, largest=largest)


def _for_parts(options: dict[str, Any]) -> dict[str, Any]:
    """A complex run's options, for a run of its real fields. That would not fit the same store."""
    given = {name: options.get(name) for name in ("stop_when", "callback")}
    return (
        options
        | {"store": None}
        | {n: lambda t, u, f=f: f(t, joined(u)) for n, f in given.items() if f}
    )


def _edge_doubt(scheme: PatchScheme, initial: Any) -> str:
    """A warning for a refined run, whose patches cannot be widened to find the edges' error."""
    if parts_of(scheme).runner.is_rate:
        return ""
    coupled, measured = variant(scheme, coupling=EdgeCoupling(2)), 0.0
    with contextlib.suppress(UnmeasurableError):
        measured = edge_error(coupled, level_of(Probes(coupled, initial).level, scheme.grid.points))
    if measured > TOLERATED:
        return f"This estimate misses the largest error. {described(coupled, measured)}"
    return ""


def _value_error(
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


def _better(scheme: PatchScheme, initial: Any) -> PatchScheme:
    coupling = parts_of(scheme).coupling
    if set(orders_of(coupling, scheme.grid.ndim)) == {"spectral"} and all(scheme.grid.periodic):
        needs_any_grid(initial)
        return spectral_variant(scheme, scheme.grid, 1.5, coupling.with_order("spectral"))
    grid, orders = scheme.grid, orders_of(coupling, scheme.grid.ndim)
    if "spectral" in orders:  # along those axes, more patches take the place of a higher order
        needs_any_grid(initial)
        grid = with_more_patches(grid, grid, 1.5, [order == "spectral" for order in orders])
    try:
        return variant(scheme, grid, coupling.with_order(raised(coupling.order, 2)))
    except ValueError as error:
        raise ValueError(f"The estimate needs a run of the next order, but {error}") from None


def _edge_error(
    scheme: PatchScheme, initial: Any, run: Run, again: Callable[..., Run]
) -> tuple[Array, str]:
    """The error that the edges cause in a run's last centre values, and any warning about it."""
    measured, nothing = None, np.zeros_like(run.macro[-1])
    if parts_of(
        scheme
    ).runner.integrands:  # a typed equation, which cannot be tried on a few patches
        return nothing, ""
    patch = level_of(Probes(scheme, initial).level, scheme.grid.points)
    with contextlib.suppress(UnmeasurableError):
        measured = edge_error(scheme, patch)
    if measured is not None and measured < _NEGLIGIBLE and not varies(_endless(scheme), patch):
        return nothing, ""
    flaw = described(scheme, measured) if measured and measured > TOLERATED else ""
    try:
        needs_any_grid(initial)
        wide = _wider(scheme)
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
    return error, flaw and f"{flaw} Until that is mended, this estimate may be far too small."


def _endless(scheme: PatchScheme) -> PatchScheme:
    grid = scheme.grid
    return variant(scheme, periodic_grid(grid, grid.patches, grid.spacing))


def _wider(scheme: PatchScheme) -> PatchScheme:
    """More points at the same dx and about the same centres, but for those next to a wall."""
    grid, points, centers = scheme.grid, [], []
    for axis, own in enumerate(grid.centers):
        extra = 0 if is_resolved(grid, axis) else extra_points(scheme, axis)
        moved = own.copy()
        moved[[0, -1]] += np.array([extra, -extra]) * grid.dx[axis]
        points.append(grid.points[axis] + 2 * extra)
        centers.append(None if grid.periodic[axis] else moved)
    options: Any = {
        "dx": grid.dx,
        "periodic": grid.periodic,
        "centers": centers,
        "wall_offset": grid.wall_offset,
    }
    return variant(scheme, PatchGrid(grid.domain, grid.patches, points, **options))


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
