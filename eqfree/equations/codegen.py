"""From a formula to the function of a `Stencil`.

The source is put together from the templates here and from numbers. A formula holds none of the
user's names or text, so none can reach the compiler.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.equations.formula import BINARY, NUMPY, UNARY, Formula, Step
from eqfree.simulator.stencil_kernels import SOURCE

_TEMPLATES = {
    **{sign: f"{{}} {sign} {{}}" for sign in "+-*/"},
    **{name: f"{name}({{}})" for name in UNARY},
    **{name: f"{name}({{}}, {{}})" for name in BINARY},
    "negative": "-{}",
    "time": "t",
    "pi": repr(math.pi),
    "parameter": "p[{detail:d}]",
    "coordinate": "x[{detail:d}]",
    "dx": "dx[{detail:d}]",
    "1/dx": "1.0 / dx[{detail:d}]",
}


# Numba never unloads compiled code, so forgetting a function would only compile it twice.
@functools.cache
def point_function(formula: Formula) -> Callable[..., Any]:
    """The same function object for the same formula, so that it is compiled once."""
    scope: dict[str, Any] = {**NUMPY, "erf": math.erf, "abs": np.fabs, "__name__": __name__}
    scope[SOURCE] = source = _source(formula)
    exec(compile(source, "<equation>", "exec"), scope)
    function: Callable[..., Any] = scope["rate"]
    vars(function)["formula"] = formula  # so that a run can find its switches
    return function


def _source(formula: Formula) -> str:
    """The Python text of `rate(t, u, x, dx, p)`."""
    lines, varying = ["def rate(t, u, x, dx, p):"], set[int]()
    for k, step in enumerate(formula.steps):
        if step.kind in ("value", "coordinate") or varying.intersection(step.inputs):
            varying.add(k)
        lines.append(f"    v{k} = {_expression(step, varying)}")
        if step.kind == "^":  # by squaring, for each binary digit after the first
            for digit in f"{step.detail:b}"[1:]:
                lines.append(f"    v{k} = v{k} * v{k}" + f" * v{step.inputs[0]:d}" * int(digit))
    lines.append(f"    return {', '.join(f'v{k:d}' for k in formula.results)}")
    return "\n".join(lines)


def _expression(step: Step, varying: set[int]) -> str:
    inputs = [f"v{k:d}" for k in step.inputs]
    match step.kind:
        case "number":
            return repr(float(step.detail))
        case "value":
            return f"u[{', '.join(f'{index:d}' for index in step.detail)}]"
        case "^":
            return inputs[0]
        case "/" if step.inputs[1] not in varying:  # the division then leaves the loop
            return f"{inputs[0]} * (1.0 / {inputs[1]})"
    return _TEMPLATES[step.kind].format(*inputs, detail=step.detail)
