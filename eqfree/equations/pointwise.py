"""A formula evaluated by NumPy, at the interior points of a batch of patches."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqfree.equations.formula import Formula, Step, evaluate
from eqfree.geometry.patches import Patches
from eqfree.validation import Array


@dataclass(frozen=True)
class Pointwise:
    """Its results are `(results, *interior points, batch)`."""

    formula: Formula
    parameters: tuple[float, ...]

    def __call__(
        self, state: Array, patches: Patches, t: float, halo: tuple[int, ...], totals: Any = ()
    ) -> Array:
        inside = tuple(n - 2 * h for n, h in zip(patches.points, halo, strict=True))

        def leaf(step: Step) -> Any:
            match step.kind:
                case "value":
                    field, *offsets = step.detail
                    axes = zip(offsets, inside, halo, strict=True)
                    return state[field, *(slice(h + k, h + k + n) for k, n, h in axes)]
                case "coordinate":
                    h = halo[step.detail]
                    return patches.coords[step.detail][*[slice(None)] * step.detail, h:-h]
                case "dx" | "1/dx":
                    return np.float64(patches.dx[step.detail]) ** (1 if step.kind == "dx" else -1)
                case "parameter":
                    return np.float64([*self.parameters, *totals][step.detail])
                case "time":
                    return np.float64(float(t))
            return np.float64(math.pi if step.kind == "pi" else step.detail)

        values = np.empty((len(self.formula.results), *inside, len(patches)))
        with np.errstate(all="ignore"):  # as in a compiled rate: the run reports what is not finite
            for row, result in zip(values, evaluate(self.formula, leaf), strict=True):
                row[...] = result
        return values
