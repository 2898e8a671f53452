"""A measured equation as a simulator, which flux coupling solves."""

import hashlib
from dataclasses import dataclass

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.coupling.kinds import FluxCoupling
from eqfree.geometry.grid import PatchGrid
from eqfree.simulator.cell import FittedCell
from eqfree.validation import Array


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredCell(FittedCell):
    """The flux and the source that a table of polynomials gives.

    Attributes:
        margin: The share of the span by which a solution may pass its ends, as one with a sharp
            start does for a moment.
    """

    span: Array
    series: Array
    degree: int
    fields: tuple[str, ...] = ("u",)
    margin: float = 0.03

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.span.tobytes() + self.series.tobytes()).hexdigest()[:12]
        return f"MeasuredCell(<coefficients {digest}>)"

    def response(self, u: Array, gradient: Array) -> Array:
        table = self.series @ polynomials.basis(self.span, u, self.degree)
        slopes = gradient.reshape(-1, u.shape[-1])
        return np.asarray(table[:, :, 0] - np.einsum("fijn,jn->fin", table[:, :, 1:], slopes))

    def outside(self, u: Array) -> str:
        for name, values, (low, high) in zip(self.fields, u, self.span.tolist(), strict=True):
            room = self.margin * (high - low)
            for value in (values.min(initial=high), values.max(initial=low)):
                if not low - room <= value <= high + room:
                    return (
                        f"{name} reaches {value:.6g}, but the equation was measured only from "
                        f"{low:.6g} to {high:.6g}. Measure it again, over a wider span."
                    )
        return ""


def coupling_for(grid: PatchGrid) -> FluxCoupling:
    """A high order costs little here, since no simulator runs. Near walls it would not pay."""
    bounded = [n for n, wraps in zip(grid.patches, grid.periodic, strict=True) if not wraps]
    return FluxCoupling(max(2, min(4, (min(bounded) - 1) // 2 * 2)) if bounded else 8)
