"""Patches that follow a bistable front, against our own best run of the full lattice."""

import contextlib
import functools
import time
from unittest import mock

import numpy as np
from timing import best, duration, note, table, timed

import eqfree as ef
from eqfree.refinement.refining import Refining
from eqfree.refinement.runs import MovableRate
from eqfree.scheme.refined_runs import RefinedPlan
from microsims import LatticePDE

ERROR = 1e-3
RTOLS = 10 ** -np.arange(2, 7.1, 0.25)


class Problem:
    """u_t = ∇²u + αu(1 − u)(u − ¼) with dx = 1, from a stripe or a disc of this radius."""

    def __init__(self, ndim, sites, radius, alpha, t_end):
        self.ndim, self.sites, self.t_end = ndim, sites, t_end
        self.pde = LatticePDE("laplace(u) + alpha*u*(1 - u)*(u - 0.25)", {"alpha": alpha})
        distance = " + ".join(f"({x} - {sites / 2})^2" for x in "xy"[:ndim])
        self.start = f"0.5 + 0.5*tanh(({radius} - sqrt({distance}))*sqrt({alpha}/8))"

    def scheme(self, patches, width, shift=0.0):
        grid = ef.PatchGrid([(shift, self.sites + shift)] * self.ndim, patches, width + 2, dx=1)
        return ef.PatchScheme(self.pde, grid, ef.EdgeCoupling(4 if shift == 0 else 2))

    def full(self, width, **options):
        """Patches that touch, with their points on whole numbers."""
        scheme = self.scheme(self.sites // width, width, -0.5)
        return scheme.simulate(self.start, self.t_end, save_at=[self.t_end], **options)

    def refined(self, patches, width, **options):
        scheme = self.scheme(patches, width)
        return scheme.simulate(self.start, self.t_end, save_at=[self.t_end], **options)


def lattice(run):
    """All the sites of a run on the full lattice."""
    ndim = run.grid.ndim
    u = run.micro[-1, 0][(slice(1, -1),) * ndim]
    u = u.transpose(*np.ravel([(ndim + a, a) for a in range(ndim)]))
    return u.reshape(*np.multiply(u.shape[::2], u.shape[1::2]))


def error(run, reference):
    if "coverage" not in run.stats:
        return np.abs(lattice(run) - reference).max()
    return np.abs(run.at(*np.ix_(*map(np.arange, reference.shape)))[0] - reference).max()


@contextlib.contextmanager
def choosing():
    """The time that a refined run spends on anything but its steps: at first, and afterwards."""
    spent = np.zeros(2)

    def counted(kind, name, sign, part=1):
        real = getattr(kind, name)

        def method(*arguments, **options):
            began = time.perf_counter()
            try:
                return real(*arguments, **options)
            finally:
                spent[part] += sign * (time.perf_counter() - began)

        return mock.patch.object(kind, name, method)

    with (
        counted(RefinedPlan, "start", 1, 0),
        counted(Refining, "advance", 1),
        counted(MovableRate, "advance", -1),
    ):
        yield spent


def settings(small, patches, width):
    """The cheapest that meet the error, for each kind of run, on a small lattice."""
    reference = lattice(small.full(width, method="rk45", rtol=1e-9))

    def cheapest(run, candidates):
        met = []
        for ladder in candidates:
            runs = ((run(**options), options) for options in ladder)
            met += [next((r, o) for r, o in runs if error(r, reference) < 0.9 * ERROR)]
        return min(met, key=lambda pair: pair[0].stats["evaluations"])[1]

    methods = ([{"method": m, "rtol": r} for r in RTOLS] for m in ("chebyshev", "rk45"))
    full = cheapest(functools.partial(small.full, width), methods)
    ladders = (
        [{"refine": k * r, "rtol": r, "method": full["method"]} for r in RTOLS] for k in (1, 3, 10)
    )
    return full, cheapest(functools.partial(small.refined, patches, width), ladders)


def compare(name, problem, small, patches, width, widths):
    full, refined = settings(small, patches, width)
    brief = Problem(problem.ndim, problem.sites, 100, 0.1, problem.t_end / 100)
    tile = min(widths, key=lambda w: min(timed(brief.full, w, **full)[1] for _ in range(2)))
    reference = lattice(problem.full(tile, method="rk45", rtol=1e-6 if problem.ndim == 1 else 1e-5))
    while error(problem.refined(patches, width, **refined), reference) > ERROR:
        refined |= {name: refined[name] / 10**0.25 for name in ("refine", "rtol")}
    runs = {}

    def theirs():
        runs["full"] = problem.full(tile, **full)

    def ours():
        with choosing() as spent:
            runs["refined"], seconds = timed(problem.refined, patches, width, **refined)
        runs["share"] = np.minimum(runs.get("share", 1), spent / seconds)

    slow, quick = best(theirs, ours) if problem.ndim == 1 else (timed(theirs)[1], *best(ours))
    return [
        name,
        f"{duration(slow)}, {error(runs['full'], reference):.1e}",
        f"{duration(quick)}, {error(runs['refined'], reference):.1e}",
        f"{runs['refined'].stats['coverage']:.1%}",
        "{:.0%} + {:.0%}".format(*runs["share"]),
        f"{slow / quick:.0f}×",
    ]


def accuracy():
    for ndim, blocks, radius, alpha, t_end, tolerances in [
        (1, 4096, 1000, 0.05, 2000, (1e-3, 1e-4, 1e-5)),
        (2, 128, 48, 0.2, 150, (1e-3, 1e-4, 1e-5)),
        (2, 256, 96, 0.2, 150, (1e-3,)),
    ]:
        problem = Problem(ndim, 3 * blocks, radius, alpha, t_end)
        reference = lattice(problem.full(3, method="rk45", rtol=1e-9))
        for tolerance in tolerances:
            run = problem.refined(8, 3, refine=tolerance)
            size = f"{3 * blocks:,}{'²' * (ndim - 1)}"
            yield [
                size,
                f"{tolerance:.0e}",
                f"{error(run, reference):.1e}",
                f"{run.stats['coverage']:.1%}",
            ]


def line():
    problem, small = (Problem(1, 51 * n, 1000, 0.05, 20_000) for n in (2048, 256))
    return compare("1D, 104,448 sites", problem, small, 17, 3, (8, 16, 32, 64))


def square():
    problem, small = (Problem(2, 63 * n, 8 * n, 0.2, 150) for n in (64, 8))
    return compare("2D, 4,032² sites", problem, small, 21, 3, (8, 16))


def report(options):
    table("Refinement's error", ["Sites", "Tolerance", "Largest error", "Coverage"], accuracy())
    header = ["Front", "Full lattice, error", "Refined, error", "Coverage", "Choosing", "Faster by"]
    table("Refinement's speed", header, (case() for case in (line, square)))
    note("The full lattice has all the threads, and a refined run has one.")
