"""Expressions without derivatives, for initial states, boundary values and settings."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.equations.extended import ExtendedLattice, Names
from eqfree.equations.formula import Formula, Step, evaluate
from eqfree.equations.syntax import parse, spelled
from eqfree.validation import Array

_FLOAT = np.dtype(float)


def function_of(
    text: str,
    names: Iterable[str],
    constants: Mapping[str, complex] | None = None,
    paired: Iterable[str] = (),
    strict: bool = True,
) -> Callable[..., Array]:
    """The NumPy function that takes the variables `names` in that order.

    Its result has the shape to which they broadcast, and is complex if the expression is.

    Args:
        constants: Further names, for numbers.
        paired: The variables that are complex.
        strict: Whether to raise `ValueError` for a result that is not finite.
    """
    given = Names(numbers=tuple(map(spelled, names)), complex=frozenset(paired))
    lattice = ExtendedLattice(0, given, {name: _exact(v) for name, v in (constants or {}).items()})
    value = lattice.scalar(parse(text), ())
    lattice.pairs.paired = lattice.pairs.is_complex(value)
    return _Function(text, given, lattice.pairs.finish([value]), strict)


def _exact(value: Any) -> complex:
    return complex(value) if np.iscomplexobj(value) else float(value)


def _real_array(name: str, value: Any) -> Array:
    plain = type(value) is float or (type(value) is np.ndarray and value.dtype is _FLOAT)
    return np.asarray(value, order="C") if plain else check.real_array(name, value)


def constant(text: str) -> Any:
    """The value of an expression such as `"2*pi"`."""
    return function_of(text, ())().item()


@dataclass(frozen=True, repr=False)
class _Function:
    text: str
    variables: Names
    formula: Formula
    strict: bool

    def __repr__(self) -> str:
        return repr(self.text)

    def __call__(self, *values: ArrayLike) -> Array:
        names = self.variables.numbers
        if len(values) != len(names):
            raise TypeError(f"{self!r:.80} takes {names}, but got {len(values)} value(s).")
        real: Sequence[Any]
        if self.variables.complex:
            kinds = (complex if name in self.variables.complex else float for name in names)
            arrays = list(map(check.numeric_array, names, values, kinds))
            real = self.variables.values(dict(zip(names, arrays, strict=True)))
        else:  # a wall that varies comes here for every evaluation of the rate
            real = arrays = list(map(_real_array, names, values))

        def leaf(step: Step) -> Any:
            if step.kind == "parameter":
                return real[int(step.detail)]
            return np.float64(math.pi if step.kind == "pi" else step.detail)

        shape, paired = np.broadcast(0, *arrays).shape, len(self.formula.results) == 2
        result = np.empty(shape, complex if paired else float)
        with np.errstate(all="ignore"):
            parts = evaluate(self.formula, leaf)
        if paired:
            result.real, result.imag = parts
        else:
            result[...] = parts[0]
        if self.strict and np.count_nonzero(np.isfinite(result)) < result.size:
            k = np.argmin(np.isfinite(result))
            there = [np.broadcast_to(array, shape).flat[k] for array in arrays]
            where = ", ".join(f"{n} = {v:g}" for n, v in zip(names, there, strict=True))
            raise ValueError(f"{self!r:.80} is {result.flat[k]} at {where}, but must be finite.")
        return result
