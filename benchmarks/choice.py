"""The default method against the best named one, on many kinds of problem."""

import contextlib
import signal
import time
import warnings

import numpy as np
from problem import initial, make_scheme
from timing import duration, note, table

import eqfree as ef
from microsims import LatticePDE

TAU = 2 * np.pi
NAMED = ["BDF", "Radau", "projective4", "projective2", "chebyshev", "rk4", "rk45"]
ROUGH = np.exp(np.random.default_rng(0).normal(size=(5, 5)))


class Fisher(ef.RateSimulator):
    def rate(self, t, u, patches):
        left, mid, right = u[:, :-2], u[:, 1:-1], u[:, 2:]
        return (right - 2 * mid + left) / patches.dx[0] ** 2 + 3 * mid * (1 - mid)


def line(equations, parameters=None, patches=32, points=7, ratio=0.02, length=TAU, order=4):
    grid = ef.PatchGrid((0, length), patches, points, ratio=ratio)
    return ef.PatchScheme(LatticePDE(equations, parameters), grid, ef.EdgeCoupling(order))


def burgers():
    grid = ef.PatchGrid((0, 1), 32, 7, ratio=0.05, periodic=False)
    pde = LatticePDE("0.05*laplace(u) - u*d_dx(u)")
    return ef.PatchScheme(pde, grid, boundary=ef.Dirichlet(0)), "sin(pi*x)", 1


def waves():
    scheme = line({"u": "v", "v": "laplace(u)"})
    return scheme, {"u": "exp(sin(x))", "v": 0}, 6


def damped_waves():
    scheme = line({"u": "v", "v": "laplace(u) + 0.02*laplace(v)"})
    return scheme, {"u": "exp(sin(x))", "v": 0}, 6


def rough_diffusion():
    grid = ef.PatchGrid([(0, TAU)] * 2, 16, 7, ratio=0.05)
    pde = LatticePDE("divergence(a*gradient(u))", {"a": ef.Medium(ROUGH)})
    return ef.PatchScheme(pde, grid, ef.EdgeCoupling(), threads=1), initial, 1


def landau_lifshitz(ratio=0.03):
    """m_t = −m × h − α m × (m × h), with the field h = ∇·(a ∇m)."""
    h = {m: f"divergence(a*gradient({m}))" for m in "uvw"}
    along = " + ".join(f"{m}*{h[m]}" for m in "uvw")
    equations = {
        p: f"{r}*{h[q]} - {q}*{h[r]} + alpha*({h[p]}*(u^2 + v^2 + w^2) - {p}*({along}))"
        for p, q, r in ("uvw", "vwu", "wuv")
    }
    scheme = line(equations, {"a": ef.Medium(ROUGH[0]), "alpha": 0.1}, 16, ratio=ratio)
    return scheme, {"u": "0.6*cos(x)", "v": "0.6*sin(x)", "w": 0.8}, 1


def quiet_landau_lifshitz():
    """The patches are so small that their fast waves are within the tolerance."""
    start = {"u": "cos(x)*cos(sin(x))", "v": "sin(x)*cos(sin(x))", "w": "sin(sin(x))"}
    return landau_lifshitz(2e-6)[0], start, 7e-10


def cahn_hilliard():
    grid = ef.PatchGrid([(0, TAU)] * 2, 16, 7, ratio=0.2)
    pde = LatticePDE("laplace(u^3 - u - 0.5*laplace(u))")
    return ef.PatchScheme(pde, grid, threads=1), initial, 1


def kuramoto_sivashinsky():
    equation = "-laplace(u + laplace(u)) - u*d_dx(u)"
    scheme = line(equation, None, 64, 8, 0.2, 22, order=6)
    return scheme, "cos(pi*x/11)*(1 + sin(pi*x/11))", 20


def complex_ginzburg_landau():
    scheme = line("u + (1 + 2j)*laplace(u) - (1 - 0.8j)*abs(u)^2*u", length=8 * TAU, points=5)
    return scheme, "0.1*exp(0.25j*x) + 0.05*cos(x/8)", 12


