"""The checks of a random simulator, from ensembles of short runs.

With exact edge data, narrow and wide patches of one lattice evolve alike on average. So a long wave
must decay alike in both, and the uniform state beneath it must stay, or react, alike. The domain is
only a few patches long, so that the wave decays before the noise swamps it.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from eqfree.analysis.checks.edges import VARIES, UnmeasurableError, patch_sizes, remedy
from eqfree.analysis.checks.probes import Probes
from eqfree.analysis.checks.stability import fewer_patches
from eqfree.analysis.spectra.bloch import level_of, tiled
from eqfree.errors import SimulationError
from eqfree.geometry.patches import set_stream_states, stream_states
from eqfree.geometry.variants import periodic_grid
from eqfree.results.report import Finding
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import Array

NO_SPECTRUM = "It is random, so it has no spectrum. Use consistency and ensemble."
_PATCHES = 4
_STEPS = (3, 6, 12, 24, 48, 96, 192)  # the length of a run: until the wave has changed by half
_RUNS = (6, 12, 24, 48, 96)  # more are made only while the answer is in doubt
_FALSE_ALARM = 1e-4  # the chance of one, for a quantity that differs by all that is tolerated
_SUSPECT = 0.1  # the chance below which a difference deserves more runs
_TOLERATED = 0.1  # a difference, as a share of the wave's change
_MOST_SECONDS = 30  # seconds


class _Difference(NamedTuple):
    """Between narrow and wide patches: a column for each field, and rows for the mean, and for the
    wave's real and imaginary parts."""

    size: Array
    standard_error: Array
    freedom: Array  # Welch's degrees of freedom
    tolerated: Array

    def beyond(self, chance: float) -> Any:
        """For each row, whether noise would make it so much too large only by this chance."""
        from scipy.special import stdtrit

        margin = stdtrit(self.freedom, 1 - chance) * self.standard_error
        return (self.size - margin > self.tolerated).any(axis=1)

    @property
    def resolution(self) -> float:
        """The most by which the wave's change may differ, as a share, in the clearest field."""
        shares = (self.size + 2 * self.standard_error)[1:].max(axis=0) / self.tolerated[1]
        return float(_TOLERATED * shares.min())


def random_edge_consistency(scheme: PatchScheme, probes: Probes) -> Finding:
    """Compare ensembles on narrow and on wider patches, for a wave along each axis."""
    ndim, resolution, suspected = scheme.grid.ndim, 0.0, False
    for axis in range(ndim):
        cuts = _narrow_and_wide(scheme, axis)
        steps = _duration(cuts[1], probes, axis)
        samples: list[list[Array]] = []
        for runs in _RUNS:
            for seed in range(len(samples), runs):
                samples.append(
                    [_change(cut, probes, axis, steps, 2 * seed + k) for k, cut in enumerate(cuts)]
                )
            found = _compare(np.array(samples), probes)
            wrong = found.beyond(_FALSE_ALARM)
            if wrong.any():
                if _varies(cuts[0], probes):
                    raise UnmeasurableError(VARIES)
                return Finding("seams", "fail", _described(scheme, wrong[0], runs))
            # Short runs are cheap, so go on with them until the wave is resolved.
            coarse = found.resolution > 3 * _TOLERATED and runs * steps < _RUNS[0] * _STEPS[-1]
            if not (found.beyond(_SUSPECT).any() or coarse):
                break
        suspected |= found.beyond(_SUSPECT).any()
        resolution = max(resolution, found.resolution)
    if suspected or resolution > 1:
        detail = (
            "Noise hides whether a uniform state and a long wave evolve alike in wider patches."
        )
        return Finding("seams", "note", f"{detail} Check it with more particles, or less noise.")
    detail = "In wider patches, a uniform state evolves alike within the noise"
    return Finding("seams", "pass", f"{detail}, and a long wave to within {resolution:.0%}.")


def random_stability(scheme: PatchScheme, probes: Probes) -> Finding:
    """With no spectrum to go by, only a blow-up on the microscale is certain to be a fault."""
    few = variant(scheme, fewer_patches(scheme))
    parts, blown = parts_of(few), False
    try:
        with parts.stepped(tiled(level_of(probes.middle, few.grid.points), few.grid)) as micro:
            sizes = []
            for steps in _STEPS[:-1] * _fits_time_limit(probes, _STEPS[-1]):
                while micro.steps < steps:
                    micro.step()
                u = micro.snapshot()[parts.runner.interior]
                u = u.reshape(len(u), -1, u.shape[-1])
                sizes.append(np.ptp(u, axis=1).max(axis=1))
                usual = np.maximum(
                    probes.size.ravel(),
                    np.abs(u.mean(axis=1) - probes.middle.reshape(-1, 1)).max(axis=1) / 1e3,
                )
                blown |= (sizes[-1] > 1e3 * np.maximum(sizes[0], usual)).any()
                if blown:
                    break
    except (SimulationError, ValueError, OverflowError) as error:
        return Finding("stability", "skip", f"A short run from a uniform state stops: {error}")
    if blown:
        advice = "Check the simulator's own time step and signs, then try another coupling."
        return Finding("stability", "fail", f"Noise grows 1,000-fold in {steps} steps. {advice}")
    return Finding("stability", "skip", NO_SPECTRUM)


