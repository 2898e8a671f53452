"""Walkers hop on a lattice between two reservoirs, one event at a time, by Gillespie's method.

The same code runs in each patch and on the whole lattice. Both are right on average, and at equal
noise both take about as many events: patches save nothing here. The noise of a flux falls with the
number of hops that were counted, wherever they were. To gain, drive boxes harder than the solution
does, and measure the equation.
"""

import numba
import numpy as np

import eqfree as ef

T_END, DT = 0.05, 0.002


@numba.njit
def gillespie(counts, duration, rng):
    """Each walker hops each way at rate 1. The first and last counts are reservoirs, and stay.

    Returns the hops to the right less those to the left, and the number of events.
    """
    last, t, net, events = len(counts) - 1, 0.0, 0, 0
    total = 2 * counts.sum() - counts[0] - counts[last]
    while total > 0 and (t := t + rng.standard_exponential() / total) < duration:
        pick, bond = rng.random() * total, 0
        while bond < last - 1 and pick >= counts[bond] + counts[bond + 1]:
            pick -= counts[bond] + counts[bond + 1]
            bond += 1
        way = 1 if pick < counts[bond] else -1
        if bond > 0:
            counts[bond] -= way
            total -= 2 * way
        if bond < last - 1:
            counts[bond + 1] += way
            total += 2 * way
        net, events = net + way, events + 1
    return net, events


class Lattice:
    events = 0  # in all lattices so far

    def __init__(self, means, rng):
        self.counts, self.rng = np.floor(means + rng.random(len(means))), rng

    def run(self, duration, reservoirs):
        self.counts[[0, -1]] = reservoirs
        net, events = gillespie(self.counts, duration, self.rng)
        self.current = net / (len(self.counts) - 1) / duration  # along a bond, on average
        Lattice.events += events


class Walkers(ef.PerPatchSimulator):
    def __init__(self, per_site):
        self.per_site = per_site

    def time_step(self, patch):
        return DT

    def lift(self, u, patch):
        return Lattice(self.per_site * u[0], patch.rng)

    def advance(self, box, edges, t, dt, patch):
        box.run(dt / patch.dx[0] ** 2, self.per_site * edges.values[0, [0, -1]].clip(0))
        return box

    def restrict(self, box, patch):
        return box.counts[None] / self.per_site

    def flux(self, box, patch):
        return [[box.current / self.per_site / patch.dx[0]]]


def initial(x):
    return 1 + np.sin(np.pi * x)


def amplitude(x, u):
    """Of sin πx, by least squares."""
    return (u - 1) @ np.sin(np.pi * x) / np.square(np.sin(np.pi * x)).sum()


def on_patches(sites, per_site, patches, seed):
    """The amplitude at the end, and the number of events."""
    grid = ef.PatchGrid((0, 1), patches, points=5, dx=1 / sites, periodic=False)
    before = Lattice.events
    scheme = ef.PatchScheme(Walkers(per_site), grid, ef.FluxCoupling(), boundary=ef.Dirichlet(1))
    run = scheme.simulate(initial, T_END, seed=seed, progress=False)
    return amplitude(grid.centers[0], run.macro[-1, 0]), Lattice.events - before


def on_full_domain(sites, per_site, seed):
    x, before = np.linspace(0, 1, sites + 1), Lattice.events
    lattice = Lattice(per_site * initial(x), np.random.default_rng(seed))
    lattice.run(T_END * sites**2, per_site)
    return amplitude(x, lattice.counts / per_site), Lattice.events - before


def main(sites=60, per_site=5, patches=7, runs=200):
    """The patches share as many walkers as the full lattice has, with `per_site` at u = 1."""
    crowded = per_site * sites / (4 * patches)
    results = {
        "Patches": np.array([on_patches(sites, crowded, patches, seed) for seed in range(runs)]),
        "Full domain": np.array([on_full_domain(sites, per_site, seed) for seed in range(runs)]),
    }
    costs = []
    for name, (amplitudes, events) in ((name, rows.T) for name, rows in results.items()):
        noise = amplitudes.std(ddof=1)
        costs.append(events.mean() * noise**2)  # the variance falls as one over the events
        print(
            f"{name}: amplitude {amplitudes.mean():.3f} ± {noise / runs**0.5:.3f}; "
            f"one run has noise {noise:.3f}, and takes {events.mean():,.0f} events"
        )
    ratio = costs[0] / costs[1]
    print(f"Exact: amplitude {np.exp(-(np.pi**2) * T_END):.3f}")
    print(
        f"At equal noise, patches take {ratio:.2f} ± {2 * ratio / runs**0.5:.2f} times "
        "the full domain's events"
    )
    return results["Patches"][:, 0], results["Full domain"][:, 0], ratio


if __name__ == "__main__":
    main()
