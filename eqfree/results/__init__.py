"""The result of a simulation: its arrays, its file and its pictures."""

from eqfree.results.loading import load
from eqfree.results.run import Run

__all__ = ["Run", "load"]
