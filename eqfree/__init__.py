"""Run a microscale simulator on small patches, and get the macroscale answer."""

from eqfree._version import __version__
from eqfree.analysis import (
    Dispersion,
    Ensemble,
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
from eqfree.equilibria import (
    Bifurcation,
    Branch,
    Diagram,
    SteadyState,
    bifurcation_diagram,
    steady_state,
)
from eqfree.errors import Interrupted, SimulationError, SimulationWarning
from eqfree.grid import PatchGrid
from eqfree.manifold import Model, slow_manifold
from eqfree.patches import Edges, Patch, Patches
from eqfree.per_patch import PerPatchSimulator
from eqfree.registry import find_simulator
from eqfree.results import Run, load
from eqfree.scheme import PatchScheme
from eqfree.simulator import MicroSimulator, RateSimulator, Simulator
from eqfree.stencil import Stencil, StencilSimulator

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
    "Interrupted",
    "MicroSimulator",
    "MidlineCoupling",
    "Model",
    "Neumann",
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
