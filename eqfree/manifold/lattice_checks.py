"""What a lattice construction needs of an equation, and whether it can finish."""

import itertools
import math
import operator
from typing import Any, NamedTuple

from eqfree.equations import Formula, Step, discretize, evaluate, parse
from eqfree.manifold.expansion import Problem
from eqfree.manifold.lattice_ring import Ring
from eqfree.manifold.lattice_series import Powers, Series, SeriesArithmetic
from eqfree.manifold.marching import moved

_MOST_WORK = 5e9  # operations on terms
_MOST_TERMS = 500_000
_MOST_POINTS = 2500
_MOST_ORDERS = 2000
_MOST_PATCHES = 400

_POLYNOMIAL = ("+", "-", "*", "negative", "^", "number", "value", "parameter", "1/dx")
_OBSTACLES = {
    "/": "divides by a field or a parameter. Name the reciprocal of a parameter instead",
    "time": "depends on t. Remove that, or make it a parameter",
    "coordinate": "depends on position. Remove that, or make it a parameter",
    "pi": "has the irrational number pi. Make it a parameter",
}


class Diffusion(NamedTuple):
    """A field's equation about a uniform state: diffusivity · Σ stiffness · δ²/dx²."""

    diffusivity: Any
    stiffness: tuple[Any, ...]


def polynomial_formula(problem: Problem) -> Formula:
    """The simulator's formula, if it is a polynomial in the nearest lattice values."""
    names, texts = zip(*problem.equations, strict=True)
    formula = discretize([parse(text) for text in texts], problem.dim, names, problem.parameters)
    for step in formula.steps:
        if step.kind not in (*_POLYNOMIAL, "dx"):
            why = _OBSTACLES.get(step.kind, f"uses {step.kind}. Use its Taylor polynomial instead")
            raise ValueError(
                f"A slow manifold needs a polynomial with constant coefficients, but the equation "
                f"{why}."
            )
    if formula.halo > 1:
        raise ValueError(
            f"A slow manifold needs a halo of 1, but the equation's stencil reaches {formula.halo} "
            "points. Use derivatives up to the second."
        )
    return formula


def diffusions(problem: Problem, formula: Formula) -> list[Diffusion]:
    """Each field's linear operator with the small parameters at zero, which must be diffusion."""
    ring = Ring(problem, 0)
    first = (1, *ring.lowest[1:])

    def nudged(read: tuple[int, ...] | None) -> tuple[Series, ...]:
        arithmetic = SeriesArithmetic(ring.zero)

        def leaf(step: Step) -> Series:
            if step.kind != "value":
                return arithmetic.given(ring.constant(step))
            nudge = ring.one if step.detail == read else ring.zero
            return arithmetic.given({ring.lowest: ring.own(step.detail[0]), first: nudge})

        return evaluate(formula, leaf, arithmetic.functions)

    slopes = {read: [rate(first) for rate in nudged(read)] for read in formula.reads}
    found = []
    for k, ((name, _), rate) in enumerate(zip(problem.equations, nudged(None), strict=True)):
        if rate(ring.lowest):
            raise ValueError(
                f"The rate of {name} has a reaction that no small parameter multiplies, so uniform "
                "states are not equilibria. Write it as alpha*(...), and give alpha an order."
            )
        stencil = {read: slope[k] for read, slope in slopes.items() if slope[k]}
        diffusion = _diffusion(ring, k, stencil)
        if diffusion is None:
            raise ValueError(
                f"With the small parameters at zero, the rate of {name} must be diffusion of "
                f"{name} alone, forwards and along every axis. Add laplace({name}), or multiply "
                "advection and cross-diffusion by a small parameter such as alpha."
            )
        found.append(diffusion)
    return found


