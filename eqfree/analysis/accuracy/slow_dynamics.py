"""Measurements of a scheme's slow manifold, made on the scheme itself, with no algebra."""

import warnings
from typing import Any

import numpy as np

from eqfree.analysis.spectra.bloch import Bloch, angles, first_patch
from eqfree.coupling.kinds import ElementCoupling
from eqfree.errors import SimulationWarning
from eqfree.results import Run
from eqfree.scheme import PatchScheme, variant
from eqfree.validation import Array, Complex

_NODES = 32  # on the circle |γ| = 1, for Cauchy's integral
_WEAK = 0.002  # γ: the neglected terms are smaller by γ², and rounding is magnified by 1/γ²
_PASSES = 100


def noise_decay_rate(scheme: PatchScheme, smooth: Array, gap: float) -> float:
    """How fast microscale noise leaves a run, from 8 to 11 times 1/`gap` after the start."""
    noise = 0.1 * np.random.default_rng(0).standard_normal(smooth.shape)
    times = np.arange(8, 15) / gap
    noisy, clean = (_run(scheme, u, times).micro for u in (smooth + noise, smooth))
    # Part of the noise lands on the slow manifold, and stays. Differences in time remove it.
    fast = np.diff(noisy - clean, 3, axis=0)
    sizes = np.linalg.norm(fast.reshape(len(fast), -1), axis=1)
    return float(-np.polyfit(times[: len(sizes)], np.log(sizes), 1)[0])


def eigenvalue_series(scheme: PatchScheme, wave: int) -> Complex:
    """The coefficients of 1, γ, γ², … in a long wave's slow eigenvalue on 1D elements.

    The Bloch matrix is linear in γ, so two of them give Cauchy's integral around |γ| = 1.
    """
    patch, theta = first_patch(scheme, 0), angles(scheme.grid, wave)
    apart, joined = (
        Bloch(variant(scheme, coupling=ElementCoupling(gamma)), patch).matrices(theta)[0]
        for gamma in (0, 1)
    )
    circle = np.exp(2j * np.pi * np.arange(_NODES) / _NODES)
    values = np.linalg.eigvals(apart + circle[:, None, None] * (joined - apart))
    slow = values[np.arange(_NODES), np.abs(values).argmin(axis=1)]
    return np.asarray(np.fft.fft(slow) / _NODES, complex)


def rate_series(scheme: PatchScheme, centres: Array) -> Array:
    """The coefficients of 1, γ and γ² in dU/dt on elements, where U is `centres`."""
    minus, zero, plus = (
        _slow_rate(variant(scheme, coupling=ElementCoupling(gamma)), centres)
        for gamma in (-_WEAK, 0, _WEAK)
    )
    return np.array([zero, (plus - minus) / (2 * _WEAK), (plus - 2 * zero + minus) / 2 / _WEAK**2])


def _slow_rate(scheme: PatchScheme, centres: Array) -> Array:
    """dU/dt at the end of the run that outlasts the fast modes, and ends with these centres."""
    grid = scheme.grid
    inner = tuple(points - 2 for points in grid.points)
    duration = np.array([3 * max(grid.spacing) ** 2])  # fast modes fall by exp(−24) or more
    start = centres + np.zeros((1, *grid.shape))
    for _ in range(_PASSES):
        run = _run(scheme, start, duration)
        miss = centres - run.macro[-1, 0]
        if np.abs(miss).max() < 1e-13:
            rate = scheme.rhs(0, scheme.initial_state(run.micro[-1]))
            return np.array(rate.reshape(*inner, *grid.patches)[tuple(n // 2 for n in inner)])
        start = start + miss
    raise ArithmeticError(
        f"No run ends at the given centre values: the last missed by {np.abs(miss).max():.1e}. "
        "Use more elements."
    )


def _run(scheme: PatchScheme, initial: Any, times: Array) -> Run:
    """Fixed steps, because adaptive ones would keep stirring up the fast modes."""
    dt = 0.25 / sum(dx**-2 for dx in scheme.grid.dx)  # half of forward Euler's limit
    with warnings.catch_warnings():  # these states are rough on purpose
        warnings.filterwarnings("ignore", "The patches do not resolve", SimulationWarning)
        return scheme.simulate(
            initial, times[-1], save_at=times, method="rk4", dt=dt, progress=False
        )
