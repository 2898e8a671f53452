"""Interpolation across the gaps between patches."""

from eqfree.coupling.kinds import (
    CenterCoupling,
    Coupling,
    EdgeCoupling,
    ElementCoupling,
    MidlineCoupling,
)

__all__ = ["CenterCoupling", "Coupling", "EdgeCoupling", "ElementCoupling", "MidlineCoupling"]
