"""The 2D lattice gas on a whole periodic lattice, as a reference for the patches.

It is the model of `microsims.LatticeGas` with dx = 1, and shares no code with it. As a script, it
prints how a stripe of repelling particles spreads.
"""

import numba
import numpy as np


@numba.njit(inline="always")
def xorshift(state):
    """The xorshift64* generator: its next state, and two uniform numbers of 32 bits each."""
    state ^= state >> np.uint64(12)
    state ^= state << np.uint64(25)
    state ^= state >> np.uint64(27)
    bits = state * np.uint64(0x2545F4914F6CDD1D)
    return state, np.int64(bits >> np.uint64(32)) / 2**32, np.int64(np.uint32(bits)) / 2**32


@numba.njit(inline="always")
def neighbours(lattice, x, y):
    nx, ny = lattice.shape
    right, above = x + 1 - nx, y + 1 - ny  # negative indices wrap round
    return lattice[x - 1, y] + lattice[right, y] + lattice[x, y - 1] + lattice[x, above]


@numba.njit
def attempt(lattice, attempts, hop_share, hop, adsorb, desorb, state):
    """Pick a site, and try a swap with its neighbour along +x or +y, or else a reaction.

    `hop[direction, k]` and `desorb[k]` are the chances of success with k occupied neighbours. The
    directions are +x, −x, +y and −y.
    """
    nx, ny = lattice.shape
    for _ in range(attempts):
        state, across, along = xorshift(state)
        state, kind, chance = xorshift(state)
        x, y = int(across * nx), int(along * ny)
        if kind < hop_share:
            axis = int(2 * kind >= hop_share)
            x2, y2 = x + 1 - axis, y + axis
            x2, y2 = x2 * (x2 < nx), y2 * (y2 < ny)
            here, there = lattice[x, y], lattice[x2, y2]
            k = neighbours(lattice, x + there * (x2 - x), y + there * (y2 - y))
            if chance < hop[2 * axis + there, k] * (here ^ there):
                lattice[x, y], lattice[x2, y2] = there, here
        elif chance < (desorb[neighbours(lattice, x, y)] if lattice[x, y] else adsorb):
            lattice[x, y] ^= 1


def simulate(
    profile,
    times,
    *,
    rows,
    seed,
    interaction=0.0,
    bias=0.0,
    adsorption=0.0,
    desorption=0.0,
    rate=1.0,
):
    """The coverage averaged along y, of shape `(len(times), len(profile))`.

    Args:
        profile: The initial coverage at x = 0, 1, 2, …. Each column starts with that share of its
            sites filled, at random places, and rounded up or down without bias.
        times: When to report, in rising order from 0 or later.
        rows: The number of sites along y.
        seed: Fixes the run.
        interaction, bias, adsorption, desorption, rate: As in `microsims.LatticeGas`.
    """
    profile, intervals = np.asarray(profile, float), np.diff(times, prepend=0)
    if profile.ndim != 1 or not np.all((profile >= 0) & (profile <= 1)):
        raise ValueError("profile must hold one coverage from 0 to 1 for each column.")
    if np.any(intervals < 0):
        raise ValueError(f"times must rise from 0 or later, but are {times}.")
    rng = np.random.default_rng(seed)
    counts = np.floor(profile * rows + rng.random(len(profile)))
    lattice = rng.permuted(np.arange(rows) < counts[:, None], axis=1).astype(np.int8)

    arrhenius = np.exp(interaction * np.arange(5))
    hop = rate * np.outer([1 + bias, 1 - bias, 1, 1], arrhenius)
    fastest_hop = hop[:, :4].max()  # a particle with four neighbours has nowhere to go
    fastest_reaction = max(adsorption, desorption * arrhenius.max())
    per_site = 2 * fastest_hop + fastest_reaction
    scale = 1 / (fastest_reaction or 1)

    coverages = []
    for interval in intervals:
        attempt(
            lattice,
            rng.poisson(per_site * lattice.size * interval),
            2 * fastest_hop / per_site,
            hop / fastest_hop,
            adsorption * scale,
            desorption * arrhenius * scale,
            rng.integers(1, 2**64, dtype=np.uint64),
        )
        coverages.append(lattice.mean(axis=1))
    return np.array(coverages)


if __name__ == "__main__":
    stripe = np.where(abs(np.arange(128) - 63.5) < 32, 0.7, 0.1)
    spread = simulate(stripe, [0, 10, 40], rows=256, seed=1, interaction=1)
    print(spread.reshape(3, 16, 8).mean(axis=2).round(2))
