"""Trying a simulator out, before a long run."""

import contextlib
import math
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.checks.edges import (
    MOST_VALUES,
    TOLERATED,
    VARIES,
    UnmeasurableError,
    edge_error,
    edge_message,
    long_wave,
)
from eqfree.analysis.checks.fluxes import FluxProbes, flux_findings
from eqfree.analysis.checks.linearised import with_linearised_boxes
from eqfree.analysis.checks.noise import NO_SPECTRUM, random_edge_consistency, random_stability
from eqfree.analysis.checks.probes import COARSE, Probes
from eqfree.analysis.checks.stability import stability_findings
from eqfree.analysis.spectra.bloch import bloch_reference, level_of, varies
from eqfree.analysis.spectra.cache import caching
from eqfree.coupling.boundary import Boundary
from eqfree.coupling.kinds import Coupling
from eqfree.errors import SimulationError, SimulationWarning
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.variants import periodic_grid
from eqfree.results.report import Finding, Report
from eqfree.scheme import PatchScheme, in_real_parts, parts_of, variant
from eqfree.simulator.base import Simulator
from eqfree.validation import Array

_SINGLE = ("shapes", "lifting", "seed", "edges", "halo", "batching", "checkpoint")
_COUPLED = ("seams", "stability", "gap", "accuracy")


class _OutOfTime(BaseException):
    """The budget is spent. An `Exception` would be reported as the simulator's own failure."""


def check_simulator(
    simulator: Simulator | PatchScheme,
    grid: PatchGrid | None = None,
    coupling: Coupling | None = None,
    *,
    boundary: Boundary | None = None,
    initial: Any = None,
    budget: float | None = None,
) -> Report:
    """Test that a simulator satisfies the simulator interface, and works when coupled.

    It first takes single steps on a few patches. If those checks pass, it tests the coupled patches
    about a uniform state: whether the simulator applies its edge data correctly, whether the scheme
    is stable, the gap between its slow and fast decay rates, and its accuracy.

    A random simulator's use of its edge data is tested on ensembles of short runs. With
    `FluxCoupling`, a few patches are run to see how the flux depends on the gradient and on the
    patch's width. On a terminal, a bar shows the progress.

    Args:
        simulator: The simulator to test. You may pass a whole `PatchScheme` instead, and leave out
            `grid`, `coupling` and `boundary`.
        grid: The grid of patches to test it on.
        coupling: The coupling. The default is as in `PatchScheme`.
        boundary: The boundary conditions of a bounded grid, as in `PatchScheme`.
        initial: A typical state, in any form that `PatchScheme.simulate` takes. The default has
            every field near 0.8.
        budget: A time limit in seconds. Checks that have not finished by then are skipped.

    Returns:
        A printable `Report`. Its `ok` is true if no check failed, and its `skipped` names the
            checks that were not made.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> ef.check_simulator(microsims.GinzburgLandau(alpha=0), grid).ok
        True
    """
    if isinstance(simulator, PatchScheme):
        if any(part is not None for part in (grid, coupling, boundary)):
            raise TypeError("simulator is a scheme, so leave out grid, coupling and boundary.")
        scheme = simulator
    elif grid is None:
        raise TypeError(
            f"Give a scheme, or a simulator and a grid, but not {simulator!r:.80} alone."
        )
    else:
        scheme = PatchScheme(simulator, grid, coupling, boundary=boundary)
    from tqdm import tqdm

    seconds = math.inf if budget is None else check.positive("budget", budget)
    parts_of(scheme).refuse_integrals("check_simulator, which tries a few patches at a time,")
    scheme, deadline = in_real_parts(variant(scheme)), time.monotonic() + seconds
    kind, names = Probes if parts_of(scheme).mesh is None else FluxProbes, _SINGLE + _COUPLED
    probes, made = kind(scheme, initial), dict[str, Finding]()
    hidden = sys.stderr is None or not sys.stderr.isatty()
    layout = "check {n} of {total} |{bar}| {elapsed}"
    options: Any = {"bar_format": layout, "miniters": 0, "leave": False, "disable": hidden}
    with (
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
        caching(),
        tqdm(total=len(names), **options) as bar,
    ):
        warnings.simplefilter("ignore", SimulationWarning)

        def tick() -> None:
            bar.update(0)
            if time.monotonic() > deadline:
                raise _OutOfTime

        parts_of(scheme).runner.tick = tick
        with contextlib.suppress(_OutOfTime):
            for finding in _findings(scheme, probes):
                made[finding.name], bar.n = finding, len(made) + 1
                bar.refresh()
    late = f"The budget of {seconds:g} s ran out. Give it a larger one."
    made = {name: made.get(name) or Finding(name, "skip", late) for name in names}
    if initial is None:
        hint = f"This was tried at {probes.tried}. If that is not typical, pass `initial`."
        # These depend most on the state.
        for name in ["shapes", "stability"] + ["seams"] * probes.random:
            if made[name].status == "fail":
                made[name] = replace(made[name], detail=f"{made[name].detail} {hint}")
    title = f"{type(scheme.simulator).__name__} with {scheme.coupling}, at {probes.tried}"
    return Report(title, tuple(made[name] for name in names))


