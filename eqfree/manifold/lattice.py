"""The slow manifold of a lattice scheme, order by order, in exact rationals."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from flint import fmpq, fmpq_mpoly_ctx

from eqfree.coupling.kinds import CenterCoupling, EdgeCoupling, ElementCoupling, MidlineCoupling
from eqfree.coupling.weights import polynomial_weights
from eqfree.equations import Step, evaluate
from eqfree.manifold.expansion import Expansion, Problem, Truncation
from eqfree.manifold.lattice_checks import check_size, diffusions, kept_powers, polynomial_formula
from eqfree.manifold.lattice_ring import Offset, Ring
from eqfree.manifold.lattice_series import Powers, Series, SeriesArithmetic, splits
from eqfree.manifold.marching import Marching, Point, moved
from eqfree.validation import Array

_COUPLINGS: Mapping[str, Any] = {
    "element": ElementCoupling,
    "center": CenterCoupling,
    "midline": MidlineCoupling,
    "edge": EdgeCoupling,
}


class LatticeExpansion(Expansion):
    """The slow manifold of the scheme that `LatticePDE` and a coupling make, with U at the centre.

    At each order the residuals' product with the left null vector gives dU/dt, and a linear solve
    gives the field. No order needs the highest ones' fields, so they wait until `field` is called.
    The coupling's order is high enough not to matter: twice the highest power of γ.

    Raises:
        ValueError: If the equation is not polynomial diffusion plus small terms, or the
            construction is too large to finish.
    """

    def __init__(self, problem: Problem) -> None:
        if problem.subgrid is None or problem.subgrid < 1:
            raise ValueError(f"A lattice needs a subgrid of at least 1, not {problem.subgrid}.")
        self.problem, self._n = problem, problem.subgrid
        self._formula = polynomial_formula(problem)
        kept = kept_powers(problem)
        check_size(problem, self._formula, self._n, kept)
        self._reach = max(powers[0] for powers in kept)
        self._sources = _COUPLINGS[problem.coupling]()._sources(2 * self._n + 1, 1).tolist()
        self._points = list(itertools.product(range(2 * self._n + 1), repeat=problem.dim))
        self._set_up_operators()
        self._set_up_series()
        self._unfinished: list[Powers] = []
        for powers in kept[1:]:
            self._find_evolution(powers)
            if any(problem.truncation.keeps(moved(powers, k, 1)) for k in range(len(powers))):
                self._find_fields(powers)
            else:
                self._unfinished.append(powers)
            self._arithmetic.forget(powers)

    def evolution(self) -> tuple[Any, ...]:
        return self._expressions

    def field(self, where: tuple[Any, ...]) -> tuple[Any, ...]:
        point = tuple((sympy.Rational(x) + 1) * self._n for x in where)
        if point not in self._points:
            raise ValueError(
                f"{where} is not a lattice point. Give {self.problem.dim} multiple(s) of "
                f"1/{self._n} from -1 to 1."
            )
        while self._unfinished:
            self._find_fields(self._unfinished[-1])
            self._arithmetic.forget(self._unfinished.pop())
        return tuple(self._ring.expression(u[tuple(map(int, point))]) for u in self._fields)

    def field_truncation(self) -> Truncation:
        return self.problem.truncation

    def null_vector(self) -> Array:
        null, dim = self._solvers[0].null, self.problem.dim
        inside = [float(null[point] / null[(self._n,) * dim]) for point in self._rates]
        values = np.reshape(inside, (2 * self._n - 1,) * dim)
        # Isolated patches with edge coupling are periodic; the other adjoints vanish on the edges.
        if self.problem.coupling == "edge":
            return np.pad(values, 1, "wrap")
        return np.pad(values, 1)

    @functools.cached_property
    def _expressions(self) -> tuple[Any, ...]:
        return tuple(
            self._ring.expression({p: rates[k] for p, rates in self._evolution.items()}, -2)
            for k in range(len(self._fields))
        )

    def _set_up_operators(self) -> None:
        found = diffusions(self.problem, self._formula)
        factored = [diffusion.diffusivity.factor() for diffusion in found]
        divisors = list({str(f): f for _, factors in factored for f, _ in factors}.values())
        self._ring = ring = Ring(self.problem, self._reach, divisors)
        self._diffusivities = [ring.adopt(diffusion.diffusivity) for diffusion in found]
        self._reciprocals = [
            math.prod(
                (ring.own(len(found) + divisors.index(f)) ** power for f, power in factors),
                start=ring.one / content,
            )
            for content, factors in factored
        ]
        solver = functools.cache(functools.partial(Marching, self._sources))
        self._solvers = [solver(diffusion.stiffness) for diffusion in found]

    def _set_up_series(self) -> None:
        ring = self._ring
        self._arithmetic = arithmetic = SeriesArithmetic(ring.zero)
        self._fields = [
            {point: {ring.lowest: ring.own(k)} for point in self._points}
            for k in range(len(self.problem.equations))
        ]
        self._evolution: dict[Powers, list[Any]] = {}
        self._shifted_rates: dict[tuple[Powers, int], Any] = {}
        constant = functools.cache(ring.constant)

        def leaf(point: Point, step: Step) -> Series:
            if step.kind != "value":
                return arithmetic.given(constant(step))
            field, *offset = step.detail
            there = tuple(i + j for i, j in zip(point, offset, strict=True))
            return arithmetic.given(self._fields[field][there])

        self._rates = {
            point: evaluate(self._formula, functools.partial(leaf, point), arithmetic.functions)
            for point in itertools.product(range(1, 2 * self._n), repeat=self.problem.dim)
        }
        along = self._axis_weights()
        self._edges = {
            point: self._edge_weights([along[i] for i in point])
            for point in self._points
            if point not in self._rates
        }

    def _axis_weights(self) -> list[dict[int, Any]]:
        """For each point along an axis, the patches' weights as polynomials in γ and r."""
        gamma, ratio = fmpq_mpoly_ctx.get(("gamma", "r"), "lex").gens()
        reach = self._reach
        if self.problem.coupling == "element":
            ratio, reach = ratio**0, min(reach, 1)
        # NumPy would take a bare polynomial for a sequence, so each goes into an array by hand.
        shifts, strength = np.empty(len(self._sources), object), np.empty(1, object)
        strength[0] = gamma
        for point, source in enumerate(self._sources):
            shifts[point] = ratio * fmpq(point - source, self._n)
        nodes = range(-reach, reach + 1)
        rows = polynomial_weights(np.array(nodes, object), reach, shifts, strength)
        return [{j: w for j, w in zip(nodes, row, strict=True) if w} for row in rows]

    def _edge_weights(self, along: list[dict[int, Any]]) -> dict[tuple[int, Offset], Any]:
        """The tensor product of the axes' weights, by positive power of γ and by patch."""
        weights: dict[tuple[int, Offset], Any] = defaultdict(lambda: self._ring.zero)
        for offset in itertools.product(*along):
            if sum(map(abs, offset)) <= self._reach:
                product: Any = math.prod(axis[j] for axis, j in zip(along, offset, strict=True))
                for (of_gamma, of_ratio), value in product.terms():
                    if 0 < of_gamma <= self._reach:
                        weights[int(of_gamma), offset] += self._ring.ratio**of_ratio * value
        return weights

    def _find_evolution(self, powers: Powers) -> None:
        rates = []
        for k, solver in enumerate(self._solvers):
            inside = {point: z for point, z in solver.null.items() if point in self._rates}
            edges = {point: z for point, z in solver.null.items() if point in self._edges}
            coupled = self._diffusivities[k] * self._edge_residual(k, powers, edges)
            rates.append(self._ring.reduce(coupled + self._residual(k, powers, inside)))
        self._evolution[powers] = self._ring.rates(rates)

    def _find_fields(self, powers: Powers) -> None:
        ring, solutions = self._ring, []
        for k, solver in enumerate(self._solvers):
            right = {point: self._edge_residual(k, powers, {point: 1}) for point in self._edges}
            for point in self._rates:
                right[point] = self._reciprocals[k] * self._residual(k, powers, {point: 1})
            solutions.append(solver.solve({p: ring.reduce(b) for p, b in right.items()}, ring.zero))
        for field, solution in zip(self._fields, solutions, strict=True):
            for point, value in solution.items():
                field[point][powers] = value

    def _residual(self, k: int, powers: Powers, weights: Mapping[Point, Any]) -> Any:
        """A weighted sum of ∂u/∂t less the equation's rate, without this order's own unknowns."""
        ring, field = self._ring, self._fields[k]
        rate = sum((self._rates[point][k](powers) * z for point, z in weights.items()), ring.zero)
        total, left_over = divmod(-rate, ring.per_dx**2)
        if left_over:
            raise ValueError(
                f"The rate of {self.problem.equations[k][0]} has a first derivative that no small "
                "parameter multiplies. Write it as alpha*(...), and give alpha an order."
            )
        for of_field, of_rate in splits(powers)[1:-1]:
            # The chain rule is linear in the field, so the sum over the points can come first.
            mean = sum((field[point][of_field] * z for point, z in weights.items()), ring.zero)
            for place, degree in enumerate(mean.degrees()[: len(ring.places)]):
                if degree > 0:
                    total += mean.derivative(place) * self._shifted_rate(of_rate, place)
        return total

    def _shifted_rate(self, powers: Powers, place: int) -> Any:
        if (powers, place) not in self._shifted_rates:
            quantity, offset = self._ring.places[place]
            rate = self._evolution[powers][quantity]
            self._shifted_rates[powers, place] = self._ring.shift(rate, offset)
        return self._shifted_rates[powers, place]

    def _edge_residual(self, k: int, powers: Powers, weights: Mapping[Point, Any]) -> Any:
        """A weighted sum of what the coupling puts on the edges from the lower orders."""
        ring = self._ring
        by_patch: dict[Offset, Any] = defaultdict(lambda: ring.zero)
        for point, z in weights.items():
            source = self._fields[k][tuple(self._sources[i] for i in point)]
            for (of_gamma, offset), weight in self._edges[point].items():
                if of_gamma <= powers[0]:
                    by_patch[offset] += source[moved(powers, 0, -of_gamma)] * (weight * z)
        return sum((ring.shift(part, offset) for offset, part in by_patch.items()), ring.zero)
