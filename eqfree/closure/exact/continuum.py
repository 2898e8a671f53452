"""The slow manifold of overlapping elements, with no subgrid lattice.

At each product of powers of the small parameters, the field v and the evolution g obey

    g = D ∇²v + R,    v(±1) − v(0) = B± along each axis,    v = 0 at the centre,

where the residuals R and B± hold lower orders only. The pyramid Π(1 − |ξ|) is the null vector of
the adjoint, so its weighted mean ⟨·⟩ gives g = ⟨R⟩ + D Σ⟨B₊ + B₋⟩/H² without v. The evolution
therefore goes one order further than the fields are polynomials.
"""

import functools
import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from eqfree.closure.exact.element import ElementRing
from eqfree.closure.exact.expansion import Expansion
from eqfree.closure.exact.problem import Problem, Truncation
from eqfree.closure.exact.requirements import diffusions, polynomial_formula
from eqfree.closure.exact.series import Powers, Series, splits
from eqfree.closure.exact.size import check_size
from eqfree.equations import Step, evaluate, parse
from eqfree.equations.discretize import moved, undiscretized
from eqfree.validation import Array

_NULL_VECTOR_POINTS = 33


class ContinuumExpansion(Expansion):
    """The slow manifold on elements, from polynomial subgrid fields and the solvability condition.

    Raises:
        ValueError: If the problem is beyond this construction. The message says why.
    """

    _ring: ElementRing

    def __init__(self, problem: Problem) -> None:
        # The PDE is its lattice's limit, so the lattice's requirements serve here too.
        formula = polynomial_formula(problem)
        check_size(problem, formula)
        found = diffusions(problem, formula)
        for name, diffusion in zip(problem.fields, found, strict=True):
            if set(diffusion.stiffness) != {1}:
                raise ValueError(
                    f"In the continuum, {name} must diffuse alike along each axis. Multiply the "
                    "anisotropy by a small parameter such as alpha, or give a subgrid, such as 4."
                )
        ring = ElementRing(problem, [diffusion.diffusivity for diffusion in found])
        super().__init__(problem, ring)
        self._fields = [{ring.lowest: ring.own(k)} for k in range(len(found))]
        self._rates = self._right_sides()
        self._poisson: dict[Powers, list[Any]] = {}  # the source and jumps of each field
        self._construct()

    def field(self, where: tuple[Any, ...]) -> tuple[Any, ...]:
        points = dict(zip(self._ring.coordinate_symbols, where, strict=True))
        return tuple(field.xreplace(points) for field in self._field_expressions)

    @functools.cached_property
    def field_truncation(self) -> Truncation:
        """How far the subgrid fields go, which may be an order less than the evolution."""
        truncation = self.problem.truncation
        if all(map(self._solve, self._postponed)):
            return truncation
        first, *others = truncation.orders
        orders = (first - 1, *[order - truncation.total for order in others])
        return replace(truncation, orders=orders)

    def null_vector(self) -> Array:
        hat = 1 - np.abs(np.linspace(-1, 1, _NULL_VECTOR_POINTS))
        return functools.reduce(np.multiply.outer, [hat] * self.problem.dim)

    @functools.cached_property
    def _field_expressions(self) -> list[Any]:
        keeps = self.field_truncation.keeps
        return [self._ring.expression({p: u[p] for p in filter(keeps, u)}) for u in self._fields]

    def _right_sides(self) -> tuple[Series, ...]:
        ring, arithmetic, problem = self._ring, self._arithmetic, self.problem

        def leaf(step: Step) -> Any:
            if step.kind == "axis":
                return step.detail
            own = step.kind == "value"
            return arithmetic.given(self._fields[step.detail[0]] if own else ring.constant(step))

        def slope(series: Series, axis: int) -> Series:
            return arithmetic.remembered(lambda powers: ring.slope(series(powers), axis))

        trees = [parse(text) for _, text in problem.equations]
        formula = undiscretized(trees, problem.dim, problem.fields, problem.parameters)
        return evaluate(formula, leaf, {**arithmetic.functions, "slope": slope})

    def _find_rates(self, powers: Powers) -> list[Any]:
        ring, rates, problems = self._ring, [], []
        for k, field in enumerate(self._fields):
            residual = self._rates[k](powers) / ring.per_dx**2
            for of_field, of_rate in splits(powers)[1:-1]:
                residual -= self._chain_rule(field[of_field], of_rate)
            residual, jumps = ring.reduce(residual), self._jumps(k, powers)
            inflow = ring.diffusivities[k] * sum(jumps.values())
            rates.append(ring.reduce(ring.pyramid_mean(residual + inflow)))
            problems.append(((rates[k] - residual) * ring.reciprocals[k], jumps))
        self._poisson[powers] = problems
        return rates

    def _find_fields(self, powers: Powers) -> None:
        if not self._solve(powers):
            term = sympy.Mul(*map(pow, map(sympy.Symbol, self.problem.truncation.small), powers))
            raise ValueError(
                f"This order is beyond the continuum construction in {self.problem.dim}D: it needs "
                f"the subgrid field's term in {term}, which is not a polynomial. Lower the order, "
                "or give a subgrid, such as subgrid=4."
            )

    def _jumps(self, field: int, powers: Powers) -> dict[tuple[int, int], Any]:
        """This order of γ (the neighbour's mid-line − the element's own), for each edge."""
        ring, jumps = self._ring, {}
        lower = self._fields[field].get(moved(powers, 0, -1), ring.zero)
        for axis, side in itertools.product(range(ring.dim), (-1, 1)):
            line = lower.subs({ring.axes[axis]: 0})
            jumps[axis, side] = ring.shift(line, moved(ring.origin, axis, side)) - line
        return jumps

    def _solve(self, powers: Powers) -> bool:
        """Add this order to the fields, and say whether they are all polynomials."""
        for series, problem in zip(self._fields, self._poisson[powers], strict=True):
            if (part := self._ring.poisson(*problem)) is None:
                return False
            series[powers] = part
        return True
