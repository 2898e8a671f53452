"""The error of a run, estimated with no full-domain run."""

import warnings
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.accuracy.error_estimate import ErrorEstimate
from eqfree.analysis.accuracy.flux_estimates import flux_error
from eqfree.analysis.accuracy.random_estimates import RUNS, mostly_noise, random_error
from eqfree.analysis.accuracy.references import needs_any_grid, spectral_variant, with_more_patches
from eqfree.analysis.accuracy.value_estimates import value_error
from eqfree.analysis.checks.edges import edge_warning
from eqfree.analysis.checks.probes import Probes
from eqfree.analysis.spectra.bloch import level_of
from eqfree.coupling.kinds import EdgeCoupling, orders_of, raised
from eqfree.coupling.refinement import Refinement, as_refinement
from eqfree.errors import SimulationWarning
from eqfree.results import Run
from eqfree.results.refined import largest_difference
from eqfree.scheme import PatchScheme, in_real_parts, parts_of, variant
from eqfree.simulator.complex_fields import joined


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
    better = scheme if refinement else _reference_scheme(scheme, initial)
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
        error, doubts = run.macro[-1] - best.macro[-1], [_refined_warning(scheme, initial)]
        largest = largest_difference(run, best)
    elif parts_of(scheme).mesh is not None:
        error, doubts = flux_error(run, better, initial, again)
    else:
        error, doubts = value_error(run, scheme, better, initial, again, "method" in kept)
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


def _refined_warning(scheme: PatchScheme, initial: Any) -> str:
    """A warning for a refined run, whose patches cannot be widened to find the edges' error."""
    if parts_of(scheme).runner.is_rate:
        return ""
    coupled = variant(scheme, coupling=EdgeCoupling(2))
    flaw = edge_warning(coupled, level_of(Probes(coupled, initial).level, scheme.grid.points))
    return flaw and f"This estimate misses the largest error. {flaw}"


def _reference_scheme(scheme: PatchScheme, initial: Any) -> PatchScheme:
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
