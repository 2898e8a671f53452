"""Run a microscale simulator on small patches, and get the macroscale answer."""

import importlib
from typing import TYPE_CHECKING, Any

from eqfree._version import __version__
from eqfree.coupling.boundary import Dirichlet, Neumann, NoFlux, Robin, WallRule
from eqfree.coupling.kinds import (
    CenterCoupling,
    Coupling,
    EdgeCoupling,
    ElementCoupling,
    FluxCoupling,
    MidlineCoupling,
    StaggeredCoupling,
)
from eqfree.coupling.refinement import Refinement
from eqfree.equations import Equations
from eqfree.errors import Interrupted, SimulationError, SimulationWarning
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patch, Patches
from eqfree.loading import load
from eqfree.results import Run
from eqfree.scheme import PatchScheme
from eqfree.simulator.base import MicroSimulator, RateSimulator, Simulator
from eqfree.simulator.cell import CellSimulator
from eqfree.simulator.edges import Edges
from eqfree.simulator.medium import Medium
from eqfree.simulator.particles import ParticleSimulator
from eqfree.simulator.per_patch import PerPatchSimulator
from eqfree.simulator.registry import find_simulator
from eqfree.simulator.stencil import Stencil, StencilSimulator
from eqfree.simulator.stepper import StencilStepper
from eqfree.solvers.solver import OdeSystem, Solver
from eqfree.solvers.tableaux import RungeKutta

if TYPE_CHECKING:  # otherwise they load on first use, which keeps importing quick
    from eqfree.analysis.accuracy.consistency import consistency
    from eqfree.analysis.accuracy.convergence import convergence
    from eqfree.analysis.accuracy.dispersion import Dispersion, dispersion
    from eqfree.analysis.accuracy.ensembles import Ensemble, ensemble
    from eqfree.analysis.accuracy.error_estimate import ErrorEstimate
    from eqfree.analysis.accuracy.estimates import estimate_error
    from eqfree.analysis.accuracy.orders import Orders
    from eqfree.analysis.checks.simulator import check_simulator
    from eqfree.analysis.equilibria.branch import Bifurcation, Branch
    from eqfree.analysis.equilibria.continuation import bifurcation_diagram
    from eqfree.analysis.equilibria.diagram import Diagram
    from eqfree.analysis.equilibria.steady import SteadyState, steady_state
    from eqfree.analysis.spectra.spectrum import Spectrum, spectrum
    from eqfree.closure.exact import MacroSystem, Model, NullVector, SubgridField, slow_manifold
    from eqfree.closure.measured.equation import EffectiveEquation
    from eqfree.closure.measured.measuring import effective_equation
    from eqfree.results.report import Finding, Report
    from eqfree.solvers.projection.projective import projective

__all__ = [
    "Bifurcation",
    "Branch",
    "CellSimulator",
    "CenterCoupling",
    "Coupling",
    "Diagram",
    "Dirichlet",
    "Dispersion",
    "EdgeCoupling",
    "Edges",
    "EffectiveEquation",
    "ElementCoupling",
    "Ensemble",
    "Equations",
    "ErrorEstimate",
    "Finding",
    "FluxCoupling",
    "Interrupted",
    "MacroSystem",
    "Medium",
    "MicroSimulator",
    "MidlineCoupling",
    "Model",
    "Neumann",
    "NoFlux",
    "NullVector",
    "OdeSystem",
    "Orders",
    "ParticleSimulator",
    "Patch",
    "PatchGrid",
    "PatchScheme",
    "Patches",
    "PerPatchSimulator",
    "RateSimulator",
    "Refinement",
    "Report",
    "Robin",
    "Run",
    "RungeKutta",
    "SimulationError",
    "SimulationWarning",
    "Simulator",
    "Solver",
    "Spectrum",
    "StaggeredCoupling",
    "SteadyState",
    "Stencil",
    "StencilSimulator",
    "StencilStepper",
    "SubgridField",
    "WallRule",
    "__version__",
    "bifurcation_diagram",
    "check_simulator",
    "consistency",
    "convergence",
    "dispersion",
    "effective_equation",
    "ensemble",
    "estimate_error",
    "find_simulator",
    "load",
    "projective",
    "slow_manifold",
    "spectrum",
    "steady_state",
]

_ON_FIRST_USE = {
    "analysis.accuracy.consistency": ("consistency",),
    "analysis.accuracy.convergence": ("convergence",),
    "analysis.accuracy.dispersion": ("Dispersion", "dispersion"),
    "analysis.accuracy.ensembles": ("Ensemble", "ensemble"),
    "analysis.accuracy.error_estimate": ("ErrorEstimate",),
    "analysis.accuracy.estimates": ("estimate_error",),
    "analysis.accuracy.orders": ("Orders",),
    "analysis.checks.simulator": ("Finding", "Report", "check_simulator"),
    "analysis.equilibria.continuation": ("Bifurcation", "Branch", "Diagram", "bifurcation_diagram"),
    "analysis.equilibria.steady": ("SteadyState", "steady_state"),
    "analysis.spectra.spectrum": ("Spectrum", "spectrum"),
    "closure.exact": ("MacroSystem", "Model", "NullVector", "SubgridField", "slow_manifold"),
    "closure.measured.equation": ("EffectiveEquation",),
    "closure.measured.measuring": ("effective_equation",),
    "solvers.projection.projective": ("projective",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _ON_FIRST_USE.items():
            if name in names:
                return getattr(importlib.import_module(f"eqfree.{module}"), name)
        raise AttributeError(f"module 'eqfree' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
