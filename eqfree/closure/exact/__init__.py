"""The closed macroscale equation that elements or patches obey: their slow manifold.

A `Problem` becomes an `Expansion`, on a `lattice` or in the `continuum`. A `Model` wraps that, and
prints it through `notation` or runs it as a `MacroSystem`. SymPy and FLINT are slow to import, so
they load only when a model is asked for.
"""

from eqfree.closure.exact.derivation import slow_manifold
from eqfree.closure.exact.model import Model
from eqfree.closure.exact.on_grid import MacroSystem
from eqfree.closure.exact.problem import COUPLINGS
from eqfree.closure.exact.profiles import NullVector, SubgridField

__all__ = ["COUPLINGS", "MacroSystem", "Model", "NullVector", "SubgridField", "slow_manifold"]
