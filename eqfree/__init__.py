"""Run a microscale simulator on small patches, and get the macroscale answer."""

import importlib
from typing import TYPE_CHECKING, Any

from eqfree._version import __version__
from eqfree.coupling import (
    CenterCoupling,
    Coupling,
    Dirichlet,
    EdgeCoupling,
    ElementCoupling,
    MidlineCoupling,
    Neumann,
    Robin,
    StaggeredCoupling,
)
from eqfree.equations import Equations
from eqfree.errors import Interrupted, SimulationError, SimulationWarning
from eqfree.grid import PatchGrid
from eqfree.results import Run, load
from eqfree.scheme import PatchScheme
from eqfree.simulator.base import MicroSimulator, RateSimulator, Simulator
from eqfree.simulator.patches import Edges, Patch, Patches
from eqfree.simulator.per_patch import PerPatchSimulator
from eqfree.simulator.registry import find_simulator
from eqfree.simulator.stencil import Stencil, StencilSimulator

if TYPE_CHECKING:  # otherwise they load on first use, which keeps importing quick
    from eqfree.analysis import (
        Dispersion,
        Ensemble,
        Finding,
        Orders,
        Report,
        Spectrum,
        check_simulator,
        consistency,
        convergence,
        dispersion,
        ensemble,
        estimate_error,
        spectrum,
    )
    from eqfree.equilibria import (
        Bifurcation,
        Branch,
        Diagram,
        SteadyState,
        bifurcation_diagram,
        steady_state,
    )
    from eqfree.manifold import MacroSystem, Model, NullVector, SubgridField, slow_manifold

__all__ = [
    "Bifurcation",
    "Branch",
    "CenterCoupling",
    "Coupling",
    "Diagram",
    "Dirichlet",
    "Dispersion",
    "EdgeCoupling",
    "Edges",
    "ElementCoupling",
    "Ensemble",
    "Equations",
    "Finding",
    "Interrupted",
    "MacroSystem",
    "MicroSimulator",
    "MidlineCoupling",
    "Model",
    "Neumann",
    "NullVector",
    "Orders",
    "Patch",
    "PatchGrid",
    "PatchScheme",
    "Patches",
    "PerPatchSimulator",
    "RateSimulator",
    "Report",
    "Robin",
    "Run",
    "SimulationError",
    "SimulationWarning",
    "Simulator",
    "Spectrum",
    "StaggeredCoupling",
    "SteadyState",
    "Stencil",
    "StencilSimulator",
    "SubgridField",
    "__version__",
    "bifurcation_diagram",
    "check_simulator",
    "consistency",
    "convergence",
    "dispersion",
    "ensemble",
    "estimate_error",
    "find_simulator",
    "load",
    "slow_manifold",
    "spectrum",
    "steady_state",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for part in ("analysis", "equilibria", "manifold") if name in __all__ else ():
            module = importlib.import_module(f"eqfree.{part}")
            if name in module.__all__:
                return getattr(module, name)
        raise AttributeError(f"module 'eqfree' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
