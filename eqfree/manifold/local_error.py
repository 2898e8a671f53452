"""A run that estimates its local error after every step."""

from collections.abc import Callable
from typing import Any

from eqfree.stepping.system import Marcher
from eqfree.validation import Array


class Watched:
    """A `Marcher` whose stats have the error at each saved time, and the largest after any step.

    Args:
        marcher: What takes the steps.
        error: Gives the size of the error, from a snapshot.
    """

    def __init__(self, marcher: Marcher, error: Callable[[Array], float]) -> None:
        self._marcher, self._error = marcher, error
        self._saved: list[float] = []
        self._largest = error(marcher.snapshot())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._marcher, name)

    def advance(self, stop: float, tries: int) -> bool:
        for _ in range(tries):
            arrived = self._marcher.advance(stop, 1)
            self._largest = max(self._largest, self._error(self._marcher.snapshot()))
            if arrived:
                return True
        return False

    def snapshot(self) -> Array:
        fields = self._marcher.snapshot()
        self._saved.append(self._error(fields))
        return fields

    def stats(self) -> dict[str, Any]:
        errors = {"local_error": self._saved, "largest_local_error": self._largest}
        return self._marcher.stats() | errors
