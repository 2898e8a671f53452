"""Refusing a construction that could not finish, before any work goes into it."""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from eqfree import validation as check
from eqfree.closure.exact.problem import Problem
from eqfree.equations import Formula, Step, evaluate

_MOST_WORK = 5e9  # operations on terms
_MOST_TERMS = 500_000
_MOST_POINTS = 2500
_MOST_ORDERS = 2000
_MOST_VALUES = 500
_WORDS_PER_TERM = 20  # at each point; measured on large nonlinear models

_MOST_DEGREE = 128
_MOST_BITS = 10_000
_LONGEST_CHAIN = 250  # a series asks its operands for their coefficients, by recursion

_LOWER = "Use a lower order or a smaller subgrid."


def too_large(need: str, remedy: str = _LOWER) -> ValueError:
    return ValueError(f"This slow manifold is too large to construct: it needs {need}. {remedy}")


def check_size(problem: Problem, formula: Formula) -> None:
    """Refuses a construction whose rough size is beyond a few minutes' work."""
    _check_equation(formula)
    dim, n = problem.dim, problem.subgrid
    if n is not None:
        fits = int((_MOST_POINTS ** (1 / dim) - 1) / 2)
        remedy = f"In {dim}D, use a subgrid of at most {fits}."
        _limit("lattice points", (2 * n + 1) ** dim, _MOST_POINTS, remedy)
    values = len(problem.fields) * _patches(dim, problem.reach)
    _limit("grid values", values, _MOST_VALUES, "Use a lower order in gamma, or fewer fields.")
    kept = list(itertools.islice(problem.truncation.kept(), _MOST_ORDERS + 1))
    if len(kept) > _MOST_ORDERS:
        raise too_large(f"over {_MOST_ORDERS} powers of its small parameters", "Use a lower order.")
    counts = list(map(_term_counter(problem, formula), kept))
    _limit("terms", sum(counts), _MOST_TERMS, "Use a lower order, or a simpler equation.")
    work = sum(
        count * math.prod(power + 1 for power in powers)
        for count, powers in zip(counts, kept, strict=True)
    )
    if n is None:  # each order raises a field's degree in ξ by two
        points = math.comb(2 * sum(kept[-1]) + dim, dim)
        remedy = "Use a lower order, or a small subgrid, such as 2."
    else:
        points, remedy = (2 * n + 1) ** dim, _LOWER
    if dim > 1 and problem.coupling == "center":
        work *= 1 + points // 100  # these rationals' digits grow with the number of points
    # Even a linear equation, with its few terms, pays for the coupling and the chain rule.
    linear = 50 * (values * problem.reach) ** 2 // dim**3
    _limit("operations", (work * len(formula.steps) + linear) * points, _MOST_WORK, remedy)
    check.fits_in_memory("This slow manifold", _WORDS_PER_TERM * sum(counts) * points, remedy)


def _check_equation(formula: Formula) -> None:
    def bits(step: Step) -> int:
        if step.kind != "number":
            return 0
        return int(step.detail.numerator.bit_length() + step.detail.denominator.bit_length())

    degree = _degree(formula, lambda step: step.kind != "number")
    _limit("factors in one product", degree, _MOST_DEGREE, "Use lower powers.")
    _limit("bits for one number", _degree(formula, bits), _MOST_BITS, "Round the numbers.")
    chains: list[int] = []
    for step in formula.steps:
        own = 2 * step.detail.bit_length() if step.kind == "^" else 1
        chains.append(own + max((chains[k] for k in step.inputs), default=0))
    remedy = "Group the terms of a long sum or product in brackets."
    _limit("operations in a row", max(chains), _LONGEST_CHAIN, remedy)


def _term_counter(problem: Problem, formula: Formula) -> Callable[[tuple[int, ...]], int]:
    """A rough count of the terms in each order of dU/dt."""
    dim, fields, small = problem.dim, len(problem.fields), problem.truncation.small
    symbols = len(set(problem.parameters) - set(small))

    def degree(kind: str, of_small: float) -> int:
        def leaf(step: Step) -> float:
            is_small = step.kind == "parameter" and problem.parameters[step.detail] in small
            return of_small if is_small else step.kind == kind

        return max(1, _degree(formula, leaf))

    leading, overall = degree("value", -math.inf), degree("value", 0)
    in_symbols = degree("parameter", 0)

    def count(powers: tuple[int, ...]) -> int:
        # Each power of γ links one more patch to a term, and each order raises its degree.
        links, others = powers[0], sum(powers[1:])
        top = 1 + (leading - 1) * links + (overall - 1) * others
        linked = math.comb(2 * dim + links, links) * math.comb(top + fields * (links + 1), top)
        anywhere = math.comb(fields * _patches(dim, links) + top, top)
        terms = min(linked // (top + 1), anywhere)
        terms *= math.comb(symbols + in_symbols * others, symbols)
        return terms if problem.coupling == "element" else terms * (links + 1)

    return count


def _patches(dim: int, reach: int) -> int:
    """How many patches lie within `reach` steps of one."""
    return sum(2**k * math.comb(dim, k) * math.comb(reach, k) for k in range(dim + 1))


def _degree(formula: Formula, leaf: Callable[[Step], float]) -> int:
    """The degree of a polynomial formula, from that of each leaf."""
    rules: dict[str, Any] = {"+": max, "-": max, "*": operator.add, "^": operator.mul}
    return int(max(0, *evaluate(formula, leaf, {**rules, "negative": operator.pos})))


def _limit(what: str, size: int, most: float, remedy: str) -> None:
    if size > most:
        raise too_large(f"some {min(size, 10**99):.4g} {what}, and the limit is {most:.4g}", remedy)
