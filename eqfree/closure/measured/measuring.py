"""From a scheme to its measured equation."""

import contextlib
import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.closure.measured import assumptions, polynomials
from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.deterministic import Deterministic
from eqfree.closure.measured.equation import EffectiveEquation, check_walls
from eqfree.closure.measured.files import Measurement
from eqfree.closure.measured.functions import Functions
from eqfree.closure.measured.messages import Stopped
from eqfree.closure.measured.noisy import Noisy
from eqfree.closure.measured.sharing import Scheduler
from eqfree.closure.measured.study import Study
from eqfree.coupling.kinds import EdgeCoupling, FluxCoupling
from eqfree.errors import SimulationError, SimulationWarning
from eqfree.exchange.walls import Wall
from eqfree.parallel.communicator import Communicator
from eqfree.scheme import PatchScheme, parts_of
from eqfree.scheme.identity import describe
from eqfree.validation import Array

_RTOL = {True: 0.02, False: 1e-4}  # for a random simulator, and for a deterministic one
_HOUR = 3600


def effective_equation(
    scheme: PatchScheme,
    span: Sequence[float] | Mapping[str, Sequence[float]],
    *,
    rtol: float | None = None,
    budget: float | None = None,
    seed: int | None = None,
    workers: int = 1,
    comm: Any = None,
    progress: bool = True,
) -> EffectiveEquation:
    """Measure the macroscale equation u_t = ∇·(D(u)∇u − F(u)) + S(u) that a simulator obeys.

    It fits the diffusivity D, the drift flux F and the source S to runs of separate patches of the
    scheme's size, so its cost does not depend on the size of the domain. After Ctrl-C it returns
    the result so far, with a warning.

    Args:
        scheme: A patch scheme, which supplies the simulator, the size of a patch, and the domain
            and boundary conditions on which the equation will be solved.
        span: The range `(low, high)` of the field over which to measure, or a dict of ranges by
            field name. For a random simulator the patches' edge values go somewhat beyond it, but
            never past 0 or ±1.
        rtol: The standard error to reach throughout the span: relative to the local value for D,
            and to the largest values for F and S. The default is 0.02 for a random simulator, and
            1e-4 for a deterministic one.
        budget: A time limit in seconds. The default is no limit.
        seed: The random seed. It fixes the result, unless `budget` ends the measurement.
        workers: The number of processes among which the patches are divided.
        comm: An mpi4py communicator. All its ranks must make this call, and the patches are divided
            among them.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        An `EffectiveEquation`, with standard errors and the tests of its assumptions.

    Warns:
        SimulationWarning: If an assumption fails, or the tolerance is not met.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=7, ratio=0.05)
        >>> rough = ef.PatchScheme(microsims.HeterogeneousDiffusion([1, 3]), grid)
        >>> found = ef.effective_equation(rough, span=(0, 1))
        >>> value, error = found.diffusivity(0.5)
        >>> print(f"{value:.6f}")  # the harmonic mean
        1.500000
    """
    began, parts = time.perf_counter(), parts_of(scheme)
    if parts.runner.is_complex:
        raise ValueError("A measured equation has real fields. Write each complex one as two.")
    parts.refuse_integrals("effective_equation")
    if any(
        not isinstance(wall, Wall) or wall.reads_parameters for wall in parts.interpolation.walls
    ):
        raise ValueError(
            "A measured equation takes only linear walls whose texts name no parameter, and no "
            "WallRule. Write the numbers into the texts, or measure on a periodic grid."
        )
    ends = _checked_span(span, parts.fields)
    if rtol is not None and not 1e-12 <= check.positive("rtol", rtol) < 1:
        raise ValueError(f"rtol must be at least 1e-12 and below 1, but is {rtol:g}.")
    budget = None if budget is None else check.positive("budget", budget)
    scheduler = Scheduler(Communicator(comm), check.count("workers", workers, below=4097), budget)
    check.flag("progress", progress)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    seed = check.count("seed", seed, least=0, below=2**256)
    check_walls(scheme.grid, scheme.boundary, parts.fields)
    with scheduler.working():
        bench = _bench(scheme, ends, scheduler.comm.everyone(seed)[0])
        if scheduler.comm.rank:
            result = scheduler.serve({False: _by_values(scheme, bench), bench.has_flux: bench})
        else:
            rtol = _RTOL[bench.is_random] if rtol is None else float(rtol)
            result = _measure(scheme, bench, scheduler, rtol, progress)
            result[0].stats["seconds"] = time.perf_counter() - began
            scheduler.announce(result)
    measurement, doubts = result
    for doubt in doubts:
        warnings.warn(doubt, SimulationWarning, stacklevel=2)
    return EffectiveEquation(measurement, scheme.grid, scheme.boundary)


def _checked_span(span: Any, fields: tuple[str, ...]) -> Array:
    if not isinstance(span, Mapping):
        if len(fields) > 1:
            example = {name: (0, 1) for name in fields}
            raise TypeError(f"With several fields, span must be a dict such as {example}.")
        span = {fields[0]: span}
    for name in span:
        if name not in fields:
            raise ValueError(f"span names no field {name!r}. {check.suggest(name, fields)}")
    if missing := [name for name in fields if name not in span]:
        raise ValueError(f"span lacks the field {missing[0]!r}. Give each of {fields}.")
    layout = "the least and the greatest value"
    ends = np.array([check.shaped("span", span[name], (2,), layout) for name in fields])
    for name, (low, high) in zip(fields, ends, strict=True):
        if not 1e-9 * max(abs(low), abs(high)) < high - low < np.inf:
            raise ValueError(
                f"The span of {name!r} runs from {low:.12g} to {high:.12g}. Give the least and "
                "then the greatest value that it will take, finite and well apart."
            )
    return ends


