"""The slow manifold of a lattice scheme, order by order, in exact rationals."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from eqfree.closure.exact.expansion import Expansion
from eqfree.closure.exact.marching import Marching, Point
from eqfree.closure.exact.problem import COUPLINGS, Problem
from eqfree.closure.exact.requirements import diffusions, polynomial_formula
from eqfree.closure.exact.ring import Offset, Ring
from eqfree.closure.exact.series import Powers, Series, splits
from eqfree.closure.exact.size import check_size
from eqfree.coupling.weights import polynomial_weights
from eqfree.equations import Formula, Step, evaluate
from eqfree.equations.discretize import moved
from eqfree.validation import Array

_MOST_WORK = 2e11


class LatticeExpansion(Expansion):
    """The slow manifold of the scheme that `LatticePDE` and a coupling make, with U at the centre.

    At each order the residuals' product with the left null vector gives dU/dt, and a linear solve
    gives the field. The coupling has the order 2·reach, which is high enough not to matter.

    Raises:
        ValueError: If the equation is not polynomial diffusion plus small terms, or the
            construction is too large to finish.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.subgrid is not None
        formula = polynomial_formula(problem)
        check_size(problem, formula)
        found = diffusions(problem, formula)
        diffusivities = [diffusion.diffusivity for diffusion in found]
        super().__init__(problem, Ring(problem, problem.reach, diffusivities, _MOST_WORK))
        self._n, self._reach = problem.subgrid, problem.reach
        self._sources = COUPLINGS[problem.coupling]().sources(2 * self._n + 1, 1).tolist()
        solver = functools.cache(functools.partial(Marching, self._sources))
        self._solvers = [solver(diffusion.stiffness) for diffusion in found]
        self._set_up_series(formula)
        self._construct()

    def field(self, where: tuple[Any, ...]) -> tuple[Any, ...]:
        while self._postponed:
            self._find_fields(self._postponed[-1])
            self._arithmetic.forget(self._postponed.pop())
        point = tuple(int((x + 1) * self._n) for x in where)
        return tuple(self._ring.expression(u[point]) for u in self._fields)

    def null_vector(self) -> Array:
        null, dim = self._solvers[0].null, self.problem.dim
        ratios = (null[point] / null[(self._n,) * dim] for point in self._rates)
        inside = [int(ratio.p) / int(ratio.q) for ratio in ratios]
        values = np.reshape(inside, (2 * self._n - 1,) * dim)
        # Isolated patches with edge coupling are periodic; the other adjoints vanish on the edges.
        if self.problem.coupling == "edge":
            return np.pad(values, 1, "wrap")
        return np.pad(values, 1)

    def _set_up_series(self, formula: Formula) -> None:
        ring, arithmetic = self._ring, self._arithmetic
        points = list(itertools.product(range(2 * self._n + 1), repeat=self.problem.dim))
        self._fields = [
            {point: {ring.lowest: ring.own(k)} for point in points}
            for k in range(len(self.problem.fields))
        ]
        constant = functools.cache(ring.constant)

        def leaf(point: Point, step: Step) -> Series:
            if step.kind != "value":
                return arithmetic.given(constant(step))
            field, *offset = step.detail
            there = tuple(i + j for i, j in zip(point, offset, strict=True))
            return arithmetic.given(self._fields[field][there])

        self._rates = {
            point: evaluate(formula, functools.partial(leaf, point), arithmetic.functions)
            for point in itertools.product(range(1, 2 * self._n), repeat=self.problem.dim)
        }
        along = self._axis_weights()
        self._edges = {
            point: self._edge_weights([along[i] for i in point])
            for point in points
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

    def _find_rates(self, powers: Powers) -> list[Any]:
        rates = []
        for k, solver in enumerate(self._solvers):
            inside = {point: z for point, z in solver.null.items() if point in self._rates}
            edges = {point: z for point, z in solver.null.items() if point in self._edges}
            coupled = self._ring.diffusivities[k] * self._edge_residual(k, powers, edges)
            rates.append(self._ring.reduce(coupled + self._residual(k, powers, inside)))
        return rates

    def _find_fields(self, powers: Powers) -> None:
        ring, solutions = self._ring, []
        for k, solver in enumerate(self._solvers):
            right = {point: self._edge_residual(k, powers, {point: 1}) for point in self._edges}
            for point in self._rates:
                right[point] = ring.reciprocals[k] * self._residual(k, powers, {point: 1})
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
                f"The rate of {self.problem.fields[k]} has a first derivative that no small "
                "parameter multiplies. Write it as alpha*(...), and give alpha an order."
            )
        for of_field, of_rate in splits(powers)[1:-1]:
            # The chain rule is linear in the field, so the sum over the points can come first.
            mean = sum((field[point][of_field] * z for point, z in weights.items()), ring.zero)
            total += self._chain_rule(mean, of_rate)
        return total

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
