"""The tables, each as a list of rows with its heading first."""

import time

import numpy as np
import sympy
from paper_models import EQUATION, differences, family, holistic

import eqfree as ef

ALPHAS = (6, 10, 20, 30)


def markdown(rows):
    """The rows as text."""
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def terms(model, gamma, alpha):
    """The coefficients of γ^gamma α^alpha at H = 1, by the text of their product of grid values."""
    g, a, spacing = sympy.symbols("gamma alpha H")
    found = {}
    for term in sympy.Add.make_args(sympy.expand(model.evolution)):
        number, factors = term.as_coeff_Mul()
        powers = factors.as_powers_dict()
        if (powers.pop(g, 0), powers.pop(a, 0)) == (gamma, alpha):
            powers.pop(spacing, None)
            found[str(sympy.Mul(*(base**k for base, k in powers.items())))] = number
    return found


# Each operator of the paper's tables, by its powers of γ and α and a product that only it has.
FOURTH, SIXTH = (2, 0, "U[2, 0]"), (3, 0, "U[3, 0]")
OF_CUBE, BY_SQUARE = (1, 1, "U[1, 0]**3"), (1, 1, "U[0, 0]**2*U[1, 0]")


def coefficients():
    """Table 1: the O(γ³ + α³) model on each subgrid."""
    rows = [["n", "γ² δ⁴U/H²", "αγ δ²(U³)", "αγ U² δ²U"]]
    for n in 2, 4, 8, None:
        model = ef.slow_manifold(EQUATION, dim=2, subgrid=n, order=3)
        rows.append(
            [n or "∞", *(terms(model, g, a)[u] for g, a, u in (FOURTH, OF_CUBE, BY_SQUARE))]
        )
    return rows


def coefficient_errors(subgrids=(2, 4, 8)):
    """Table 2: the errors of the O(γ⁴ + α⁴) model's coefficients, against the continuum's."""
    columns = (FOURTH, BY_SQUARE, SIXTH, (2, 1, None), (1, 2, None))
    exact = [terms(holistic(None, g + 1, a + 1), g, a) for g, a, _ in columns]
    rows = [["n", "γ²/H²", "γα", "γ³/H²", "γ²α", "γα²H²"]]
    for n in subgrids:
        model, row = ef.slow_manifold(EQUATION, dim=2, subgrid=n, order=4), [n]
        for (g, a, product), limit in zip(columns, exact, strict=True):
            ours = terms(model, g, a)
            products = [product] if product else ours.keys() | limit.keys()
            row.append(f"{float(max(abs(ours.get(u, 0) - limit.get(u, 0)) for u in products)):.2g}")
        rows.append(row)
    return rows


def timings():
    """Table 3: the time to derive the O(γ⁴, α²) model in 1D."""

    def seconds(n):
        start = time.perf_counter()
        _ = ef.slow_manifold(EQUATION, dim=1, subgrid=n, order={"gamma": 4, "alpha": 2}).evolution
        return time.perf_counter() - start

    seconds(3)  # the first call pays for the imports
    return [["n", "seconds"], *([n, f"{seconds(n):.3f}"] for n in (2, 4, 8, 16))]


def first_branch(alpha, n=64):
    """The PDE's first branch at the 7×7 inner points of 8×8 elements, from a sine series."""
    k = np.arange(1, n)
    sines = np.sqrt(2 / n) * np.sin(np.outer(k, k) * np.pi / n)
    # Adding 2αu to both sides makes the iteration contract where u is near 1.
    symbol = np.add.outer(k**2, k**2) + 2 * alpha
    u = np.outer(np.sin(k * np.pi / n), np.sin(k * np.pi / n))
    for _ in range(1000):
        last, u = u, sines @ (sines @ (alpha * (3 * u - u**3)) @ sines / symbol) @ sines
        if np.abs(u - last).max() < 1e-13:
            return u[n // 8 - 1 :: n // 8, n // 8 - 1 :: n // 8]
    raise RuntimeError(f"The sine series does not converge at α = {alpha}.")


def accuracy():
    """Each model's largest error on the first branch, with 8×8 elements."""
    models = {
        "finite differences, order 2": differences(2),
        "finite differences, order 4": differences(4),
        "holistic O(γ², α²), continuum": family(holistic(None, 2)),
        "holistic O(γ³ + α³), continuum": family(
            ef.slow_manifold(EQUATION, dim=2, subgrid=None, order=3)
        ),
        "holistic O(γ³, α²), n = 6": family(holistic(6, 3)),
    }
    true = {alpha: first_branch(alpha) for alpha in ALPHAS}
    rows = [["α", *ALPHAS], ["centre value", *(f"{u[3, 3]:.10f}" for u in true.values())]]
    for name, system in models.items():
        errors = (
            ef.steady_state(system(a), "sin(x)*sin(y)").run.macro[0, 0] - u for a, u in true.items()
        )
        rows.append([name, *(f"{np.abs(error).max():.4f}" for error in errors)])
    return rows