def _narrow_and_wide(scheme: PatchScheme, axis: int) -> list[PatchScheme]:
    """A row of the scheme's own patches and a row of wider ones, under exact coupling."""
    grid, coupling = scheme.grid, scheme.coupling.with_order("spectral")
    along = np.arange(grid.ndim) == axis
    wider = np.where(along, patch_sizes(scheme, along)[1], grid.points)
    counts = np.where(along, coupling.period * _PATCHES, 1).tolist()
    grids = (periodic_grid(grid, counts, wider * grid.dx, n) for n in (grid.points, wider.tolist()))
    return [variant(scheme, one, coupling) for one in grids]


def _history(cut: PatchScheme, probes: Probes, axis: int, steps: Any, seed: int) -> Any:
    """After each of these numbers of steps, each field's mean and its wave's complex amplitude."""
    grid, parts = cut.grid, parts_of(cut)
    phase = np.broadcast_to(2 * np.pi * grid.coords[axis] / np.ptp(grid.domain[axis]), grid.shape)
    u = tiled(level_of(probes.middle, grid.points), grid)
    u = u + np.multiply.outer(probes.swing.ravel(), np.cos(phase))
    back = 2 * np.exp(-1j * phase.reshape(*grid.points, -1)[parts.runner.interior[1:]]).ravel()
    with parts.stepped(u, seed) as micro:
        for count in steps:
            while micro.steps < count:
                micro.step()
            values = micro.snapshot()[parts.runner.interior].reshape(len(u), -1)
            values = values - probes.middle.reshape(-1, 1)
            yield np.array([values.mean(axis=1), (values * back).mean(axis=1)])


def _duration(cut: PatchScheme, probes: Probes, axis: int) -> int:
    """The steps in which two trial runs see the wave change by half, or far beyond their noise."""
    swing = probes.swing.ravel()
    lengths = (
        _STEPS
        if _fits_time_limit(probes, _STEPS[-1])
        else _STEPS[:3] * _fits_time_limit(probes, _STEPS[1])
    )
    with (
        contextlib.closing(_history(cut, probes, axis, lengths, 2**16)) as first,
        contextlib.closing(_history(cut, probes, axis, lengths, 2**17)) as second,
    ):
        for steps, one, other in zip(lengths, first, second, strict=False):
            change, noise = np.abs((one + other)[1] / 2 - swing), np.abs(one - other).max(axis=0)
            clear = (change > swing / 2) | ((change > 20 * noise) & (steps >= _STEPS[3]))
            if steps == _STEPS[-1] or clear[swing > 0].all():
                return steps
    raise UnmeasurableError("It is random, and too slow for a quick ensemble. Use consistency.")


def _fits_time_limit(probes: Probes, steps: int) -> bool:
    return probes.seconds * _PATCHES * steps * 2 * _RUNS[0] * probes.grid.ndim <= _MOST_SECONDS


def _change(cut: PatchScheme, probes: Probes, axis: int, steps: int, seed: int) -> Array:
    """The change in the mean and the wave over a run, after a first quarter spent settling."""
    before, after = _history(cut, probes, axis, (steps // 4, steps), seed)
    mean, wave = after - before
    return np.array([mean.real, wave.real, wave.imag])


def _compare(samples: Array, probes: Probes) -> _Difference:
    """From changes by run, width, quantity and field."""
    runs, means = len(samples), samples.mean(axis=0)
    drift, wave = np.abs(means[:, 0]).max(axis=0), np.hypot(means[:, 1], means[:, 2]).max(axis=0)
    tolerated = _TOLERATED * np.array([(drift + wave) / 2, wave, wave])
    tolerated = np.maximum(tolerated, 1e-4 * probes.size.ravel())
    variances = samples.var(axis=0, ddof=1) / runs + (1e-6 * tolerated) ** 2
    total = variances.sum(axis=0)
    freedom = (runs - 1) / ((variances / total) ** 2).sum(axis=0)
    return _Difference(np.abs(means[0] - means[1]), np.sqrt(total), freedom, tolerated)


def _varies(cut: PatchScheme, probes: Probes) -> bool:
    """Whether patches that start alike, and draw the same random numbers, come to differ."""
    parts = parts_of(cut)
    u = parts.initial_fields(tiled(level_of(probes.middle, cut.grid.points), cut.grid))
    with parts.stepped(u.reshape(-1, *cut.grid.shape)) as micro:
        streams = stream_states(micro.patches)
        set_stream_states(micro.patches, streams[:, [0] * len(micro.patches)])
        micro.restart(u, 0)
        for _ in range(_STEPS[2]):
            micro.step()
        after = micro.snapshot()[parts.runner.interior]
    return bool((np.ptp(after, axis=-1, keepdims=True) > 1e-6 * probes.size).any())


def _described(scheme: PatchScheme, drifts: bool, runs: int) -> str:
    if drifts:
        symptom = "A uniform state drifts, at a rate that depends on the patches' width"
        cure = (
            "On average, the edges must let in exactly what the values given there would. But a "
            "lifted state that is still settling, as by melting or condensing, can drift so too."
        )
        cure += " For particles that are on no lattice, subclass ParticleSimulator."
    else:
        symptom = "A long wave decays at another rate in wider patches"
        cure = "Do not hold edge values for several steps within one advance: use couple_every."
    return f"{symptom}, beyond the noise of {runs} runs. {remedy(scheme)} {cure}"
