"""What a medium or a complex field adds to the cost of a typed equation, per real unknown."""

import numpy as np
from timing import best, table

import eqfree as ef
from microsims import LatticePDE

ROUGH = "divergence(a*gradient(u)) + u - u^3"
CELL = np.exp(np.random.default_rng(0).normal(size=(5, 5)))
PARTS = {
    "p": "p + laplace(p) - b*laplace(q) - (p^2 + q^2)*(p - c*q)",
    "q": "q + laplace(q) + b*laplace(p) - (p^2 + q^2)*(q + c*p)",
}
WHOLE = "u + (1 + b*1j)*laplace(u) - (1 + c*1j)*abs(u)^2*u"
CASES = {
    "A medium that fits the patches": ((ROUGH, {"a": ef.Medium(CELL)}), (ROUGH, {"a": 1})),
    "A medium with 4 phase shifts": ((ROUGH, {"a": ef.Medium(CELL[:2, :2])}), (ROUGH, {"a": 1})),
    "A function of x and y": ((ROUGH, {"a": lambda x, y: 2 + np.sin(x + y)}), (ROUGH, {"a": 1})),
    "A complex field": ((WHOLE, {"b": 1, "c": 2}), (PARTS, {"b": 1, "c": 2})),
}


def evaluation(arguments, patches):
    """A run of fixed steps, and its number of real unknowns."""
    grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, patches, 7, ratio=0.1)
    scheme = ef.PatchScheme(LatticePDE(*arguments), grid, ef.EdgeCoupling(), threads=1)
    dt, size = 1e-3 * grid.dx[0] ** 2, scheme.initial_state(0).view(float).size
    steps = 20_000_000 // size
    return lambda: scheme.simulate(0.5, steps * dt, dt=dt, keep="macro"), size * steps


def rows():
    for name, pair in CASES.items():
        ratios = []
        for patches in 16, 64:
            runs, sizes = zip(*(evaluation(one, patches) for one in pair), strict=True)
            with_it, without = np.divide(best(*runs), sizes)
            ratios.append(f"{with_it / without:.2f}×")
        yield [name, *ratios]


def report(options):
    table("Media and complex fields, per real unknown", ["With", "16×7", "64×7"], rows())
