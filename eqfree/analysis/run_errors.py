"""The error of a whole run: measured against the full lattice, or estimated without it."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.dynamics import is_random
from eqfree.analysis.ensembles import ensemble
from eqfree.analysis.full_lattice import centre_values, full_lattice, lattice_points
from eqfree.analysis.orders import Orders, refinements, tabulate
from eqfree.coupling import Coupling, EdgeCoupling, ElementCoupling
from eqfree.coupling.weights import spectral_weights
from eqfree.errors import SimulationWarning
from eqfree.grid import PatchGrid
from eqfree.results import Run
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.simulator.base import RateSimulator
from eqfree.validation import EPSILON, Array

_LARGEST_LATTICE = 400_000  # points


def convergence(
    schemes: Sequence[PatchScheme],
    initial: Any,
    t_end: float,
    *,
    rtol: float = 1e-9,
    runs: int = 4,
    seed: int = 0,
) -> Orders:
    """The largest error of the centre values at `t_end`, against the full lattice.

    The same simulator is run on the whole domain at each scheme's dx. If a periodic lattice is too
    large for that, or does not fit the domain, spectral coupling on twice the patches stands in.

    Args:
        schemes: Schemes that differ in their number of patches.
        initial: A function, an expression, a number, or a dict of these: it must suit any grid.
        t_end: When to compare.
        rtol: For a rate. The time error is measured by running again at ten times this.
        runs: For a random simulator, how many runs to average.
        seed: Fixes those runs.
    """
    found, end = refinements(schemes), check.positive("t_end", t_end)
    _needs_any_grid(initial)
    random = is_random(found[0], initial)
    references: dict[PatchGrid, list[Run]] = {}

    def solve(scheme: PatchScheme, tolerance: float = rtol) -> list[Run]:
        with warnings.catch_warnings():  # rounding is reported in the table instead
            warnings.filterwarnings("ignore", ".*rounding", SimulationWarning)
            if random:
                return list(
                    ensemble(scheme, initial, end, runs=runs, seed=seed, save_at=[end]).runs
                )
            return [scheme.simulate(initial, end, save_at=[end], rtol=tolerance, seed=seed)]

    rows, stood_in = [], False
    for scheme in found:
        steps = lattice_points(scheme.grid)
        fits = np.allclose(steps, steps.round(), rtol=1e-9, atol=0)
        stand_in = all(scheme.grid.periodic) and not (fits and steps.prod() <= _LARGEST_LATTICE)
        reference = _spectral(scheme, found[-1].grid, 2) if stand_in else full_lattice(scheme)
        if reference.grid not in references:
            references[reference.grid] = solve(reference)
        read: Callable[[Run, PatchGrid], Array] = _resampled if stand_in else centre_values
        exact = np.array([read(run, scheme.grid) for run in references[reference.grid]])
        ours = solve(scheme)
        values, size = np.array([run.macro[-1] for run in ours]), np.abs(exact).max()
        stats = ours[0].stats
        noisy_steps = (
            stats["stiffness"] * end / 8 if stats.get("stiffness") else stats["steps"] / 10
        )
        causes = {"rounding": EPSILON * size * (10 + noisy_steps)}
        if random:  # the largest of many normal errors is some three standard errors
            causes["noise"] = np.sqrt(np.mean(values.var(0, ddof=1) + exact.var(0, ddof=1)) / runs)
        elif isinstance(parts_of(scheme).simulator, RateSimulator):
            looser = solve(scheme, 10 * rtol)[0].macro[-1]
            causes["the time error"] = np.abs(looser - values[0]).max() / 5 + rtol * size / 5
        if stand_in:
            causes["the reference"], stood_in = _unresolved(references[reference.grid][0]), True
        rows.append((float(np.abs(values.mean(0) - exact.mean(0)).max()), causes))
    against = "spectral coupling on more patches" if stood_in else "the full lattice"
    return tabulate(
        f"Largest error of the centre values at t = {end:g}, against {against}", found, rows
    )


def estimate_error(scheme: PatchScheme, initial: Any, t_end: float, **options: Any) -> Array:
    """The error of `run.macro[-1]` against the full lattice, in the same shape, from two runs.

    It is the run less a better one: with coupling of the next order at full strength, and a time
    error a hundred times smaller. Spectral coupling is compared with half as many patches again.

    Args:
        scheme: What to run.
        initial: As in `simulate`, like `t_end` and any further options.
    """
    check.instance("scheme", scheme, PatchScheme)
    coupling = scheme.coupling
    if coupling.order == "spectral":
        _needs_any_grid(initial)
        better = _spectral(scheme, scheme.grid, 1.5, _improved(coupling, "spectral"))
    else:
        order = 2 if isinstance(coupling, ElementCoupling) else coupling.order + 2
        better = variant(scheme, coupling=_improved(coupling, order))
    run = scheme.simulate(initial, t_end, **options)
    if is_random(scheme, initial):
        warnings.warn(
            "The simulator is random, so this estimate is mostly the noise of two runs. "
            "Use ensemble for the noise, and consistency for the coupling's error.",
            SimulationWarning,
            stacklevel=2,
        )
    kept: dict[str, Any] = {
        name: options[name] for name in ("save_at", "progress", "seed") if name in options
    }
    if run.stats.get("leaps"):
        kept |= {name: options.get(name) for name in ("method", "dt", "burst")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*rounding", SimulationWarning)
        best = better.simulate(initial, t_end, rtol=max(run.settings["rtol"] / 100, 1e-13), **kept)
    truth = best.macro[-1] if better.grid == scheme.grid else _resampled(best, scheme.grid)
    return np.asarray(run.macro[-1] - truth)


def _improved(coupling: Coupling, order: Any) -> Coupling:
    better = copy.copy(coupling)
    vars(better).update(order=order, gamma=1.0)
    return better


def _needs_any_grid(initial: Any) -> None:
    parts = initial.values() if isinstance(initial, dict) else [initial]
    if any(isinstance(part, Run | list) or np.ndim(part) for part in parts):
        raise TypeError("initial must serve several grids. Give a function or an expression.")


def _spectral(
    scheme: PatchScheme, like: PatchGrid, more: float, coupling: Coupling | None = None
) -> PatchScheme:
    """The scheme with spectral coupling, on more patches than `like`, as far as they fit."""
    grid = scheme.grid
    room = (lattice_points(grid) * 2 / (np.array(grid.points) - 1)).astype(int)
    patches = np.minimum(np.ceil(more * np.array(like.patches) / 2).astype(int) * 2, room)
    finer = PatchGrid(grid.domain, patches.tolist(), grid.points, dx=grid.dx)
    if coupling is None:
        wide = min(grid.points) >= 3 * parts_of(scheme).halo
        coupling = EdgeCoupling("spectral") if wide else _improved(scheme.coupling, "spectral")
    return variant(scheme, finer, coupling)


def _resampled(run: Run, grid: PatchGrid) -> Array:
    """A periodic run's last centre values, at another grid's centres."""
    u: Array = run.macro[-1]
    for axis, size in enumerate(run.grid.patches):
        x = (grid.centers[axis] - run.grid.centers[axis][0]) / run.grid.spacing[axis]
        u = np.moveaxis(np.moveaxis(u, 1 + axis, -1) @ spectral_weights(size, x).T, -1, 1 + axis)
    return u


def _unresolved(run: Run) -> float:
    """The size of the shortest waves in a periodic run, which bounds those that it lacks."""
    axes = range(1, 1 + run.grid.ndim)
    spectra = [np.abs(np.fft.rfft(run.macro[-1], axis=a, norm="forward")) for a in axes]
    return max(
        float(s.take([-1, -2], a, mode="wrap").max()) for a, s in zip(axes, spectra, strict=True)
    )
