from eqfree.results.run import Run

__all__ = ["Run"]
