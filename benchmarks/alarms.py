"""How often a run's own warnings are right, on random problems in 1D, and what they cost."""

import warnings

import numpy as np
from problem import initial, make_scheme
from scipy import sparse
from scipy.integrate import solve_ivp
from timing import best, note, table

import eqfree as ef
from eqfree.solvers.output import Output
from microsims import LatticePDE

TEXT = (
    "divergence(D*(1 + k*tanh(sin(x + 1)/w))*gradient(u)) - c*u*d_dx(u) + a*u*(1 - u)*(u - b)"
    " + s*exp((cos(x - 2) - 1)/w^2)"
)
PROBLEMS, STEPS = 200, 480  # the second is the number of steps of dx across the domain
DX = 2 * np.pi / STEPS


def draw(rng, smooth):
    """Parameters, patches, order, whether it is periodic, an initial state and an end."""
    patches, order = int(rng.choice([12, 16, 24, 32])), int(rng.choice([2, 4, 6]))
    spacing, on = 2 * np.pi / patches, rng.random(5) < 0.4
    width = spacing * (rng.uniform(2, 5) if smooth else 10 ** rng.uniform(-0.9, 0))
    diffusivity, phase = 10 ** rng.uniform(-1.5, 0), rng.uniform(0, 2 * np.pi)
    parameters = {
        "D": diffusivity,
        "w": width,
        "b": rng.uniform(0.1, 0.4),
        "k": on[0] * rng.uniform(0.2, 0.9),
        "c": on[1] * 2 * diffusivity / width,  # so that a shock is about that wide
        "a": on[2] * 2 * diffusivity / width**2,  # and a front
        "s": on[3] * diffusivity / width,
    }
    edge = width if on[4] or not on.any() else 2.0

    def start(x):
        return 0.5 + 0.5 * np.tanh((np.sin(x + phase) - 0.3) / edge)

    return (
        parameters,
        patches,
        order,
        rng.random() < 0.6,
        start,
        10 ** rng.uniform(-1, 0.3) / diffusivity,
    )


def reference(p, periodic, start, t_end):
    """The full lattice, in plain NumPy, at nine times. Its walls are as in `trial`."""
    x = DX * np.arange(STEPS)
    bonds = p["D"] * (1 + p["k"] * np.tanh(np.sin(np.append(x, 2 * np.pi) - DX / 2 + 1) / p["w"]))
    source = p["s"] * np.exp((np.cos(x - 2) - 1) / p["w"] ** 2)

    def rate(t, u):
        v = np.concatenate([u[-1:], u, u[:1] if periodic else (4 * u[-1:] - u[-2]) / 3])
        du = np.diff(bonds * np.diff(v)) / DX**2 - p["c"] * u * (v[2:] - v[:-2]) / (2 * DX)
        du += p["a"] * u * (1 - u) * (u - p["b"]) + source
        du[0] *= periodic
        return du

    pattern = sum(sparse.eye_array(STEPS, k=k) for k in (1 - STEPS, -1, 0, 1, STEPS - 1))
    options = {"jac_sparsity": pattern, "rtol": 1e-4, "t_eval": np.linspace(0, t_end, 9)}
    return x, solve_ivp(rate, (0, t_end), start(x), "BDF", **options).y


def trial(parameters, patches, order, periodic, start, t_end):
    """The warnings, and the last error over the solution's range, or a tenth of that in the run."""
    walls = None if periodic else {"x-": ef.Dirichlet(float(start(0))), "x+": ef.Neumann(0)}
    grid = ef.PatchGrid([(0, 2 * np.pi)], patches, 5, dx=DX, periodic=periodic)
    simulator, coupling = LatticePDE(TEXT, parameters), ef.MidlineCoupling(order)
    scheme = ef.PatchScheme(simulator, grid, coupling, boundary=walls)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            run = scheme.simulate(start, t_end, rtol=1e-3, progress=False)
        except ef.SimulationError:
            return np.inf, ["a blow-up"]
    x, u = reference(parameters, periodic, start, t_end)
    error = np.abs(run.macro[-1, 0] - np.interp(grid.centers[0], x, u[:, -1])).max()
    return error / max(np.ptp(u[:, -1]), np.ptp(u) / 10), [str(w.message) for w in caught]


def sweep(smooth):
    rng = np.random.default_rng(4 + smooth)
    return [trial(*draw(rng, smooth)) for _ in range(PROBLEMS)]


def rows():
    for name, smooth in ("Smooth", True), ("Thinner than the spacing", False):
        found = sweep(smooth)
        for label, low, high in (
            ("under 1 %", 0, 0.01),
            ("1 to 10 %", 0.01, 0.1),
            ("over 10 %", 0.1, np.inf),
        ):
            warned = [bool(messages) for error, messages in found if low < error <= high]
            yield name, label, len(warned), sum(warned)


def overhead():
    scheme, watched = make_scheme(32, 7), Output.loop

    def run(loop):
        Output.loop = loop
        scheme.simulate(initial, 1.0, progress=False)

    with_them, without = best(
        lambda: run(watched), lambda: run(lambda *a: watched(*a[:3])), seconds=20
    )
    Output.loop = watched
    return with_them / without - 1


def report(options):
    table("Warnings, on random problems", ["Features", "Error", "Problems", "Warned of"], rows())
    note(f"Watching adds {overhead():.1%} to a run on 32×7.")