def _diffusion(ring: Ring, field: int, stencil: dict[tuple[int, ...], Any]) -> Diffusion | None:
    axes = range(len(ring.origin))
    ahead = [stencil.get((field, *moved(ring.origin, axis, 1))) for axis in axes]
    weights = [weight for weight in ahead if weight]
    if len(weights) < len(axes):
        return None
    stiffness = [w.leading_coefficient() / weights[0].leading_coefficient() for w in weights]
    diffusivity = weights[0] // ring.per_dx**2
    unit = diffusivity * ring.per_dx**2
    expected = {(field, *ring.origin): -2 * sum(stiffness) * unit}
    for axis, by in itertools.product(axes, (-1, 1)):
        expected[field, *moved(ring.origin, axis, by)] = stiffness[axis] * unit
    backwards = diffusivity.is_constant() and diffusivity.leading_coefficient() < 0
    if stencil != expected or diffusivity.degrees()[-1] or min(stiffness) < 0 or backwards:
        return None
    return Diffusion(diffusivity, tuple(stiffness))


def kept_powers(problem: Problem) -> list[Powers]:
    """The powers that the truncation keeps, lowest total first."""
    truncation = problem.truncation
    kept = [(0,) * len(truncation.small)]
    seen = set(kept)
    for powers in kept:
        for axis in range(len(powers)):
            higher = moved(powers, axis, 1)
            if higher not in seen and truncation.keeps(higher):
                seen.add(higher)
                kept.append(higher)
        _limit("orders", len(kept), _MOST_ORDERS)
    return kept


def check_size(problem: Problem, formula: Formula, subgrid: int, kept: list[Powers]) -> None:
    """Refuses a construction whose rough size is beyond a few minutes' work."""
    dim, fields = problem.dim, len(problem.equations)
    points = (2 * subgrid + 1) ** dim
    _limit("lattice points", points, _MOST_POINTS)
    _limit("patches in its stencil", _patches(dim, max(p[0] for p in kept)), _MOST_PATCHES)
    leading, overall = (max(_degree(problem, formula, small), 1) for small in (-math.inf, 0))
    symbols = len(set(problem.parameters) - set(problem.truncation.small))
    terms = work = 0
    for links, *others in kept:
        # Each power of γ links one more patch to a term, and each order raises its degree.
        degree = 1 + 2 * (leading - 1) * links + (overall - 1) * sum(others)
        linked = math.comb(2 * dim + links, links) * math.comb(
            degree + fields * (links + 1), degree
        )
        anywhere = math.comb(fields * _patches(dim, links) + degree, degree)
        count = min(linked // (degree + 1), anywhere) * math.comb(symbols + sum(others), symbols)
        count *= 1 if problem.coupling == "element" else links + 1
        terms += count
        work += count * math.prod(power + 1 for power in (links, *others))
    _limit("terms", terms, _MOST_TERMS)
    if dim > 1 and problem.coupling == "center":
        work *= 1 + points // 100  # these rationals' digits grow with the number of points
    _limit("operations", work * points * len(formula.steps), _MOST_WORK)


def _patches(dim: int, reach: int) -> int:
    return sum(2**k * math.comb(dim, k) * math.comb(reach, k) for k in range(dim + 1))


def _degree(problem: Problem, formula: Formula, of_small: float) -> int:
    """The formula's degree in the fields, where a small parameter has the degree `of_small`."""

    def leaf(step: Step) -> float:
        if step.kind == "parameter" and problem.parameters[step.detail] in problem.truncation.small:
            return of_small
        return step.kind == "value"

    rules: dict[str, Any] = {"+": max, "-": max, "*": operator.add, "^": operator.mul}
    return int(max(0, *evaluate(formula, leaf, {**rules, "negative": operator.pos})))


def _limit(what: str, size: int, most: float) -> None:
    if size > most:
        raise ValueError(
            f"This slow manifold is too large to construct: it needs some {min(size, 10**99):.2g} "
            f"{what}, and the limit is {most:.2g}. Use a lower order or a smaller subgrid."
        )
