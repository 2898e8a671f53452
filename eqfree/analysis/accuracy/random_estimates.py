"""The bias and the noise of a random simulator's run, from pairs of runs."""

import warnings
from typing import Any

import numpy as np

from eqfree.analysis.accuracy.ensembles import member_seeds
from eqfree.analysis.accuracy.error_estimate import ErrorEstimate
from eqfree.analysis.accuracy.references import resampled
from eqfree.coupling.refinement import Refinement, as_refinement
from eqfree.errors import SimulationWarning
from eqfree.results import Run
from eqfree.scheme import PatchScheme

RUNS = 8  # they give a standard deviation to 1/√14 of itself
_SHARED = ("save_at", "progress", "t_start", "max_step", "breaks", "workers", "rtol", "atol")
_STEPPING = ("method", "dt", "burst", "couple_every", "refine")


def random_error(
    run: Run,
    scheme: PatchScheme,
    better: PatchScheme,
    initial: Any,
    options: dict[str, Any],
    count: int,
) -> ErrorEstimate:
    """Run the scheme and a better one `count` times each, `run` being the first.

    A pair shares its seed, which cancels some of its noise or none. The scatter of the pairs'
    differences gives the standard error in either case. They are differences of patch means,
    which have the centre values' bias and less of their noise.
    """
    t_end, stopped = float(run.t[-1]), bool(run.stats.get("stopped"))
    shared = {name: options[name] for name in _SHARED if name in options}
    if stopped:
        shared["save_at"] = None
    elif shared.get("save_at") is not None:  # the last may have been rounded down to a whole step
        t_end = float(np.max(shared["save_at"]))
    asked = shared | {name: options[name] for name in _STEPPING if name in options}
    finer = shared | _shorter_leaps(run, options)
    if refinement := as_refinement(options.get("refine")):
        finer["refine"] = Refinement(max(refinement.tolerance / 10, 1e-11), refinement.keep_fine)

    def simulate(which: PatchScheme, seed: int, settings: dict[str, Any]) -> Run:
        with warnings.catch_warnings():  # the user's own run has given those that matter
            warnings.simplefilter("ignore", SimulationWarning)
            return which.simulate(initial, t_end, seed=seed, keep="macro", **settings)

    centres, differences, first = [], [], run.settings["seed"]
    for seed in [first, *member_seeds(first, count - 1)]:
        # A run that its own noise has stopped is no fair sample of that time.
        ours = run if seed == first and not stopped else simulate(scheme, seed, asked)
        best = simulate(better, seed, finer)
        centres.append(ours.macro[-1])
        differences.append(ours.mean[-1] - resampled(best.mean[-1], best.grid, scheme.grid))
    noise, scatter = (np.std(one, axis=0, ddof=1) for one in (centres, differences))
    return ErrorEstimate(np.mean(differences, axis=0), noise, scatter / count**0.5)


def _shorter_leaps(run: Run, options: dict[str, Any]) -> dict[str, Any]:
    """Options for projective steps of half the length, which have a quarter of the error.

    A tighter tolerance is not used, because it might allow no projective steps at all.
    """
    if not run.stats.get("leaps"):
        return {}
    settings = {name: options[name] for name in ("method", "burst") if name in options}
    half = (run.t[-1] - run.settings.get("t_start", 0.0)) / run.stats["leaps"] / 2
    if options.get("dt"):
        return settings | {"dt": min(options["dt"] / 2, half)}
    return settings | {"max_step": min(half, run.settings.get("max_step", np.inf) / 2)}


def mostly_noise(estimate: ErrorEstimate, fields: tuple[str, ...]) -> str:
    """A warning if the noise exceeds the bias, so that the array understates a run's error."""
    for k, field in enumerate(fields):
        if estimate.noise[k].max() > np.abs(estimate[k]).max():
            return (
                f"A run's error in {field!r} is more noise than bias: {estimate.summary(k)}. This "
                "array's values are the bias alone, so read its .noise and .standard_error too. "
                f"Pass runs={RUNS}, or more, to do without this warning."
            )
    return ""
