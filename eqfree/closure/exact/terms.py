"""A model's expressions as tables of numbers."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eqfree.closure.exact.problem import Problem
from eqfree.closure.exact.term_kernels import sum_terms
from eqfree.validation import Array


class Terms:
    """Expressions at one grid point, such as dU/dt, as functions of the values around it.

    Attributes:
        reads: The field and the offsets of each value that it takes, a row each.
        symbols: The names of the numbers that it needs.
    """

    def __init__(self, problem: Problem, expressions: Sequence[Any]) -> None:
        import sympy

        bases = [name.upper() for name in problem.fields]
        values = sorted(set().union(*(e.atoms(sympy.Indexed) for e in expressions)), key=str)
        reads = [(bases.index(str(v.base)), *map(int, v.indices)) for v in values]
        self.reads = np.array(reads, int).reshape(len(values), 1 + problem.dim)
        self._rows = {value: row for row, value in enumerate(values)}
        self._sums: list[tuple[int, int, int, int]] = []
        self._terms: list[tuple[float, dict[str, int], list[int]]] = []
        self._outputs = [self._add(expression, invert=False) for expression in expressions]
        coefficients, powers, factors = zip(*self._terms, strict=True)
        self.symbols = sorted(set().union(*powers))
        self._coefficients = np.array(coefficients)
        self._powers = np.array([[p.get(name, 0) for name in self.symbols] for p in powers])
        starts = np.cumsum([0, *map(len, factors)])
        rows = np.array([row for term in factors for row in term], np.int64)
        self._tables = np.array(self._sums), starts, rows

    def _add(self, expression: Any, invert: bool) -> int:
        """Tabulate a sum, after any that it divides by, and return the row of its value."""
        import sympy

        terms = []
        for term in sympy.Add.make_args(expression):
            coefficient, rest = term.as_coeff_Mul()
            powers, factors = {}, []
            for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(rest)):
                if base.is_Symbol:
                    powers[base.name] = int(power)
                elif base != 1:
                    key = base if power > 0 else 1 / base
                    if key not in self._rows:
                        self._rows[key] = self._add(base, invert=bool(power < 0))
                    factors += [self._rows[key]] * abs(int(power))
            terms.append((float(coefficient), powers, factors))
        row, first = len(self.reads) + len(self._sums), len(self._terms)
        self._terms += terms
        self._sums.append((row, first, len(self._terms), int(invert)))
        return row

    @functools.cached_property
    def odd_states(self) -> Array:
        """For each axis, a column of arbitrary values to read that are odd along it."""
        rng, columns = np.random.default_rng(0), []
        for axis in range(1, self.reads.shape[1]):
            upper = self.reads.copy()
            upper[:, axis] = np.abs(upper[:, axis])
            which = np.unique(upper, axis=0, return_inverse=True)[1].ravel()
            columns.append(np.sign(self.reads[:, axis]) * rng.uniform(0.1, 0.4, len(upper))[which])
        return np.array(columns).T

    def weights(self, numbers: Mapping[str, float]) -> Array:
        """Each term's coefficient, given a number for each symbol."""
        if missing := [name for name in self.symbols if name not in numbers]:
            raise ValueError(f"The model needs a number for {missing[0]!r}. Add it to parameters.")
        given = np.array([numbers[name] for name in self.symbols], float)
        with np.errstate(all="ignore"):
            weights = np.asarray(self._coefficients * (given**self._powers).prod(axis=1))
        if not np.isfinite(weights).all():
            raise ValueError(
                f"The model's coefficients are not finite for {dict(numbers)}: it divides by a "
                "parameter that is zero, or overflows. Change that value, or rescale the problem."
            )
        return weights

    def __call__(self, weights: Array, around: Any) -> Any:
        """The expressions, a row each, from the values read, `(reads, n)`, real or complex."""
        values = np.empty((len(around) + len(self._sums) + 1, around.shape[1]), around.dtype)
        values[: len(around)] = around
        sum_terms(values, *self._tables, weights)
        return values[self._outputs]
