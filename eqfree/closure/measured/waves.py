"""Trials of a deterministic simulator that has no flux: a long wave on a few coupled patches.

Once the patches' fast modes have died, the rate of each patch's mean is S − ∇·J. Its mirror image,
and patches that are uniform and uncoupled, tell diffusion, drift and source apart.
"""

import contextlib
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.functions import DIFFUSION, DRIFT, SOURCE
from eqfree.closure.measured.steady import half_widths
from eqfree.closure.measured.trials import Balances, Row, Trials, joined
from eqfree.coupling.weights import spectral_weights
from eqfree.errors import SimulationError, SimulationWarning
from eqfree.execution.cells import MOST_STEPS
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.scheme.parts import Parts
from eqfree.system.rate import flat_state
from eqfree.validation import Array

# Wavelengths, in patch widths. The lattice's own error in a long wave is about 1e-6.
LONG, SHORT = 1000, 16
_SHIFT = 1e-4  # of a wavelength, over which ∇·J is differenced
_MIXES = np.array([[0.5, 0.5, -1], [0.5, -0.5, 0], [0, 0, 1]])  # of wave, mirror image and uniform
Rates = Iterator[tuple[Array, Array]]  # the patches' means, and their rates


def waves(bench: Bench, trials: Trials) -> Balances:
    """Each trial is one wave, and gives a set of balances at each of its patches."""
    return joined([_wave(bench, trials.take([k])) for k in range(len(trials))])


