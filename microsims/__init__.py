"""Microscale simulators for eqfree, written against its public interface alone.

The names in `__all__` are the whole of this package's interface. Its modules, and the states that
its simulators pass between their own methods, may change in any release.
"""

from microsims.external import ExternalProgram
from microsims.ginzburg_landau import GinzburgLandau
from microsims.heterogeneous import HeterogeneousDiffusion
from microsims.lammps import Lammps
from microsims.lattice_boltzmann import LatticeBoltzmann, LatticeBoltzmannFlow
from microsims.lattice_gas import LatticeGas
from microsims.lattice_pde import LatticePDE
from microsims.monte_carlo import MonteCarlo

__all__ = [
    "ExternalProgram",
    "GinzburgLandau",
    "HeterogeneousDiffusion",
    "Lammps",
    "LatticeBoltzmann",
    "LatticeBoltzmannFlow",
    "LatticeGas",
    "LatticePDE",
    "MonteCarlo",
]
