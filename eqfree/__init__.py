"""Run a microscale simulator on small patches, and get the macroscale answer."""

from eqfree._version import __version__
from eqfree.coupling import CenterCoupling, Coupling, EdgeCoupling, ElementCoupling, MidlineCoupling
from eqfree.errors import Interrupted, SimulationError, SimulationWarning
from eqfree.grid import PatchGrid
from eqfree.patches import Edges, Patches
from eqfree.registry import find_simulator
from eqfree.results import Run, load
from eqfree.scheme import PatchScheme
from eqfree.simulator import MicroSimulator, RateSimulator
from eqfree.stencil import Stencil, StencilSimulator

__all__ = [
    "CenterCoupling",
    "Coupling",
    "EdgeCoupling",
    "Edges",
    "ElementCoupling",
    "Interrupted",
    "MicroSimulator",
    "MidlineCoupling",
    "PatchGrid",
    "PatchScheme",
    "Patches",
    "RateSimulator",
    "Run",
    "SimulationError",
    "SimulationWarning",
    "Stencil",
    "StencilSimulator",
    "__version__",
    "find_simulator",
    "load",
]
