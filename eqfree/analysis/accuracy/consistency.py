"""The error in one Fourier mode's growth rate, against the full lattice."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.accuracy.dispersion import slow_rates, uniform_patch
from eqfree.analysis.accuracy.ensembles import ensemble
from eqfree.analysis.accuracy.orders import Orders, refinements, tabulate
from eqfree.analysis.spectra.bloch import Bloch, bloch_reference, first_patch
from eqfree.analysis.spectra.cache import caching
from eqfree.analysis.spectra.linearisation import check_about
from eqfree.scheme import PatchScheme, parts_of


@caching()
def consistency(
    schemes: Sequence[PatchScheme],
    wavenumber: int | Sequence[int],
    *,
    about: Any = None,
    t_end: float | None = None,
    runs: int = 4,
    seed: int = 0,
) -> Orders:
    """Measure how the error in one Fourier mode's growth rate falls with the patch spacing.

    The reference is the same simulator on the full lattice, which covers the whole domain with no
    gaps. With several fields, the error is the largest among the mode's slow (macroscale) rates.

    A random simulator's rate is measured from runs that start with a wave in the first field, whose
    amplitude is a quarter of `about`.

    Args:
        schemes: Periodic schemes that differ in their number of patches.
        wavenumber: The number of wavelengths across the domain: one integer, or one per axis.
        about: The uniform state to linearise about. The default is zero, or one for a random
            simulator.
        t_end: For a random simulator, the length of each run. The default is about one diffusive
            decay time.
        runs: For a random simulator, the number of runs to average.
        seed: The random seed for those runs.

    Returns:
        An `Orders` table of each scheme's error and the observed order of accuracy.

    Examples:
        >>> grids = [ef.PatchGrid((0, 2 * np.pi), n, points=5, dx=np.pi / 128) for n in (8, 16)]
        >>> schemes = [ef.PatchScheme(microsims.GinzburgLandau(alpha=0), g) for g in grids]
        >>> table = ef.consistency(schemes, wavenumber=1)
        >>> table.orders.round(), table.verdict
        (array([4.]), 'consistent')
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
