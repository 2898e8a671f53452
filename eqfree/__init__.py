"""Run a microscale simulator on small patches, and get the macroscale answer."""

from eqfree._version import __version__
from eqfree.analysis import Ensemble, Report, check_simulator, ensemble
from eqfree.coupling import CenterCoupling, Coupling, EdgeCoupling, ElementCoupling, MidlineCoupling
from eqfree.errors import Interrupted, SimulationError, SimulationWarning
from eqfree.grid import PatchGrid
from eqfree.patches import Edges, Patch, Patches
from eqfree.per_patch import PerPatchSimulator
from eqfree.registry import find_simulator
from eqfree.results import Run, load
from eqfree.scheme import PatchScheme
from eqfree.simulator import MicroSimulator, RateSimulator, Simulator
from eqfree.stencil import Stencil, StencilSimulator

__all__ = [
    "CenterCoupling",
    "Coupling",
    "EdgeCoupling",
    "Edges",
    "ElementCoupling",
    "Ensemble",
    "Interrupted",
    "MicroSimulator",
    "MidlineCoupling",
    "Patch",
    "PatchGrid",
    "PatchScheme",
    "Patches",
    "PerPatchSimulator",
    "RateSimulator",
    "Report",
    "Run",
    "SimulationError",
    "SimulationWarning",
    "Simulator",
    "Stencil",
    "StencilSimulator",
    "__version__",
    "check_simulator",
    "ensemble",
    "find_simulator",
    "load",
]
