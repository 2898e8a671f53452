"""A whole run against py-pde on the full lattice, and against solving the known PDE directly."""

from functools import partial

import numpy as np
import pde
from problem import ALPHA, COUPLINGS, initial, make_scheme
from timing import best, duration, note, table, timed

PATCHES = 32
TRIAL_STEPS = 60

# Each solver's class, its options, and its (first) step as a share of Euler's limit, dx²/4.
# The implicit solvers iterate to a fixed point, which needs steps as short as these.
CANDIDATES = {
    "Euler": (pde.EulerSolver, {}, 0.99),
    "adaptive Euler": (pde.EulerSolver, {"adaptive": True}, 0.99),
    "Runge–Kutta": (pde.RungeKuttaSolver, {}, 1.38),
    "Adams–Bashforth": (pde.AdamsBashforthSolver, {}, 0.49),
    "SciPy's RK45": (pde.ScipySolver, {}, 0.99),
}


def full_lattice(grid):
    """The initial field on every site, with sites at the patches' centres."""
    dx = grid.dx[0]
    sites = round(2 * np.pi / dx)
    lattice = pde.CartesianGrid([(-dx / 2, 2 * np.pi - dx / 2)] * 2, sites, periodic=True)
    return pde.ScalarField(lattice, initial(*np.ix_(*lattice.axes_coords)))


def try_out(name, field, limit):
    """A solver's compiled stepper, and its time per unit of t on a short interval."""
    solver, settings, share = CANDIDATES[name]
    equation = pde.AllenCahnPDE(interface_width=1 / ALPHA, mobility=ALPHA)
    field = field.copy()
    stepper = solver(equation, backend="numba", **settings).make_stepper(field, dt=share * limit)
    # This compiles, and lets an adaptive step settle at its limit of stability.
    start = stepper(field, 0.0, TRIAL_STEPS * limit)
    end, seconds = timed(stepper, field, start, start + TRIAL_STEPS * limit)
    return stepper, seconds / (end - start)


def macroscale(grid, t_end, steps):
    """The PDE at the patches' centres: Fourier modes, and RK4 with an integrating factor."""
    n, h = grid.patches[0], t_end / steps
    kx, ky = np.ix_(np.fft.fftfreq(n, 1 / n), np.fft.rfftfreq(n, 1 / n))
    half = np.exp((ALPHA - kx**2 - ky**2) * h / 2)

    def cubic(modes):
        u = np.fft.irfft2(modes)
        return -ALPHA * h * np.fft.rfft2(u * u * u)

    v = np.fft.rfft2(initial(*np.ix_(*grid.centers)))
    for _ in range(steps):
        a = cubic(v)
        b = cubic(half * (v + a / 2))
        c = cubic(half * v + b / 2)
        d = cubic(half * (half * v + c))
        v = half * (half * (v + a / 6) + (b + c) / 3) + d / 6
    return np.fft.irfft2(v)


def report(options):
    schemes = {name: make_scheme(PATCHES, 7, name) for name in COUPLINGS}
    grid = schemes["centre"].grid
    field = full_lattice(grid)
    sites = len(field.data)
    trials = {name: try_out(name, field, grid.dx[0] ** 2 / 4) for name in CANDIDATES}
    table(
        f"py-pde {pde.__version__} on the full {sites}×{sites} lattice",
        ["Solver", "Time to t = 1, scaled from a short interval"],
        ((name, duration(seconds)) for name, (_, seconds) in trials.items()),
    )
    fastest = min(trials, key=lambda name: trials[name][1])
    reached, seconds = timed(trials[fastest][0], field, 0.0, options.part)
    theirs, stride = seconds / reached, sites // PATCHES
    truth = field.data[stride // 2 :: stride, stride // 2 :: stride]

    def row(name, solve, error):
        (ours,) = best(solve)
        return name, duration(ours), f"{theirs / ours:,.0f}×", f"{error:.1e}"

    scaled = f", scaled from t = {options.part:g}" if options.part < 1 else ""
    rows, errors = [(f"py-pde, {fastest}{scaled}", duration(theirs), "", "")], []
    for name, scheme in schemes.items():
        solve = partial(scheme.simulate, initial, progress=False)
        errors.append(np.abs(solve(reached).macro[-1, 0] - truth).max())
        rows.append(row(f"Patches, {name}", partial(solve, 1.0), errors[-1]))
    for steps in 4, 8, 16, 32, 64:
        error = np.abs(macroscale(grid, reached, max(1, round(steps * reached))) - truth).max()
        if error <= min(errors):
            break
    name = f"The known PDE in NumPy, {PATCHES}×{PATCHES} modes, {steps} steps"
    rows.append(row(name, partial(macroscale, grid, 1.0, steps), error))
    table(
        "A whole run to t = 1, at r = 0.1",
        ["Solver", "Time", "Faster by", f"Difference at t = {options.part:g}"],
        rows,
    )
    note(
        "Compilation is left out. The patches use one thread, and py-pde its default. The "
        "difference is the largest from py-pde's answer, at the patches' centres."
    )
