"""Simulators whose macroscale equations are known, or known not to exist."""

import functools

import numba
import numpy as np

import eqfree as ef

GRID = ef.PatchGrid((0, 1600), patches=16, points=7, dx=1.0)


@numba.njit(cache=True)
def _on_bonds(u, v, here, slope, hidden):
    for i in range(len(here)):
        for p in range(u.shape[1]):
            here[i, p], hidden[i, p] = (u[i + 1, p] + u[i, p]) / 2, (v[i + 1, p] + v[i, p]) / 2
            slope[i, p] = u[i + 1, p] - u[i, p]


@numba.njit(cache=True)
def _substep(u, v, flux, kicks, k, total, lag, traps):
    for i in range(len(flux)):
        for p in range(u.shape[1]):
            flux[i, p] += kicks[p, k, i]
            total[i, p] += flux[i, p]
            if i:
                u[i, p] -= 0.25 * (flux[i, p] - flux[i - 1, p])
    if lag < np.inf:
        for i in range(len(u)):
            for p in range(u.shape[1]):
                gain = 0.25 * (u[i, p] - v[i, p]) / lag
                u[i, p] -= gain * traps
                v[i, p] += gain


def _plain(law):
    def march(u, v, x, kicks, work, lag, traps):
        here, slope, hidden, total = work[0], work[1], work[2], work[3]
        for k in range(kicks.shape[1]):
            _on_bonds(u, v, here, slope, hidden)
            _substep(u, v, law(here, slope, hidden, x), kicks, k, total, lag, traps)

    return march


@functools.cache
def _compiled(law):
    """It pays only for a law that the tests take a million steps of."""
    return numba.njit(_plain(numba.njit(law)))


class Chain(ef.MicroSimulator):
    """Explicit steps of u_t = −J_x, with J = law(u, ∂u, v, x) and noise on each bond.

    The hidden v starts as `hidden(u)`, and follows u in the time `lag`. If it `traps`, it takes
    what it gains from u.
    """

    default_coupling = ef.FluxCoupling()

    def __init__(self, law, noise=0.0, lag=np.inf, hidden=np.copy, traps=False, substeps=8):
        self.law, self.noise, self.substeps = law, noise, substeps
        self.lag, self.hidden, self.traps = lag, hidden, traps

    def time_step(self, patches):
        return 0.25 * self.substeps

    def lift(self, u, patches):
        return u[0].copy(), self.hidden(u[0]), None

    def advance(self, state, edges, t, dt, patches):
        (u, v, _), x = state, patches.centers[0]
        u[0], u[-1] = edges.values[0, 0], edges.values[0, -1]
        kicks = np.zeros((u.shape[1], self.substeps, len(u) - 1))
        if self.noise:
            for rng, own in zip(patches.rng, kicks, strict=True):
                rng.standard_normal(out=own)
            kicks *= self.noise
        work = np.zeros((4, len(u) - 1, u.shape[1]))
        march = _compiled(self.law) if self.law is crowded else _plain(self.law)
        march(u, v, x, kicks, work, float(self.lag), float(self.traps))
        return u, v, work[3].sum(axis=0) / (len(u) - 1) / self.substeps

    def restrict(self, state, patches):
        return state[0][None]

    def flux(self, state, patches):
        return state[2][None, None]


class Silent(Chain):
    """The same with no flux to report, and so coupled at every step."""

    flux, default_coupling = None, ef.EdgeCoupling()

    def __init__(self, law, **options):
        super().__init__(law, substeps=1, **options)


def fick(u, slope, v, x):
    return -slope


def crowded(u, slope, v, x):
    return -slope / (1 + u)


def saturating(u, slope, v, x):
    return -0.04 * np.tanh(slope / 0.04)


def remembering(u, slope, v, x):
    return -slope * (1 + v) / 2


def graded(u, slope, v, x):
    return -slope * (0.8 + 0.3 * np.sin(x / 200))


class LongJumps(Chain):
    """Walkers, 300 to a unit of u, which jump k sites at the rate k^−2.3: they superdiffuse."""

    def __init__(self):
        super().__init__(None, substeps=1)

    def advance(self, state, edges, t, dt, patches):
        u, sites = state[0], np.arange(len(state[0]))
        u[[0, -1]], jumps = edges.values[0, [0, -1]], sites - sites[:, None]
        rates = 300 * dt * (jumps != 0) * np.maximum(abs(jumps), 1) ** -2.3
        pairs = zip(patches.rng, u.T.clip(0), strict=True)
        moved = np.array([rng.poisson(rates * own[:, None]) for rng, own in pairs]) / 300
        u += (moved.sum(axis=1) - moved.sum(axis=2)).T
        return u, None, (moved * jumps).sum(axis=(1, 2)) / (len(u) - 1) / dt


def measure(simulator, span=(0, 1), grid=GRID, **options):
    return ef.effective_equation(ef.PatchScheme(simulator, grid), span, **{"seed": 1} | options)
