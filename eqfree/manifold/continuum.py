"""The slow manifold of overlapping elements, with no subgrid lattice.

At each product of powers of the small parameters, the field v and the evolution g obey

    g = D ∇²v + R,    v(±1) − v(0) = B± along each axis,    v = 0 at the centre,

where the residuals R and B± hold lower orders only. The pyramid Π(1 − |ξ|) is the null vector of
the adjoint, so its weighted mean ⟨·⟩ gives g = ⟨R⟩ + D Σ⟨B₊ + B₋⟩/H² without v. The evolution
therefore goes one order further than the fields are polynomials.
"""

import functools
import itertools
import math
import operator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from eqfree.manifold.calculus import Calculus, Series, polynomial_rates
from eqfree.manifold.element import ElementRing, too_large
from eqfree.manifold.expansion import Expansion, Problem, Truncation
from eqfree.manifold.lattice_series import Powers
from eqfree.manifold.marching import moved
from eqfree.validation import Array

_MOST_ORDERS = 2000
_MOST_TERMS = 100_000
_NULL_VECTOR_POINTS = 33


class ContinuumExpansion(Expansion):
    """The slow manifold on elements, from polynomial subgrid fields and the solvability condition.

    Raises:
        ValueError: If the problem is beyond this construction. The message says why.
    """

    def __init__(self, problem: Problem) -> None:
        if problem.coupling != "element" or problem.subgrid is not None:
            raise ValueError(
                'The continuum construction is for coupling="element" and subgrid=None, but has '
                f"{problem.coupling!r} and {problem.subgrid}. The fields in patches are not "
                "polynomials: give a subgrid, such as subgrid=4."
            )
        self.problem, self._trees = problem, polynomial_rates(problem)
        self._ring = ElementRing(problem)
        orders = problem.truncation.orders
        if problem.truncation.total:
            orders = orders[:1] * len(problem.truncation.small)
        if math.prod(orders) > _MOST_ORDERS:
            raise too_large(f"up to {math.prod(orders):,} orders")
        box = itertools.product(*map(range, orders))
        self._lowest, *kept = sorted(filter(problem.truncation.keeps, box), key=sum)
        self._set_up_diffusion()
        self._fields = self._uniform()
        self._rates: dict[Powers, list[Any]] = {}  # of each quantity of the ring, times H²
        self._last: dict[Powers, list[Any]] = {}  # fields that the evolution does not need
        for powers in kept:
            equations = self._advance(powers)
            if not any(problem.truncation.keeps(moved(powers, k, 1)) for k in range(len(powers))):
                self._last[powers] = equations
            elif not self._solve(powers, equations):
                raise ValueError(
                    f"This order is beyond the continuum construction in {problem.dim}D: it needs "
                    f"the subgrid field's term in {self._monomial(powers)}, which is not a "
                    "polynomial. Lower the order, or give a subgrid, such as subgrid=4."
                )

    def evolution(self) -> tuple[Any, ...]:
        return tuple(
            self._ring.expression({p: rates[k] for p, rates in self._rates.items()}, -2)
            for k in range(len(self._fields))
        )

    def field(self, where: tuple[Any, ...]) -> tuple[Any, ...]:
        if len(where) != self.problem.dim:
            raise ValueError(f"where needs {self.problem.dim} coordinate(s), but is {where}.")
        keeps = self.field_truncation().keeps
        return tuple(
            self._ring.expression_at({p: series[p] for p in filter(keeps, series)}, where)
            for series in self._fields
        )

    def field_truncation(self) -> Truncation:
        return self._field_truncation

    def null_vector(self) -> Array:
        hat = 1 - np.abs(np.linspace(-1, 1, _NULL_VECTOR_POINTS))
        return functools.reduce(np.multiply.outer, [hat] * self.problem.dim)

    @functools.cached_property
    def _field_truncation(self) -> Truncation:
        truncation = self.problem.truncation
        if all(itertools.starmap(self._solve, self._last.items())):
            return truncation
        first, *others = truncation.orders
        orders = (first - 1, *[order - truncation.total for order in others])
        return replace(truncation, orders=orders)

    def _uniform(self) -> list[Series]:
        return [{self._lowest: self._ring.own(k)} for k in range(len(self._trees))]

    def _set_up_diffusion(self) -> None:
        """Find each diffusivity, then move to a ring that has their reciprocals."""
        found = [self._diffusivity(k) for k in range(len(self._trees))]
        divisors = list({str(d): d for d in found if not d.is_constant()}.values())
        self._ring = ring = ElementRing(self.problem, divisors)
        self._diffusivities = list(map(ring.adopt, found))
        self._inverses = [
            1 / ring.adopt(d) if d.is_constant() else ring.own(len(found) + divisors.index(d))
            for d in found
        ]

    def _right_sides(self, fields: list[Series], top: Powers) -> list[Any]:
        """The coefficient of the powers `top` in each equation's right-hand side."""
        ring, problem = self._ring, self.problem
        names = {name: ring.parameter(k) for k, name in enumerate(problem.parameters)}
        names.update(zip((name for name, _ in problem.equations), fields, strict=True))
        calculus = Calculus(names, top, ring)
        return [calculus.value(tree).get(top, ring.zero) for tree in self._trees]

    def _diffusivity(self, field: int) -> Any:
        """D, once it is sure that uniform states are steady and that they linearise to D∇²."""
        ring, name = self._ring, self.problem.equations[field][0]
        if not self._right_sides(self._uniform(), self._lowest)[field].is_zero():
            raise ValueError(
                f"The reaction in the rate of {name} is not small, so uniform states are not "
                "steady. Multiply it by a small parameter, as in alpha*(u - u^3)."
            )
        # Each derivative of this probe is a different monomial, so it reveals the whole operator.
        probe = math.prod(xi**4 for xi in ring.coordinates)
        gamma, fields = moved(self._lowest, 0, 1), self._uniform()
        fields[field] = {**fields[field], gamma: probe}
        responses = self._right_sides(fields, gamma)
        laplacian = sum(ring.slope(ring.slope(probe, axis), axis) for axis in range(ring.dim))
        diffusivity, rest = divmod(responses.pop(field), laplacian)
        varies = any(diffusivity.derivative(k) for k in (*ring.axes, str(ring.per_dx)))
        if varies or not all(other.is_zero() for other in (rest, *responses)):
            raise ValueError(
                f"Without the small parameters, {name} must only diffuse, alike along each axis. "
                "Multiply advection, anisotropy and cross-diffusion by a small parameter such as "
                "alpha, or try a subgrid, such as subgrid=4."
            )
        if diffusivity.is_constant() and not sum(diffusivity.coeffs()) > 0:
            raise ValueError(
                f"The diffusivity of {name} is {diffusivity} about a uniform state, so no subgrid "
                f"structure decays. Add diffusion that is not small, such as laplace({name})."
            )
        return diffusivity

    def _advance(self, powers: Powers) -> list[Any]:
        """Find this order of the evolution. Returns the Poisson problem for each field."""
        ring, rates, equations = self._ring, [], []
        for k, right_side in enumerate(self._right_sides(self._fields, powers)):
            residual = ring.reduce(right_side / ring.per_dx**2 - self._time_derivative(k, powers))
            jumps = self._jumps(k, powers)
            inflow = self._diffusivities[k] * sum(jumps.values())
            rates.append(ring.reduce(ring.pyramid_mean(residual + inflow)))
            equations.append(((rates[k] - residual) * self._inverses[k], jumps))
        self._rates[powers] = ring.rates(rates)
        if sum(len(rate) for order in self._rates.values() for rate in order) > _MOST_TERMS:
            raise too_large(f"a model of over {_MOST_TERMS:,} terms")
        return equations

    def _time_derivative(self, field: int, powers: Powers) -> Any:
        """What the lower orders bring to ∂u/∂t = Σ (∂u/∂U) dU/dt."""
        ring, total = self._ring, self._ring.zero
        for lower, part in self._fields[field].items():
            rates = self._rates.get(tuple(map(operator.sub, powers, lower)))
            for k, (quantity, offset) in enumerate(ring.places):
                if rates and (slope := part.derivative(k)):
                    total += ring.multiply(slope, ring.shift(rates[quantity], offset))
        return total

    def _jumps(self, field: int, powers: Powers) -> dict[tuple[int, int], Any]:
        """This order of γ (the neighbour's mid-line − the element's own), for each edge."""
        ring, jumps = self._ring, {}
        lower = self._fields[field].get(moved(powers, 0, -1), ring.zero)
        for axis, side in itertools.product(range(ring.dim), (-1, 1)):
            line = lower.subs({ring.axes[axis]: 0})
            jumps[axis, side] = ring.shift(line, moved(ring.origin, axis, side)) - line
        return jumps

    def _solve(self, powers: Powers, equations: list[Any]) -> bool:
        """Add this order to the fields, and say whether they are all polynomials."""
        for series, equation in zip(self._fields, equations, strict=True):
            if (part := self._ring.poisson(*equation)) is None:
                return False
            series[powers] = part
        return True

    def _monomial(self, powers: Powers) -> Any:
        return sympy.Mul(*map(pow, map(sympy.Symbol, self.problem.truncation.small), powers))
