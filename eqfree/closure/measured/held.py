"""Trials of boxes that take their own steps, under steep or oscillating edge values.

A box's edges leave a boundary layer, so its flux is related to the profile that is measured inside
it, and not to the values that were asked for. A box with no flux has edges that swing up and down,
and the equation is tested in weak form: ⟨φ u_t⟩ = ⟨∇φ·J + φS⟩, where φ vanishes round the core.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.functions import DIFFUSION, SOURCE
from eqfree.closure.measured.steady import half_widths
from eqfree.closure.measured.trials import BLOCKS, Balances, Row, Trials
from eqfree.execution.boxes import BoxRunner
from eqfree.execution.cells import edges_of
from eqfree.simulator.edges import mapped
from eqfree.simulator.profile import Profile
from eqfree.validation import Array

PHASES = 16  # the parts of an oscillation, in each of which the edge values are constant
SWING = 12  # its period, in a box's relaxation times
_ANGLES = 2 * np.pi * (np.arange(PHASES) + 0.5) / PHASES
# Of the weak form on a few points, as a share of diffusion's part: with a swing, and with none
_WEAK_ERROR = 0.05, 0.02


def swing_period(steps: float) -> int:
    """The period of oscillating edge values: at least `steps`, in phases of equal length."""
    return PHASES * math.ceil(steps / PHASES)


def held(bench: Bench, trials: Trials) -> Balances:
    """The mean flux and source of each block, or the weak form, and the measured profile."""
    runner, grid = bench.sized(trials.wide)
    fields, rates, responses = _averages(bench, trials)
    ndim, phases = grid.ndim, fields.shape[2]
    # The flux of a row of sites is the same all along it, so its core may stand for it. In more
    # dimensions it is not, and the profile is continued from a larger core to the whole interior.
    margins = tuple((n >= 5) * max(1, round(n / 8)) for n in runner.inside)
    core = _Rule.of(runner.inside, margins, grid.dx)
    rules = [core]
    if not trials.period:
        fewer = tuple(n // 16 for n in runner.inside)
        rules += [core if ndim == 1 else _Rule.of(runner.inside, fewer, grid.dx, "cells")]
        rules += [_Rule.of(runner.inside, (0,) * ndim, grid.dx, "sites")] * runner.has_source
    u, gradient = (
        np.concatenate(parts, axis=-1)
        for parts in zip(*(rule.sampled(fields) for rule in rules), strict=True)
    )
    ends = np.cumsum([0, *(len(rule.weights) * phases for rule in rules)])
    rows, weights, values = list[Row](), list[Array](), list[Array]()

    def add(row: Row, rule: int, own: Array, value: Array, swing: Any = 1) -> None:
        whole = np.zeros((1 + ndim, ends[-1]))
        part = own[:, None] * (np.ones(phases) * swing / phases)[:, None]
        whole[:, ends[rule] : ends[rule + 1]] = part.reshape(1 + ndim, -1)
        rows.append(row)
        weights.append(whole)
        values.append(value)

    unit, inner = np.eye(1 + ndim)[:, :, None], u[..., : ends[1]].reshape(*u.shape[:3], phases, -1)
    if trials.period:
        content, dt = inner @ core.test[0], runner.time_step(bench.patches(trials, 1, False))
        change = content @ np.sin(_ANGLES) * (2 * np.pi / (trials.period * dt) / phases)
        add(Row("swing", DIFFUSION), 0, core.test, change, np.cos(_ANGLES))
    else:
        for axis in range(1, 1 + ndim):
            add(Row("flux", DIFFUSION), 1, unit[axis] * rules[1].weights, responses[..., axis])
        if runner.has_source:
            add(Row("source", SOURCE), 2, unit[0] * rules[2].weights, responses[..., 0])
        if runner.has_source and ndim == 1 and runner.inside[0] > 1:
            # J′ = S, so the interior's mean flux exceeds the core's by a multiple of S′.
            n, x = runner.inside[0], rules[2].values[0] @ grid.offsets[0][runner.interior[1]]
            area = (n**2 - (n - 1 - 2 * margins[0]) ** 2) * grid.dx[0] ** 2 / 24
            weights[0][0, ends[2] :] = area * rules[2].weights * x / (rules[2].weights @ x**2)
    if min(runner.inside) >= 3 and not trials.prescribed:
        spread = float(np.sum(half_widths(bench, trials.wide) ** -2.0))
        row = Row(
            "balance", SOURCE, bool(trials.period), _WEAK_ERROR[bench.has_flux] * spread, spread
        )
        add(row, 0, core.test, core.sampled(rates)[0] @ core.test[0])
    effort = np.full(len(trials), float(trials.steps * trials.replicas))
    return Balances(np.stack(values, -1), u, gradient, effort, np.array(weights), tuple(rows))


def _averages(bench: Bench, trials: Trials) -> tuple[Array, Array, Array]:
    """The interior fields, `(trials, blocks, phases, fields, *points)`; their rates of change, as
    for one phase; and the responses."""
    runner, grid = bench.sized(trials.wide)
    patches = bench.patches(trials, trials.replicas, True)
    each = trials.take(np.repeat(np.arange(len(trials)), trials.replicas))
    scales, swings = tuple(half_widths(bench, trials.wide)), np.sin(_ANGLES)
    profiles = [
        Profile(_edge_values(each, swing), patches.centers, scales)
        for swing in (swings if trials.period else [None])
    ]
    edges = [edges_of(runner, grid, profile, patches) for profile in profiles]
    start = profiles[0].on(grid.offsets)
    if each.start is not None:
        start[...] = np.expand_dims(each.start.T, tuple(range(1, 1 + grid.ndim)))
    count = BLOCKS if bench.is_random else 1
    fields = np.zeros((count, len(edges), len(start), *runner.inside, len(patches)))
    responses = np.zeros((count, len(start), 1 + grid.ndim, len(patches)))
    ends = np.zeros((count + 1, 1, *fields.shape[2:]))
    state, dt = runner.lift(start, patches), runner.time_step(patches)
    try:
        for step in range(-trials.settle, count * trials.steps):
            phase = step % trials.period * PHASES // trials.period if trials.period else 0
            t = (trials.settle + step) * dt
            own = edges[phase] if isinstance(runner, BoxRunner) else mapped(edges[phase], np.copy)
            state = runner.advance(state, own, t, dt, patches)
            if step >= -1:
                block = step // trials.steps
                ends[block + 1, 0] = runner.restrict(state, patches)[runner.interior]
            if step >= 0:
                fields[block, phase] += ends[block + 1, 0]
                if not trials.period:
                    responses[block] += runner.response(state, patches, t)
    finally:
        runner.close(state)
    if trials.prescribed:
        fields[...] = profiles[0].on(grid.offsets)[runner.interior] * trials.steps

    def blocks(sums: Array, steps: float) -> Array:
        """With several replicas, a block is a longer part of one of them, or several whole."""
        by_trial = np.moveaxis(sums, -1, 0).reshape(len(trials), count, -1, *sums.shape[1:-1])
        return np.asarray(by_trial.mean(axis=2) / steps)

    rates = blocks(np.diff(ends, axis=0), trials.steps * dt)
    return blocks(fields, trials.steps / len(edges)), rates, blocks(responses, trials.steps)


def _edge_values(trials: Trials, swing: float | None) -> Array:
    """The coefficients of a `Profile`, which keeps within `jump` of the level."""
    count, fields, ndim = trials.jump.shape
    found = np.zeros((count, fields, *[3] * ndim))
    origin: Any = (slice(None), slice(None), *[0] * ndim)
    found[origin] = trials.level
    for axis in range(ndim):
        jump = trials.jump[:, :, axis]
        line = np.zeros((count, *[3] * ndim))

        def power(own: int, other: int = 0, axis: int = axis) -> Any:
            powers = [own * (a == axis) + other * (a == (axis + 1) % ndim) for a in range(ndim)]
            return (slice(None), *powers)

        if swing is None:
            line[power(1)] = 1
        else:  # a slope shows a drift, and a saddle shows how the axes differ
            pattern = trials.shape % (3 if ndim > 1 else 1)
            line[power(1)] += (pattern == 0) / 3
            line[power(1, ndim > 1)] += (pattern == 1) / 3
            line[power(2)] += (pattern == 2) / 3
            line[power(0, 2)] -= (pattern == 2) / 3
            found[origin] += np.abs(jump) * (2 / 3 * swing)
        found += np.expand_dims(jump, tuple(range(2, 2 + ndim))) * line[:, None]
    return np.moveaxis(found, 0, -1)


class _Rule(NamedTuple):
    """Gauss points in a box, at which to sample a polynomial that is fitted to the sites.

    Attributes:
        values, slopes: For each axis, the matrix from the sites to the points.
        weights: Of a mean over the points.
        test: Those of ⟨φ ·⟩ and ⟨∇φ ·⟩, for a φ that vanishes round the box and has a mean of 1.
    """

    values: list[Array]
    slopes: list[Array]
    weights: Array
    test: Array

    @classmethod
    @functools.lru_cache(maxsize=32)  # every round of trials asks for the same few
    def of(cls, sites: Any, margins: Any, dx: Any, over: str = "core") -> "_Rule":
        """The fit leaves out the margins. The mean is over the `"core"` that it was fitted to, over
        all the `"cells"` of the interior, or over its `"sites"`."""
        values, slopes, weights, bumps = list[Any](), list[Any](), [], []
        for n, margin, step in zip(sites, margins, dx, strict=True):
            x, kept = np.arange(n) - (n - 1) / 2, np.arange(margin, n - margin)
            degree = min(len(kept) - 1, (5, 5, 3)[len(sites) - 1])
            if over == "cells":  # a higher one would magnify the noise beyond the last sites
                degree = min(degree, max(2, len(kept) // 2))
            half = n / 2 if over != "core" or len(kept) == 1 else x[kept[-1]]
            nodes, own = _gauss(degree + 1, n if over == "sites" else 10**6)
            fit = np.zeros((degree + 1, n))
            fit[:, kept] = np.linalg.pinv(legendre.legvander(x[kept] / half, degree))
            values.append(legendre.legval(nodes, fit).T)
            slopes.append(legendre.legval(nodes, legendre.legder(fit)).T / (half * step))
            weights.append(own)
            bumps.append((1.5 * (1 - nodes**2) * own, -3 * nodes / (half * step) * own))
        test = [
            _outer([bump[a == k] for a, bump in enumerate(bumps)]) for k in range(-1, len(sites))
        ]
        return cls(values, slopes, _outer(weights), np.array(test))

    def sampled(self, fields: Array) -> tuple[Array, Array]:
        """The values and gradients as `Balances` has them, with the phases among the points."""
        ndim, found = len(self.values), []
        for k in range(-1, ndim):
            u = fields.swapaxes(2, 3)
            for a, matrices in enumerate(zip(self.values, self.slopes, strict=True)):
                u = np.moveaxis(np.moveaxis(u, 4 + a, -1) @ matrices[a == k].T, -1, 4 + a)
            found.append(u.reshape(*u.shape[:3], -1))
        return found[0], np.stack(found[1:], axis=3)


def _outer(factors: list[Array]) -> Array:
    return np.prod(list(itertools.product(*factors)), axis=1)  # type: ignore[no-any-return]


@functools.cache
def _gauss(count: int, sites: int) -> tuple[Array, Array]:
    """Gauss's rule for a mean over the middles of so many equal parts of [−1, 1]."""
    k = np.arange(1, count)
    steps = k * np.sqrt((1 - (k / sites) ** 2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(steps, 1) + np.diag(steps, -1))
    return nodes, vectors[0] ** 2
