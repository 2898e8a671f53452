"""The times at which a typed expression jumps or changes quickly, however briefly."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eqfree.equations.formula import Formula, Step, evaluate
from eqfree.validation import Array

_SAMPLES = 2**14
_STEEP = ("exp", "tanh", "cosh", "erf", "arctan")
_LEVELS = (-8, -4, -2, -1, 1, 2, 4, 8)  # of the argument of such a function, where steps land
_MOST = 100_000  # crossings of one part; a part with more is left to the error control


def switches(
    formula: Formula, time: Step, parameters: Mapping[int, float], start: float, end: float
) -> tuple[list[float], list[float]]:
    """The times of its jumps and corners, and times that outline its smooth pulses.

    Parts that depend on the time alone are sampled from the inside outwards. The zeros of each
    part join the samples, so the centre of a pulse is always among them.

    Args:
        time: The leaf that stands for the time.
        parameters: The values of those that are constants, by their numbers.
    """

    def part(*results: int) -> Callable[[Array], Any]:
        own = Formula(tuple(s if k in known else Step("pi") for k, s in enumerate(steps)), results)
        return lambda t: evaluate(
            own, lambda step: t if step == time else _constant(step, parameters)
        )

    steps, known, timed = formula.steps, set[int](), set[int]()
    for k, step in enumerate(steps):
        fixed = step.kind in ("number", "pi") or (
            step.kind == "parameter" and step.detail in parameters
        )
        if step == time or fixed or (step.inputs and known.issuperset(step.inputs)):
            known.add(k)
            timed.update([k] if step == time or timed.intersection(step.inputs) else [])
    t, jumps, stops = np.linspace(start, end, _SAMPLES), list[float](), list[float]()
    with np.errstate(all="ignore"):
        for k in sorted(timed):
            kind, value, inputs = steps[k].kind, part(k), part(*steps[k].inputs)
            if kind in ("sign", "floor", "ceil"):
                jumps += _changes(lambda t, f=value: f(t)[0], t)
            elif kind == "mod":
                jumps += _changes(lambda t, f=inputs: np.floor_divide(*f(t)), t)
            elif kind in ("abs", "minimum", "maximum"):  # a pulse may lie between two corners
                corners = _changes(lambda t, f=inputs: f(t)[0] > [*f(t), 0][1], t)
                jumps += [*corners, *((a + b) / 2 for a, b in itertools.pairwise(corners))]
            elif kind in _STEEP:
                stops += _changes(lambda t, f=inputs: np.searchsorted(_LEVELS, f(t)[0]), t)
            zeros = _changes(lambda t, f=value: f(t)[0] > 0, t)
            t = np.unique(np.concatenate([t, zeros, jumps]))
    return jumps, stops


def _constant(step: Step, parameters: Mapping[int, float]) -> np.float64:
    if step.kind == "parameter":
        return np.float64(parameters[step.detail])
    return np.float64(np.pi if step.kind == "pi" else step.detail)


def _changes(level: Callable[..., Any], t: Array) -> list[float]:
    """Every time between these samples at which a piecewise constant function changes."""
    low, high = t[:-1], t[1:]
    for _ in range(64):
        differ = np.abs(level(low) * 1.0 - level(high)) > 0
        low, high = low[differ], high[differ]
        if not 0 < len(low) <= _MOST:
            return []
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    found = np.unique(high[np.abs(level(low) * 1.0 - level(high)) > 0])
    # sign(0) is a level of its own, so one jump may be found at two neighbouring floats.
    apart = np.diff(found, prepend=-np.inf) > 4 * np.spacing(np.abs(found))
    return list(found[apart].tolist())
