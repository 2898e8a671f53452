"""The result of a simulation: its arrays, its file and its pictures."""

from eqfree.results.run import Run, load

__all__ = ["Run", "load"]
