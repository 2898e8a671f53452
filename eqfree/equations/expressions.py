"""Expressions without derivatives, for initial states, boundary values and settings."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.equations.discretize import discretize
from eqfree.equations.formula import Formula, Step, evaluate
from eqfree.equations.syntax import parse, spelled
from eqfree.validation import Array


def function_of(text: str, names: Iterable[str]) -> Callable[..., Array]:
    """The NumPy function that takes the variables `names` in that order.

    Its result has the shape to which they broadcast. It raises `ValueError` unless that is finite.
    """
    variables = tuple(map(spelled, names))
    return _Function(text, variables, discretize([parse(text)], 0, parameters=variables))


def constant(text: str) -> float:
    """The value of an expression such as `"2*pi"`."""
    return float(function_of(text, ())())


@dataclass(frozen=True, repr=False)
class _Function:
    text: str
    names: tuple[str, ...]
    formula: Formula

    def __repr__(self) -> str:
        return repr(self.text)

    def __call__(self, *values: ArrayLike) -> Array:
        if len(values) != len(self.names):
            raise TypeError(f"{self!r:.80} takes {self.names}, but got {len(values)} value(s).")
        arrays = list(map(check.real_array, self.names, values))

        def leaf(step: Step) -> Array | np.float64:
            if step.kind == "parameter":
                return arrays[int(step.detail)]
            return np.float64(math.pi if step.kind == "pi" else step.detail)

        result = np.empty(np.broadcast_shapes(*(array.shape for array in arrays)))
        with np.errstate(all="ignore"):
            (result[...],) = evaluate(self.formula, leaf)
        if not np.isfinite(result).all():
            k = np.argmin(np.isfinite(result))
            there = [np.broadcast_to(array, result.shape).flat[k] for array in arrays]
            where = ", ".join(f"{n} = {v:g}" for n, v in zip(self.names, there, strict=True))
            raise ValueError(f"{self!r:.80} is {result.flat[k]} at {where}, but must be finite.")
        return result
