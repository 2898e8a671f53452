"""The linear test: how wrong is one wave's growth rate?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.accuracy.dispersion import slow_rates, uniform_patch
from eqfree.analysis.accuracy.ensembles import ensemble
from eqfree.analysis.accuracy.orders import Orders, refinements, tabulate
from eqfree.analysis.spectra.bloch import Bloch, bloch_reference, first_patch
from eqfree.analysis.spectra.linearisation import check_about
from eqfree.analysis.spectra.memory import remembering
from eqfree.scheme import PatchScheme, parts_of


@remembering()
def consistency(
    schemes: Sequence[PatchScheme],
    wavenumber: int | Sequence[int],
    *,
    about: Any = None,
    t_end: float | None = None,
    runs: int = 4,
    seed: int = 0,
) -> Orders:
    """The error of one wave's growth rate, against the same simulator on the full lattice.

    With several fields it is the largest error of the wave's slow rates.

    Args:
        schemes: Periodic schemes that differ in their number of patches.
        wavenumber: The number of waves across the domain, per axis.
        about: A uniform state. The default is zero, or one for a random simulator.
        t_end: For a random simulator, whose rate is measured from a wave of a quarter of `about`
            in its first field: how long to run. The default is about one diffusive decay time.
        runs: For a random simulator, how many runs to average.
        seed: Fixes those runs.
    """
    found = refinements(schemes)
    coarsest = found[0].grid
    check_about(found[0], about)
    t_end = None if t_end is None else check.positive("t_end", t_end)
    runs, seed = check.count("runs", runs, least=2), check.count("seed", seed, least=0)
    waves = np.array(
        check.per_axis(
            "wavenumber", wavenumber, coarsest.ndim, lambda name, k: check.count(name, k, -(2**62))
        )
    )
    if not waves.any() or (2 * np.abs(waves) > coarsest.patches).any():
        raise ValueError(
            f"wavenumber={wavenumber} must not be zero, nor more than half the patches "
            f"{coarsest.patches} of the coarsest scheme."
        )
    rows = []
    for scheme in found:
        if (
            all(scheme.grid.periodic)
            and not parts_of(scheme).runner.is_rate
            and parts_of(scheme).is_random(0 if about is None else about)
        ):
            patch = first_patch(scheme, 1 if about is None else about)
            levels = patch.reshape(len(patch), -1).mean(axis=1)
            reference = bloch_reference(scheme, waves, min(scheme.grid.patches) | 1)
            cases = (scheme, waves), (reference, np.sign(waves))
            (ours, noise), (exact, more) = (
                _measured_rate(one, k, levels, t_end, runs, seed) for one, k in cases
            )
            rows.append((abs(ours - exact), {"noise": float(np.hypot(noise, more))}))
        else:
            patch = uniform_patch(scheme, about)
            rates, lattice, rounding = slow_rates(scheme, Bloch(scheme, patch), patch, waves)
            rows.append((float(np.abs(rates - lattice).max()), {"rounding": rounding}))
    title = f"Error in the growth rate of wave {tuple(waves.tolist())}, against the full lattice"
    return tabulate(title, found, rows, about)


def _measured_rate(
    scheme: PatchScheme, waves: Any, levels: Any, t_end: float | None, runs: int, seed: int
) -> tuple[complex, float]:
    """A wave's growth rate in an ensemble of runs, and its standard error."""
    grid = scheme.grid
    k = 2 * np.pi * waves / np.diff(grid.domain).ravel()
    if t_end is None:
        steps = min(2 / np.sum((k * grid.dx) ** 2), 20_000)
        t_end = max(steps, 10) * parts_of(scheme).dt
    u = np.zeros((len(levels), *grid.shape)) + levels.reshape(-1, *[1] * len(grid.shape))
    # A crest lies on the first patch, so that even the shortest wave shows at the centres.
    origin = [centers[0] for centers in grid.centers]
    wave = np.cos(sum(k[a] * (grid.coords[a] - origin[a]) for a in range(grid.ndim)))
    u[0] += 0.25 * levels[0] * wave if levels[0] else 0.25 * (1 + wave)
    phase = np.exp(-1j * sum(k[a] * x for a, x in enumerate(np.ix_(*grid.centers))))
    times = [0, *(t_end * 0.5 ** np.arange(6, -1, -1))]
    times = [t for t in times if t in (0, t_end) or t >= 2 * parts_of(scheme).dt]
    result = ensemble(scheme, u, t_end, runs=runs, seed=seed, save_at=times)
    amplitudes = np.array([[np.sum(mean[0] * phase) for mean in run.mean] for run in result.runs])
    mean, noise = amplitudes.mean(axis=0), amplitudes.std(axis=0, ddof=1) / runs**0.5
    if not abs(mean[0]) > 1e-9 * phase.size * np.ptp(u[0]):
        raise ValueError(
            f"A wave of a quarter of {levels[0]:g} is lost when the state is lifted. "
            "Give a larger `about`, or use more particles."
        )
    # A wave that has sunk into the noise has no rate, so stop at the last time before it does.
    floor = 1e-3 * abs(mean[0])
    last = max(int(np.cumprod(np.abs(mean[1:]) > np.maximum(3 * noise[1:], floor)).sum()), 1)
    after = mean[last] if abs(mean[last]) > floor else floor
    spread = max(np.std(amplitudes[:, last] - after / mean[0] * amplitudes[:, 0], ddof=1), floor)
    t = result.t[last]
    return complex(np.log(after / mean[0]) / t), float(spread / runs**0.5 / abs(after) / t)
