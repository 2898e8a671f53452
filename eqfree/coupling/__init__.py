"""Interpolation across the gaps between patches, and conditions at the domain's boundary."""

from eqfree.coupling.boundary import Dirichlet, Neumann, Robin
from eqfree.coupling.kinds import (
    CenterCoupling,
    Coupling,
    EdgeCoupling,
    ElementCoupling,
    MidlineCoupling,
    StaggeredCoupling,
)

__all__ = [
    "CenterCoupling",
    "Coupling",
    "Dirichlet",
    "EdgeCoupling",
    "ElementCoupling",
    "MidlineCoupling",
    "Neumann",
    "Robin",
    "StaggeredCoupling",
]
