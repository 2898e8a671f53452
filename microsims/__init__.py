"""Microscale simulators for eqfree, written against its public interface alone."""

from microsims.ginzburg_landau import GinzburgLandau

__all__ = ["GinzburgLandau"]
