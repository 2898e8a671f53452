"""Deriving the Ginzburg–Landau model on elements, from the text to the SymPy expression."""

from sympy.core.cache import clear_cache
from timing import best, duration, note, table

from eqfree.manifold.expansion import Problem, Truncation
from eqfree.manifold.lattice import LatticeExpansion

EQUATIONS = (("u", "laplace(u) + alpha*(u - u^3)"),)
# Dimension, errors, orders, whether they add up, subgrid, and the target in seconds.
CASES = [
    *((1, "O(γ⁴, α²)", (4, 2), False, n, 0.05) for n in (2, 4, 8, 16)),
    (2, "O(γ⁴ + α⁴)", (4, 4), True, 8, 3),
    (2, "O(γ³ + α³)", (3, 3), True, 16, 10),
]


def row(dim, errors, orders, total, subgrid, target):
    truncation = Truncation(("gamma", "alpha"), orders, total)
    problem = Problem(EQUATIONS, ("alpha",), dim, subgrid, "element", truncation)

    def derive():
        clear_cache()  # or SymPy would remember the products of the run before
        return LatticeExpansion(problem).evolution()[0]

    (seconds,) = best(derive, seconds=0.5)
    return f"{dim}D", errors, subgrid, len(derive().args), duration(seconds), duration(target)


def report(options):
    header = ["Dimension", "Errors", "Subgrid", "Terms", "Time", "Target"]
    table("Deriving the macroscale model", header, (row(*case) for case in CASES))
    note(
        "As history: the paper's four 1D cases took 1.1 s to 23.7 s in Reduce, "
        "on a 750 MHz Pentium III."
    )
