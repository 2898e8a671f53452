"""Measured equations against exact answers, and against py-pde on the full lattice."""

import warnings

import numba
import numpy as np
from against_full_domain import full_lattice, macroscale, try_out
from problem import initial, make_scheme
from timing import best, duration, note, table, timed

import eqfree as ef
from microsims import LatticeGas, MonteCarlo

STRIP, SWEEPS = 4, 400


@numba.njit(inline="always")
def draw(state, count):
    """The generator's next state, and a whole number below `count`."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, np.int64((state >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))


@numba.njit
def hop(counts, targets, state):
    """An occupied site emits a particle each way at rate 1. The mean counts, and the mean flux."""
    sites, net, total = len(counts), 0, np.zeros(len(counts))
    for _ in range(SWEEPS):
        for first in 0, sites - STRIP:  # a crude reservoir: add or remove until the total is right
            state, luck = draw(state, 2**20)
            short = luck / 2**20
            for site in range(first, first + STRIP):
                short += targets[site] - counts[site]
            while not 0 <= short < 1:
                state, site = draw(state, STRIP)
                change = 1 if short >= 1 else -np.int64(counts[first + site] > 0)
                counts[first + site] += change
                short -= change
        for _ in range(2 * sites):
            state, pick = draw(state, 2 * sites)
            site, way = pick >> 1, 2 * (pick & 1) - 1
            if 0 <= site + way < sites:
                moved = np.int64(counts[site] > 0)
                counts[site] -= moved
                counts[site + way] += moved
                net += moved * way * (STRIP <= min(site, site + way) < sites - STRIP - 1)
        total += counts
    return total / SWEEPS, net / (sites - 2 * STRIP - 1) / SWEEPS


class ZeroRange(ef.PerPatchSimulator):
    halo, default_coupling = STRIP, ef.FluxCoupling()

    def time_step(self, patch):
        return SWEEPS

    def lift(self, u, patch):
        return np.floor(u[0] + patch.rng.random(u.shape[1])).astype(np.int64), u[0], 0

    def advance(self, state, edges, t, dt, patch):
        return state[0], *hop(state[0], edges.values[0], np.uint64(patch.rng.integers(2**63)))

    def restrict(self, state, patch):
        return state[1][None]

    def flux(self, state, patch):
        return [[state[2]]]


def repelling(u):
    s = np.sqrt(1 - 4 * u * (1 - u) * (1 - np.exp(-1)))
    return 4 * (1 - u) / (s * (1 + s) * (s + 1 - 2 * u))


def line(simulator, points, dx=1.0):
    return ef.PatchScheme(simulator, ef.PatchGrid((0, 1e4 * dx), 16, points, dx=dx))


# The scheme, the span, the function that is compared, and its exact value
CASES = {
    "Zero-range process": (
        line(ZeroRange(), 32),
        (0.4, 2.2),
        "diffusivity",
        lambda u: (1 + u) ** -2,
    ),
    "Lattice gas": (line(LatticeGas(step=20), 30), (0.1, 0.9), "diffusivity", np.ones_like),
    "Lattice gas, repelling": (
        line(LatticeGas(interaction=1, step=10), 30),
        (0.1, 0.9),
        "diffusivity",
        repelling,
    ),
    "Lattice gas, biased": (
        line(LatticeGas(bias=0.02, step=20), 30),
        (0.1, 0.9),
        "drift",
        lambda u: 0.04 * u * (1 - u),
    ),
    "Monte Carlo, α = 1": (
        line(MonteCarlo(1000, 1), 7, 0.05),
        (0, 1.5),
        "source",
        lambda u: u - u**3,
    ),
}


def accuracy(name):
    scheme, span, function, exact = CASES[name]
    found, seconds = timed(ef.effective_equation, scheme, span, rtol=0.02, seed=1)
    value, error = getattr(found, function)(u := np.linspace(*span, 25))
    scale = exact(u) if function == "diffusivity" else np.abs(exact(u)).max()
    wrong = np.abs(value - exact(u))
    shares = (f"{(a / scale).max():.1%}" for a in (error, wrong))
    return name, function, duration(seconds), *shares, f"{(wrong / error).max():.1f}"


def coverage(name):
    (scheme, span, function, exact), covered, alarms = CASES[name], [], 0
    for seed in range(100):
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            found = ef.effective_equation(scheme, span, rtol=0.15, seed=seed)
        value, error = getattr(found, function)(u := np.linspace(*span, 7))
        covered.append(np.abs(value - exact(u)) < 1.96 * error)
        alarms += bool(given)
    each = np.mean(covered, axis=0)
    return name, f"{each.mean():.0%}", f"{each.min():.0%} to {each.max():.0%}", alarms


def against_py_pde(ratio):
    scheme = make_scheme(32, 7, ratio=ratio)
    field = full_lattice(scheme.grid)
    theirs = min(try_out("Euler", field, scheme.grid.dx[0] ** 2 / 4)[1] for _ in range(2))

    def measure():
        return ef.effective_equation(scheme, (-1, 1))

    def both():
        return measure().simulate(initial, 1, rtol=1e-4)

    alone, ours = best(measure, both, seconds=3)
    error = np.abs(both().macro[-1, 0] - macroscale(scheme.grid, 1, 200)).max()
    times = map(duration, (theirs, alone, ours))
    return f"{len(field.data)}²", *times, f"{theirs / ours:,.0f}×", f"{error:.0e}"


def report(options):
    header = ["Simulator", "Function", "Time", "Largest standard error", "Largest error"]
    table("Random simulators at rtol=0.02", [*header, "In standard errors"], map(accuracy, CASES))
    note("Errors are shares of D, or of the largest drift or source, at 25 values in the span.")
    header = ["Simulator", "Covered", "At each of 7 values", "Fits with a warning"]
    table("The 95 % bands of 100 fits at rtol=0.15", header, map(coverage, list(CASES)[1:]))
    header = ["Full lattice", "py-pde", "Measuring", "Measuring and solving", "Faster by", "Error"]
    table("2D Ginzburg–Landau to t = 1", header, map(against_py_pde, (0.1, 0.05)))
    note(
        "py-pde takes Euler steps at their limit, and its time is scaled from 60 of them. The "
        "error is against the PDE in Fourier modes. Compilation is left out."
    )