def _wave(bench: Bench, trial: Trials) -> Balances:
    (level,), (jump,), ndim = trial.level, trial.jump, bench.grid.ndim
    way = np.sign(jump[np.abs(jump).sum(axis=1).argmax()])
    lengths = 2 * half_widths(bench) * (SHORT if trial.steep else LONG)
    size = 16 if trial.steep else 32 if np.abs(way).sum() == 1 else 12
    counts, (runner, own) = np.where(way, size, 1), bench.sized(trial.wide)
    corner = Patches(bench.grid, trial.patch).centers[:, 0]
    domain = np.transpose([corner, corner + lengths * counts / size]).tolist()
    grid = PatchGrid(domain, counts.tolist(), own.points, dx=own.dx)
    rng = np.random.default_rng(trial.shape[0])
    phases, turns = rng.uniform(0, 2 * np.pi, len(level)), rng.permutation(len(level)) % 3 + 1

    def fields(coords: tuple[Array, ...], sign: int) -> Array:
        middle = np.mean(domain, axis=1)
        angle = sum(map(lambda x, m, k: k * (x - m), coords, middle, 2 * np.pi * way / lengths))
        shapes = [np.cos(sign * n * angle + phase) for n, phase in zip(turns, phases, strict=True)]
        u = (level + np.abs(jump).max(axis=1) * np.transpose(shapes)).T
        return np.broadcast_to(u, (len(level), *grid.shape)).copy()

    middles = tuple(x.mean(axis=a, keepdims=True) for a, x in enumerate(grid.coords))
    starts = (fields(grid.coords, 1), 1), (fields(grid.coords, -1), 1), (fields(middles, 1), 0)
    with contextlib.ExitStack() as stack:
        runs = [_rates(bench, grid, u, gamma, trial.t, stack) for u, gamma in starts]
        means, rates = _settled_rates(bench, runs, max(grid.points) ** 2 // 8 + 3)
    means, rates = (a.reshape(3, len(level), *counts) for a in (means, rates))

    shifts = [s * _SHIFT * lengths * e for e in np.eye(ndim) for s in (1, -1)]
    spreads = np.sqrt((np.square(runner.inside) - 1) * ndim / 12) * grid.dx
    sampled = np.array([_points(u, grid, spreads, shifts) for u in means])
    sampled[2] = 0  # the uniform patches have no gradient
    sampled[2, :, :, 0] = means[2]
    sampled[1] = np.flip(sampled[1], tuple(range(-ndim, 0)))
    sampled = np.moveaxis(sampled.reshape(-1, len(level), 1 + ndim, math.prod(counts)), 0, -1)
    rates[1] = np.flip(rates[1], tuple(range(-ndim, 0)))
    one = np.zeros((1 + ndim, 4 * ndim))  # S − ∇·J
    one[0, : 2 * ndim] = 0.5 / ndim
    one[1:, 2 * ndim :] = np.kron(np.diag(-0.5 / (_SHIFT * lengths)), [1, -1])
    slack = bench.rounding / min(grid.dx) ** 2
    rows = (
        Row("even rate", DIFFUSION, True, slack, digits=4e-6),
        Row("odd rate", DRIFT, True, slack, 2 * np.pi / lengths.min(), 4e-6),
        Row("source", SOURCE, True, slack),
    )
    return Balances(
        np.einsum("rk,kfn->nfr", _MIXES, rates.reshape(3, len(level), -1))[:, None],
        sampled[:, 0].swapaxes(0, 1)[:, None],
        np.moveaxis(sampled[:, 1:], 2, 0)[:, None],
        np.ones(math.prod(counts)),
        np.einsum("rk,ip->rikp", _MIXES, one).reshape(3, 1 + ndim, -1),
        rows,
    )


def _points(u: Array, grid: PatchGrid, spreads: Array, shifts: list[Array]) -> list[Array]:
    """Those at which S is averaged over each patch, and then those at which J is differenced."""
    here, within = _at(u, grid, 0 * spreads), []
    for axis, sign in itertools.product(range(grid.ndim), (1, -1)):
        within.append(here.copy())
        within[-1][:, 0] += sign * spreads[axis] * here[:, 1 + axis]
    return [*within, *(_at(u, grid, shift) for shift in shifts)]


def _at(u: Array, grid: PatchGrid, shift: Array) -> Array:
    """The values and gradients near each patch, `(fields, 1 + axes, *patches)`."""
    axes = tuple(range(1, u.ndim))
    k: Any = np.ix_(
        *(2j * np.pi * np.fft.fftfreq(*n) for n in zip(u.shape[1:], grid.spacing, strict=True))
    )
    modes = np.fft.fftn(u, axes=axes) * np.exp(sum(map(np.multiply, k, shift)))
    return np.stack([np.fft.ifftn(modes * factor, axes=axes).real for factor in (1, *k)], axis=1)


def _rates(
    bench: Bench, grid: PatchGrid, u: Array, gamma: float, t: float, stack: contextlib.ExitStack
) -> Rates:
    with warnings.catch_warnings():  # the user has been told of their own set-up
        warnings.simplefilter("ignore", SimulationWarning)
        parts = Parts(bench.simulator, grid, bench.coupling.with_order("spectral", gamma), None, 1)
    parts.runner.tick = bench.runner.tick
    shape = (len(u), -1, math.prod(grid.patches))
    if parts.runner.is_rate:
        return _relaxing(parts, parts.initial_fields(u), t, shape)
    micro = stack.enter_context(parts.stepped(u))

    def means() -> Array:
        found = parts.runner.restrict(micro.state, micro.patches)[parts.runner.interior]
        return np.asarray(found.reshape(shape).mean(axis=1))

    def steps() -> Rates:
        after = means()
        while True:  # two at a time, so that an oscillation from step to step does not show
            micro.step(t)
            micro.step(t)
            before, after = after, means()
            yield (before + after) / 2, (after - before) / (2 * micro.dt)

    return steps()


def _relaxing(parts: Parts, u: Array, t: float, shape: tuple[int, ...]) -> Rates:
    """A rate's patches relax with their means held still, however fast its source is.

    What is taken from the rate is the macroscale's own, interpolated to each point.
    """
    system, grid, halo = parts.lattice, parts.grid, parts.runner.halo
    y = flat_state(parts.runner, u, system.patches).reshape(shape)
    spread = []
    for x, h, n, spacing in zip(grid.offsets, halo, grid.patches, grid.spacing, strict=True):
        weights = parts.coupling.gamma * spectral_weights(n, x[h:-h] / spacing)
        spread.append(weights[:, (np.arange(n) - np.arange(n)[:, None]) % n])

    def rate(y: Array) -> Array:
        out = np.empty(y.size)
        system.evaluate(t, y.ravel(), out)
        return out.reshape(shape)

    def across(means: Array) -> Array:
        found = means.reshape(len(y), 1, *grid.patches)
        for axis, weights in enumerate(spread):
            along = np.tensordot(found, weights, (2 + axis, 2))
            found = np.moveaxis(along, (-2, -1), (2, 3 + axis)).reshape(len(y), -1, *grid.patches)
        return np.tile(found.reshape(len(y), -1, shape[-1]), (1, parts.runner.members, 1))

    sizes = 1e-6 * np.ptp(y, axis=(1, 2), keepdims=True)
    base, v, radius = rate(y), np.random.default_rng(0).normal(size=y.shape), 0.0
    for _ in range(12):  # power iteration
        v = (rate(y + sizes * v / np.abs(v).max()) - base) / sizes
        radius = float(np.abs(v).max())
        v += not radius
    while True:
        parts.runner.tick()
        means = (now := rate(y)).mean(axis=1)
        yield y.mean(axis=1), means
        change = now - across(means)
        y = y + (change - change.mean(axis=1, keepdims=True)) * (1 / radius if radius else 0)


def _settled_rates(bench: Bench, runs: list[Rates], first: int) -> tuple[Array, Array]:
    """The means and rates, once the rates' second difference in time has stopped falling.

    It is looked at after `first` steps, and then whenever the steps have grown by half.
    """
    recent: list[Array] = []
    least, due = np.full(len(bench.span), np.inf), first
    for count, pairs in enumerate(itertools.islice(zip(*runs, strict=False), MOST_STEPS), 1):
        means, rates = np.swapaxes(pairs, 0, 1)
        recent = [*recent[-2:], rates[:2] - rates[2]]
        if count == due:
            bend = np.abs(recent[0] - 2 * recent[1] + recent[2]).max(axis=(0, 2))
            if not np.isfinite(bend).all():
                break
            signal = np.abs(recent[2][0] + recent[2][1]).max(axis=1)
            falling = (bend < least / 1.5) | (bend > 1e-2 * signal) & (count < 16 * first)
            if not (falling & (bend * count**2 > 1e-5 * signal)).any():
                return means, rates
            least, due = bend, 3 * due // 2
    raise SimulationError(
        f"{bench.runner.name}'s patches do not settle on a long wave, so it has no equation of "
        "this form to measure. Try check_simulator, and another coupling."
    )
