"""The equilibrium of a lattice gas: what a reservoir needs in order to hold a coverage.

Energies are in units of kT, and `interaction` is that of two neighbouring particles.
"""

import functools
import math

import numpy as np

from microsims.checks import Array

CRITICAL_INTERACTION = 2 * math.log(1 + math.sqrt(2))  # Onsager's, for the square lattice
_LEAST = 1e-9  # of particles or of holes, which keeps the logarithms finite
_CIRCUMFERENCE = 10  # even, so that a chequerboard fits


def reservoir(u: Array, interaction: float, ndim: int) -> tuple[Array, Array]:
    """The chemical potential at the coverage u, and the cavity field of one absent neighbour."""
    u = np.clip(u, _LEAST, 1 - _LEAST)
    potential, cavity = _quasi_chemical(u, interaction, 2 * ndim)
    if ndim == 2 and interaction:
        potential += np.interp(u, *_square_lattice_correction(interaction))
    return potential, cavity


def _quasi_chemical(u: Array, interaction: float, neighbours: int) -> tuple[Array, Array]:
    """The same two in the Bethe approximation, which is exact on a chain."""
    root = np.sqrt(1 + 4 * u * (1 - u) * math.expm1(-interaction))
    holes = root + (1 - 2 * u)  # in proportion to the chance that a hole's neighbour is a hole
    cavity = np.log(holes / (2 * (1 - u)))
    return np.log(2 * u / holes) - (neighbours - 1) * cavity, cavity


@functools.lru_cache(maxsize=32)
def _square_lattice_correction(interaction: float) -> tuple[Array, Array]:
    """Coverages from 0 to 1, and what the Bethe approximation's chemical potential lacks there.

    The coverages come from the transfer matrix of a cylinder, by power iteration. Swapping the
    particles and the holes gives those above a half.
    """
    half = _CIRCUMFERENCE // 2
    rings = (np.arange(4**half)[:, None] >> np.arange(2 * half)) & 1
    particles, pairs = rings.sum(axis=1), (rings * np.roll(rings, 1, axis=1)).sum(axis=1)
    # The coupling between two rings is the Kronecker square of that between two half rings.
    between = np.exp(-interaction * (rings[: 2**half] @ rings[: 2**half].T))
    below = np.linspace(0, 1, 49)[1:] ** (2 if interaction > 0 else 3)
    potentials = 2 * interaction - below[::-1] * (6 + 2 * max(interaction, 0))
    weights = np.exp(np.outer(potentials, particles) - interaction * pairs)
    weights = weights.reshape(-1, 2**half, 2**half)
    vectors = np.ones_like(weights)
    for _ in range(80):
        vectors = between @ (weights * vectors) @ between
        vectors /= vectors.max(axis=(1, 2), keepdims=True)
    chances = (weights * vectors**2).reshape(len(potentials), -1)
    u = (chances * particles).sum(axis=1) / chances.sum(axis=1) / _CIRCUMFERENCE
    lack = potentials - _quasi_chemical(u, interaction, 4)[0]
    return np.r_[0, u, 1 - u[::-1], 1], np.r_[0, lack, -lack[::-1], 0]
