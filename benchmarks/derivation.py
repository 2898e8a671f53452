"""Deriving the Ginzburg–Landau model on elements, from the text to the SymPy expression."""

from sympy.core.cache import clear_cache
from timing import best, duration, note, table

import eqfree as ef

EQUATION = "laplace(u) + alpha*(u - u^3)"
# Dimension, errors, order, and subgrid.
CASES = [
    *((1, "O(γ⁴, α²)", {"gamma": 4, "alpha": 2}, n) for n in (2, 4, 8, 16)),
    (2, "O(γ⁴ + α⁴)", 4, 8),
    (2, "O(γ³ + α³)", 3, 16),
]


def row(dim, errors, order, subgrid):
    def derive():
        clear_cache()  # or SymPy would remember the products of the run before
        return ef.slow_manifold(EQUATION, dim=dim, subgrid=subgrid, order=order).evolution

    (seconds,) = best(derive, seconds=0.5)
    return f"{dim}D", errors, subgrid, len(derive().args), duration(seconds)


def report(options):
    header = ["Dimension", "Errors", "Subgrid", "Terms", "Time"]
    table("Deriving the macroscale model", header, (row(*case) for case in CASES))
    note(
        "As history: the paper's four 1D cases took 1.1 s to 23.7 s in Reduce, "
        "on a 750 MHz Pentium III."
    )
