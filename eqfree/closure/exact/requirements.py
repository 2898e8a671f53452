"""What a construction needs of an equation: polynomial diffusion, plus small terms."""

import itertools
from typing import Any, NamedTuple

from eqfree.closure.exact.problem import Problem
from eqfree.closure.exact.ring import Ring
from eqfree.closure.exact.series import Series, SeriesArithmetic
from eqfree.equations import Formula, Step, discretize, evaluate, parse
from eqfree.equations.discretize import moved

_MOST_WORK = 1e8

_POLYNOMIAL = ("+", "-", "*", "negative", "^", "number", "value", "parameter", "1/dx")
_OBSTACLES = {
    "/": "divides by a field or a parameter. Name the reciprocal of a parameter instead",
    "power": "has an exponent that is no whole number up to 64. Use a Taylor polynomial instead",
    "pi": "has the irrational number pi. Make it a parameter",
}


class Diffusion(NamedTuple):
    """A field's equation about a uniform state: diffusivity · Σ stiffness · δ²/dx²."""

    diffusivity: Any
    stiffness: tuple[Any, ...]


def polynomial_formula(problem: Problem) -> Formula:
    """The simulator's formula, if it is a polynomial in the nearest lattice values."""
    trees = [parse(text) for _, text in problem.equations]
    formula = discretize(trees, problem.dim, problem.fields, problem.parameters)
    for step in formula.steps:
        if step.kind not in _POLYNOMIAL:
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
    ring = Ring(problem, 0, (), _MOST_WORK)
    first = (1, *ring.lowest[1:])

    def nudged(read: tuple[int, ...] | None) -> tuple[Series, ...]:
        arithmetic = SeriesArithmetic(ring.zero, ring.multiply)

        def leaf(step: Step) -> Series:
            if step.kind != "value":
                return arithmetic.given(ring.constant(step))
            nudge = ring.one if step.detail == read else ring.zero
            return arithmetic.given({ring.lowest: ring.own(step.detail[0]), first: nudge})

        return evaluate(formula, leaf, arithmetic.functions)

    slopes = {read: [rate(first) for rate in nudged(read)] for read in formula.reads}
    found = []
    for k, (name, rate) in enumerate(zip(problem.fields, nudged(None), strict=True)):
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
