"""Trials of a simulator whose flux is steady: a cell, a rate, or a box that has settled."""

import numpy as np

from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.functions import DIFFUSION, DRIFT, SOURCE
from eqfree.closure.measured.trials import BLOCKS, Balances, Row, Trials
from eqfree.execution.cells import steady_response
from eqfree.simulator.profile import Profile
from eqfree.validation import Array

_SIGNS = np.array([1.0, -1.0, 0.0])  # each trial is made at its gradient, its opposite, and none
_ODD, _EVEN, _LEVEL = np.array([[0.5, -0.5, 0], [0.5, 0.5, -1], [0, 0, 1]])


def steady(bench: Bench, trials: Trials) -> Balances:
    """The part of the response that is odd in the gradient, and the part that needs none."""
    (runner, grid), (count, fields, ndim) = bench.sized(trials.wide), trials.jump.shape
    blocks = BLOCKS if bench.is_random else 1
    copies = blocks * trials.replicas * len(_SIGNS)
    patches, halves = bench.patches(trials, copies, bench.is_random), half_widths(bench)
    terms = np.zeros((count, copies // 3, 3, fields, 1 + ndim))
    terms[..., 0] = trials.level[:, None, None]
    terms[..., 1:] = trials.jump[:, None, None] * _SIGNS[:, None, None]
    flat = np.moveaxis(terms.reshape(-1, fields, 1 + ndim), 0, -1)
    profile = Profile(flat, patches.centers, tuple(halves)).with_linear(flat)
    response = steady_response(runner, grid, trials.t, profile, patches, trials.settle)
    response = response.reshape(fields, 1 + ndim, count, blocks, -1, 3).mean(axis=4)

    flux, source = bench.rounding / min(grid.dx), bench.rounding / min(grid.dx) ** 2
    axes = range(1, 1 + ndim)
    described = [
        *((Row("odd flux", DIFFUSION, True, flux), a, _ODD) for a in axes),
        *((Row("drift", DRIFT, True, flux), a, _LEVEL) for a in axes),
        (Row("source", SOURCE, True, source), 0, _LEVEL),
        *((Row("even flux", DRIFT, False, flux), a, _EVEN) for a in axes),
        (Row("odd source", SOURCE, False, source), 0, _ODD),
        (Row("even source", SOURCE, False, source), 0, _EVEN),
    ]
    weights = np.array([np.outer(np.eye(1 + ndim)[a], part) for _, a, part in described])
    u = np.broadcast_to(trials.level[:, None, :, None], (count, blocks, fields, 3))
    slope = (trials.jump / halves)[:, None, :, :, None] * _SIGNS
    return Balances(
        np.einsum("rip,fitbp->tbfr", weights, response),
        u,
        np.repeat(slope, blocks, axis=1),
        np.full(count, float(trials.replicas)),
        weights,
        tuple(row for row, *_ in described),
    )


def half_widths(bench: Bench, wide: bool = False) -> Array:
    """From a patch's centre to its outermost points, along each axis."""
    return np.array([x[-1] for x in bench.sized(wide)[1].offsets])
