"""Steady states, and how they change with a parameter."""

from eqfree.equilibria.continuation import bifurcation_diagram
from eqfree.equilibria.diagram import Bifurcation, Branch, Diagram
from eqfree.equilibria.steady import SteadyState, steady_state

__all__ = ["Bifurcation", "Branch", "Diagram", "SteadyState", "bifurcation_diagram", "steady_state"]
