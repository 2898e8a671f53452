"""Boxes and cells that report a flux, for several test modules. None uses the code under test."""

import numpy as np
from scipy.linalg.lapack import dgtsv

import eqfree as ef


class Rod(ef.PerPatchSimulator):
    """u_t = (u + k u²/2)_xx + reaction(u), by one implicit step with frozen Dirichlet data."""

    def __init__(self, steps=730, k=1.0, reaction=None):
        self.steps, self.k, self.reaction = steps, k, reaction
        if reaction:
            self.source = lambda u, patch: [reaction(u[1:-1]).mean()]

    def time_step(self, patch):
        return self.steps * patch.dx[0] ** 2

    def lift(self, u, patch):
        return u[0]

    def advance(self, old, edges, t, dt, patch):
        u, c = edges.values[0], self.steps
        for _ in range(4):
            d = c * (1 + self.k * u[1:-1])
            potential = u + self.k * u**2 / 2
            slopes = potential[1:] - potential[:-1]
            left = u[1:-1] - old[1:-1] - c * (slopes[1:] - slopes[:-1])
            left -= dt * self.reaction(u[1:-1]) if self.reaction else 0
            u[1:-1] -= (
                dgtsv(-d[:-1], 1 + 2 * d, -d[1:], left)[3] if len(d) > 1 else left / (1 + 2 * d)
            )
        return u

    def restrict(self, u, patch):
        return u[None]

    def flux(self, u, patch):
        return [[-np.diff(u + self.k * u**2 / 2).mean() / patch.dx[0]]]


class Cell(ef.CellSimulator):
    """J = −D(t, u, x) ∇u + drift u, where D is a number or a matrix."""

    calls = 0

    def __init__(self, diffusivity=1.0, reaction=None, drift=0.0, fields=("u",)):
        self.diffusivity, self.reaction, self.drift = diffusivity, reaction, drift
        self.fields = fields

    def flux(self, t, u, gradient, patches):
        Cell.calls += 1
        d = self.diffusivity
        d = d(t, u[:, None], *patches.centers) if callable(d) else d
        down = np.einsum("ab,fbp->fap", d, gradient) if np.ndim(d) == 2 else d * gradient
        return self.drift * u[:, None] - down

    def source(self, t, u, gradient, patches):
        return 0 * u + (self.reaction(t, u, *patches.centers) if self.reaction else 0)


class Dice(ef.PerPatchSimulator):
    """It reports nothing but noise."""

    def time_step(self, patch):
        return 0.01

    def lift(self, u, patch):
        return np.zeros((1, len(patch.dx)))

    def advance(self, state, edges, t, dt, patch):
        return patch.rng.normal(size=state.shape)

    def restrict(self, state, patch):
        return np.zeros((1, *patch.points))

    def flux(self, state, patch):
        return state


class Brownian(ef.ParticleSimulator):
    def __init__(self, mass, courant=0.05, drift=0.0):
        self.mass, self.courant, self.drift = mass, courant, drift

    def time_step(self, patch):
        return self.courant * patch.dx[0] ** 2

    def move(self, particles, t, dt, patch):
        return particles + patch.rng.normal(self.drift * dt, (2 * dt) ** 0.5, particles.shape)
