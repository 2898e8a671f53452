"""The error of a whole run: measured against the full lattice."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.accuracy.ensembles import ensemble
from eqfree.analysis.accuracy.full_lattice import full_lattice, lattice_at_centres, lattice_points
from eqfree.analysis.accuracy.orders import Orders, refinements, tabulate
from eqfree.analysis.accuracy.references import (
    last_centres,
    needs_any_grid,
    spectral_variant,
    unresolved,
)
from eqfree.coupling.kinds import orders_of
from eqfree.errors import SimulationWarning
from eqfree.geometry.grid import PatchGrid
from eqfree.results import Run
from eqfree.scheme import PatchScheme, parts_of
from eqfree.simulator.stencil import StencilSimulator
from eqfree.solvers.options import LARGEST
from eqfree.system.clock import Clock
from eqfree.validation import EPSILON, Array

_LARGEST_LATTICE = 400_000  # points, beyond which a periodic reference uses spectral coupling


def convergence(
    schemes: Sequence[PatchScheme],
    initial: Any,
    t_end: float,
    *,
    rtol: float = 1e-9,
    runs: int = 4,
    seed: int = 0,
    t_start: float = 0.0,
    max_step: float | None = None,
    breaks: Sequence[float] = (),
) -> Orders:
    """Measure how the error of a simulation falls with the patch spacing.

    The error is the largest among the centre values at `t_end`. The reference solution is the same
    simulator run on the whole domain, at each scheme's dx. If a periodic lattice is too large for
    that, or does not fit the domain, the reference is spectral coupling on twice as many patches.

    Args:
        schemes: Schemes that differ in their number of patches.
        initial: The initial condition, in a form that suits any grid: a function, an expression, a
            number, or a dict of these by field name.
        t_end: The time at which to compare the solutions.
        rtol: The integrator's tolerance, for a `RateSimulator`. The time-stepping error is measured
            by running again with ten times this tolerance.
        runs: For a random simulator, the number of runs to average.
        seed: The random seed for those runs.
        t_start: The time of the initial state.
        max_step: The longest time step allowed.
        breaks: The times at which the forcing or the boundary data jump. No step crosses one.

    Returns:
        An `Orders` table of each scheme's error and the observed order of accuracy.

    Examples:
        >>> grids = [ef.PatchGrid((0, 2 * np.pi), n, points=5, dx=np.pi / 128) for n in (8, 16)]
        >>> schemes = [ef.PatchScheme(microsims.GinzburgLandau(alpha=0), g) for g in grids]
        >>> ef.convergence(schemes, "sin(x)", t_end=0.1).orders.round()
        array([4.])
    """
    found, clock = refinements(schemes), Clock(t_end, None, t_start, max_step, breaks)
    check.positive("t_end - t_start" if t_start else "t_end", clock.span)
    end, options = clock.times[-1], dict[str, Any](seed=seed, **clock.settings)
    runs, seed = check.count("runs", runs, least=2), check.count("seed", seed, least=0)
    if not 1e-14 <= check.positive("rtol", rtol) < 0.1:
        raise ValueError(f"rtol must be at least 1e-14 and below 0.1, but is {rtol:g}.")
    needs_any_grid(initial)
    random = parts_of(found[0]).is_random(initial)
    references: dict[PatchGrid, list[Run]] = {}

    def solve(scheme: PatchScheme, tolerance: float = rtol) -> list[Run]:
        with warnings.catch_warnings():  # rounding is reported in the table instead
            warnings.filterwarnings("ignore", ".*rounding", SimulationWarning)
            if random:
                return [*ensemble(scheme, initial, end, runs=runs, save_at=[end], **options).runs]
            method = _method(scheme)
            return [scheme.simulate(initial, end, rtol=tolerance, method=method, **options)]

    rows, any_spectral = [], False
    for scheme in found:
        steps = lattice_points(scheme.grid)
        fits = np.allclose(steps, steps.round(), rtol=1e-9, atol=0)
        spectral = all(scheme.grid.periodic) and not (fits and steps.prod() <= _LARGEST_LATTICE)
        reference = (
            spectral_variant(scheme, found[-1].grid, 2) if spectral else full_lattice(scheme)
        )
        if reference.grid not in references:
            references[reference.grid] = solve(reference)
        read: Callable[[Run, PatchGrid], Array] = last_centres if spectral else lattice_at_centres
        exact = np.array([read(run, scheme.grid) for run in references[reference.grid]])
        ours = solve(scheme)
        values, size = np.array([run.macro[-1] for run in ours]), np.abs(exact).max()
        causes = {"rounding": EPSILON * size * (10 + _roundings(scheme, ours[0]))}
        if random:  # the largest of many normal errors is some three standard errors
            causes["noise"] = np.sqrt(np.mean(values.var(0, ddof=1) + exact.var(0, ddof=1)) / runs)
        elif parts_of(scheme).runner.is_rate:
            looser = solve(scheme, 10 * rtol)[0].macro[-1]
            causes["the time error"] = np.abs(looser - values[0]).max() / 5 + rtol * size / 5
        if spectral:
            causes["the reference"], any_spectral = unresolved(references[reference.grid][0]), True
        rows.append((float(np.abs(values.mean(0) - exact.mean(0)).max()), causes))
    against = "spectral coupling on more patches" if any_spectral else "the full lattice"
    title = f"Largest error of the centre values at t = {end:g}, against {against}"
    return tabulate(title, found, rows, initial)


def _roundings(scheme: PatchScheme, run: Run) -> float:
    """How many rounding errors add up in a run: about one for each explicit step that it needs."""
    stiffness = run.stats.get("stiffness")
    if not stiffness and run.stats["method"] == "Radau":
        jacobian = parts_of(scheme).lattice.jacobian(0.0, scheme.initial_state(run))
        stiffness = abs(jacobian).sum(axis=1).max()
    return float(stiffness * np.ptp(run.t) / 8 if stiffness else run.stats["steps"] / 10)


def _method(scheme: PatchScheme) -> str:
    """The quickest way to a tight tolerance.

    For a stiff rate the default goes by thousands of second-order steps. Where each evaluation
    is a call to Python and the Jacobian is a narrow band, Radau's hundred or so are far cheaper.
    """
    parts, grid = parts_of(scheme), scheme.grid
    interpreted = parts.runner.is_rate and not isinstance(parts.runner.simulator, StencilSimulator)
    banded = grid.ndim == 1 and "spectral" not in orders_of(scheme.coupling, 1)
    return "Radau" if interpreted and banded and parts.lattice.size <= LARGEST else "auto"