def _bench(scheme: PatchScheme, span: Array, seed: int) -> Bench:
    """Set up the trials. They use the simulator's flux, unless it has an unreported source."""
    if scheme.coupling.period > 1:
        raise ValueError("StaggeredCoupling is for waves, which have no diffusion equation.")
    by_flux = Bench(scheme.simulator, scheme.grid, FluxCoupling(), span, seed)
    try:
        runner = by_flux.runner
    except (TypeError, ValueError):
        return _by_values(scheme, by_flux)
    if not by_flux.hides_source():
        return by_flux
    if runner.is_rate or not isinstance(scheme.coupling, FluxCoupling):
        return _by_values(scheme, by_flux)
    raise ValueError(
        f"A uniform state changes in {runner.name}, but it has no source method. Define "
        "source(state, patch), which gives what was made per volume and time."
    )


def _by_values(scheme: PatchScheme, bench: Bench) -> Bench:
    by_flux = isinstance(scheme.coupling, FluxCoupling)
    return replace(bench, coupling=EdgeCoupling() if by_flux else scheme.coupling)


def _measure(
    scheme: PatchScheme, bench: Bench, scheduler: Scheduler, rtol: float, progress: bool
) -> Any:
    """The measurement, and what to warn of."""
    study, reason = ((Noisy if bench.is_random else Deterministic)(bench, scheduler, rtol), "")
    try:
        with _progress(study, progress):
            study.run()
        if isinstance(study, Deterministic) and study.source_has_gradient and bench.runner.is_rate:
            # That may be a drift that is not written as a flux, which waves can measure.
            other = Deterministic(_by_values(scheme, bench), scheduler, rtol)
            other.run()
            failed = any(one.status == "fail" for one in other.findings.values())
            study = study if failed or other.error > max(rtol, 1e-3) else other
    except Stopped as stop:
        reason = str(stop)
        if not hasattr(study, "found") and scheduler.seconds_left > 0:
            raise KeyboardInterrupt from None
        if not hasattr(study, "found"):
            raise SimulationError(
                f"The budget was spent before any diffusion showed in {bench.runner.name}. Raise "
                "it, or use smaller patches." + " A flux method costs less." * (not bench.has_flux)
            ) from None
    report, error = assumptions.report(study.findings, reason), study.error
    doubts = [
        f'The assumption "{one.name}" fails for {bench.runner.name}. {one.detail}'
        for one in report.findings
        if one.status == "fail"
    ]
    if reason:
        untested = f" These were not tested: {', '.join(report.skipped)}." * bool(report.skipped)
        doubts.append(
            f"The measurement ended because {reason}. Its standard error is up to {error:.2g}, "
            f"where rtol={rtol:g}.{untested}"
        )
    elif error > rtol and not doubts:
        doubts.append(
            f"{bench.runner.name} fits an equation of this form only to {error:.2g}, where "
            f"rtol={rtol:g}. Its coefficients may have a kink or a steep rise, which a narrower "
            "span would leave out. Rounding may hide them, if a field has a large offset or dx is "
            "tiny. Or it may obey some other kind of equation."
        )
    doubts += _backward(study.found, scheme.fields)
    settings = {"simulator": describe(scheme.simulator), "rtol": rtol, "seed": bench.seed}
    settings |= {"points": list(scheme.grid.points), "dx": list(scheme.grid.dx)}
    stats = {"error": error, "random": bench.is_random, "flux": study.bench.has_flux}
    measured = Measurement(scheme.fields, study.found, report, settings, scheduler.stats | stats)
    return [measured, doubts]


def _backward(found: Functions, fields: tuple[str, ...]) -> list[str]:
    """With one field, a D that is plainly negative makes the equation ill-posed."""
    u = polynomials.mesh(found.span)
    highest = (found.table(u) + 4 * found.errors(u))[0, 1:, 1:].diagonal().min(axis=1)
    if len(fields) > 1 or highest.min() >= -1e-6 * np.abs(highest).max():
        return []
    return [
        f"D is negative at {fields[0]} = {u[0, highest.argmin()]:.6g}, so the equation cannot be "
        "solved there. Check the sign of the flux; or the simulator may separate into phases."
    ]


@contextlib.contextmanager
def _progress(study: Study, wanted: bool) -> Iterator[None]:
    """The error falls as the square root of the effort, which tells how much is left."""
    began, scheduler, warned = time.monotonic(), study.scheduler, list[bool]()
    totals: list[float] = []  # what each fit has suggested that the whole will take
    bar: Any = None

    def show(error: float) -> None:
        done = (study.rtol / max(error, study.rtol)) ** 2
        totals.append((time.monotonic() - began) / done)
        left = min(totals) - (time.monotonic() - began)
        if bar is not None:
            bar.desc = f"error {error:.2g}, for rtol={study.rtol:g}"
            bar.update(done - bar.n)
        known = time.monotonic() - began > 120 and len(totals) > 3
        if known and left > _HOUR and scheduler.seconds_left > left and not warned:
            warned.append(True)
            warnings.warn(
                f"Reaching rtol={study.rtol:g} may take {left / _HOUR:.0f} more hours. Ctrl-C "
                "returns the result so far. Or give a budget, a larger rtol, or a wider span.",
                SimulationWarning,
                stacklevel=1,
            )

    study.show = show
    with contextlib.ExitStack() as stack:
        if wanted and sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            options: Any = {"bar_format": "{desc} |{bar}| {elapsed}", "delay": 1, "miniters": 0}
            bar = stack.enter_context(tqdm(desc="first trials", total=1, leave=False, **options))
            scheduler.worker.tick = lambda: bar.update(0)
        yield