def stiff_reaction():
    equations = {"u": "laplace(u) + 1e5*(v - u^2)", "v": "0.1*laplace(v) - 1e5*(v - u^2)"}
    return line(equations, ratio=0.1), {"u": "1 + 0.7*sin(x)", "v": 1}, 2


def numpy_rate():
    grid = ef.PatchGrid((0, TAU), 32, 7, ratio=0.02)
    return ef.PatchScheme(Fisher(), grid), "0.2 + 0.15*sin(x)", 2


def taylor_dispersion():
    pde = LatticePDE("laplace(u) - 30*(6*y*(1 - y) - 1)*d_dx(u)")
    layout = {"dx": (0.05, 1 / 24), "periodic": (True, False), "wall_offset": 0.5}
    grid = ef.PatchGrid([(0, 600), (0, 1)], (24, 1), (4, 26), **layout)
    scheme = ef.PatchScheme(pde, grid, ef.EdgeCoupling("spectral"), boundary=ef.Neumann(0))
    return scheme, "exp(-((x - 300)/50)^2)", 500


PROBLEMS = {
    "Ginzburg–Landau, 2D, r = 0.001": lambda: (make_scheme(32, 7, ratio=0.001), initial, 1),
    "Ginzburg–Landau, 2D, r = 0.4": lambda: (make_scheme(32, 7, ratio=0.4), initial, 1),
    "Burgers, with walls": burgers,
    "Waves": waves,
    "Damped waves": damped_waves,
    "Rough diffusion, 2D": rough_diffusion,
    "Landau–Lifshitz, rough": landau_lifshitz,
    "The same, with no fast waves": quiet_landau_lifshitz,
    "Cahn–Hilliard, 2D": cahn_hilliard,
    "Kuramoto–Sivashinsky": kuramoto_sivashinsky,
    "Complex Ginzburg–Landau": complex_ginzburg_landau,
    "Stiff reaction": stiff_reaction,
    "A NumPy rate": numpy_rate,
    "Taylor dispersion": taylor_dispersion,
}


@contextlib.contextmanager
def deadline(seconds):
    """Raise TimeoutError after this much CPU time."""

    def late(*_):
        raise TimeoutError

    signal.signal(signal.SIGPROF, late)
    signal.setitimer(signal.ITIMER_PROF, min(seconds, 1e6), 0.1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def attempt(problem, limit=np.inf, **options):
    """A run and its CPU time; or None and infinity, if it is refused or takes too long."""
    scheme, start, t_end = problem
    began = time.process_time()
    try:
        with warnings.catch_warnings(), deadline(limit):
            warnings.simplefilter("ignore", ef.SimulationWarning)
            run = scheme.simulate(start, t_end, progress=False, **options)
    except (TimeoutError, ValueError, ef.SimulationError):
        return None, np.inf
    return run, time.process_time() - began


def error(run, reference):
    return np.abs(run.micro[-1] - reference.micro[-1]).max() / np.abs(reference.micro).max()


def quickest(problem, limit=np.inf, **options):
    first = attempt(problem, limit, **options)
    again = [attempt(problem, limit, **options) for _ in range(2 * (first[1] < 0.3))]
    return min([first, *again], key=lambda found: found[1])


def row(name):
    problem = PROBLEMS[name]()
    attempt(problem)  # compiles
    run, seconds = quickest(problem)
    best, least, method = None, np.inf, ""
    for named in NAMED:
        found, taken = quickest(problem, 1.5 * min(least, 2 * seconds), method=named)
        if taken < least:
            best, least, method = found, taken, named
    reference, _ = attempt(problem, rtol=1e-8)
    ours = run.stats["method"], duration(seconds), f"{error(run, reference):.0e}"
    if best is None:
        return name, *ours, "none", f"> {duration(3 * seconds)}", "", "< 0.33×"
    theirs = method, duration(least), f"{error(best, reference):.0e}"
    return name, *ours, *theirs, f"{seconds / least:.2f}×"


def report(options):
    header = ["Problem", '`"auto"`', "Time", "Error", "Best named", "Time", "Error", "Ratio"]
    table("The default method against the best named one", header, map(row, PROBLEMS))
    note(
        "Times are CPU times, at the default tolerance. The error is the largest difference from a "
        "run at `rtol=1e-8`, over the largest value."
    )
