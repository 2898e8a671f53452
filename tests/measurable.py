"""Simulators whose macroscale equations are known, or known not to exist."""

import numpy as np

import eqfree as ef

GRID = ef.PatchGrid((0, 1600), patches=16, points=7, dx=1.0)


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
        (u, v, _), total = state, 0
        u[[0, -1]], kicks = edges.values[0, [0, -1]], np.zeros(self.substeps)
        if self.noise:
            shape = (self.substeps, len(u) - 1)
            kicks = np.stack([rng.normal(0, self.noise, shape) for rng in patches.rng], axis=-1)
        for kick in kicks:
            here, hidden = (u[1:] + u[:-1]) / 2, (v[1:] + v[:-1]) / 2
            flux = self.law(here, u[1:] - u[:-1], hidden, patches.centers[0]) + kick
            u[1:-1] -= 0.25 * (flux[1:] - flux[:-1])
            total += flux
            if self.lag < np.inf:
                gain = 0.25 * (u - v) / self.lag
                u, v = u - gain * self.traps, v + gain
        return u, v, total.mean(axis=0) / self.substeps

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