def _findings(scheme: PatchScheme, probes: Probes) -> Iterator[Finding]:
    """Yield a finding for each check, as it is made or skipped."""
    left, failed, reason = [*_SINGLE, *_COUPLED], False, "Fix the failed check first."
    for name in _SINGLE:
        if failed and name in ("lifting", "checkpoint"):  # they rest on all that comes before
            break
        try:
            finding = Finding(name, *getattr(probes, name)())
        except Exception as error:  # whatever the simulator raises belongs in the report
            finding = Finding(name, "fail", f"{type(error).__name__}: {error}")
        left.remove(name)
        failed |= finding.status == "fail"
        yield finding
    try:
        for finding in () if failed else _coupled(scheme, probes):
            left.remove(finding.name)
            yield finding
            if finding.status == "fail":
                break
    except (UnmeasurableError, SimulationError, ValueError, TypeError) as refusal:
        reason = str(refusal)
    yield from (Finding(name, "skip", reason) for name in left)


def _coupled(scheme: PatchScheme, probes: Probes) -> Iterator[Finding]:
    if isinstance(probes, FluxProbes):
        yield from flux_findings(scheme, probes)
        return
    if probes.random:
        try:
            yield random_edge_consistency(scheme, probes)
        except UnmeasurableError as reason:
            yield Finding("seams", "skip", str(reason))
        except Exception as refusal:  # a code for boxes of one size may fail in any way
            yield Finding(
                "seams", "skip", f"It does not run in a row of wider patches: {refusal!r}"
            )
        yield random_stability(scheme, probes)
        raise UnmeasurableError(NO_SPECTRUM)
    if probes.exchanged > MOST_VALUES:
        raise UnmeasurableError("The patches are too large. Use spectrum and estimate_error.")
    patch, scheme = (
        level_of(probes.level, scheme.grid.points),
        with_linearised_boxes(scheme, probes),
    )
    error = None
    try:
        error = edge_error(scheme, patch)
    except UnmeasurableError as reason:
        yield Finding("seams", "skip", str(reason))
    else:
        if error > TOLERATED:
            yield Finding("seams", "fail", edge_message(scheme, error))
        else:
            detail = f"Other patches of the same lattice change a long wave's rate by {error:.2%}."
            yield Finding("seams", "pass", detail)
    yield from stability_findings(scheme, patch)
    yield _accuracy(scheme, patch, probes.lags(), error)


def _accuracy(scheme: PatchScheme, patch: Array, lags: bool, from_edges: float | None) -> Finding:
    """The longest wave along the axis with fewest patches, on a periodic grid of that spacing.

    The reference is made of the same patches, so it shares their error `from_edges`, if known.
    """
    grid = scheme.grid
    axes = [axis for axis in range(grid.ndim) if grid.patches[axis] > 2]
    if not axes:
        raise UnmeasurableError("A wave needs three or more patches along an axis.")
    axis = min(axes, key=grid.patches.__getitem__)
    wave = np.eye(grid.ndim, dtype=int)[axis]
    counts = np.where(wave, grid.patches, 1).tolist()
    own = variant(scheme, periodic_grid(grid, counts, grid.spacing))
    if varies(own, patch):
        raise UnmeasurableError(VARIES)
    if from_edges is None:
        raise UnmeasurableError(
            "The edges could not be checked for consistency, and the reference lattice would share "
            "a fault there. Compare a small problem with your own code on the whole domain."
        )
    pair = [own, bloch_reference(own, wave)]
    ours, exact = long_wave(pair, [level_of(patch, one.grid.points) for one in pair], 1.0 * wave)
    error = exact.error_of(ours)
    lag = lags * exact.spread.max() * parts_of(scheme).dt / 2  # that of a forward Euler step
    detail = f"The longest wave's rate is {error:.2%} from the full lattice's."
    if scheme.coupling.gamma != 1:
        detail += " Only gamma=1 is the physical problem."
    elif error > max(COARSE, 2 * lag):
        detail += " Use a higher order, or more patches."
    if from_edges > max(error, 1e-4):
        detail += f" That leaves out the error of {from_edges:.2%} or more from the edges."
    if lags:
        detail += f" Holding the gradients for a step costs about {lag:.2%}."
        detail += " Shorten time_step." if lag > TOLERATED else ""
    return Finding("accuracy", "note" if error > COARSE or lag > TOLERATED else "pass", detail)
