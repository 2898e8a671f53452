"""Microscale simulators for eqfree, written against its public interface alone."""

from microsims.external import ExternalProgram
from microsims.ginzburg_landau import GinzburgLandau
from microsims.lammps import Lammps

__all__ = ["ExternalProgram", "GinzburgLandau", "Lammps"]
