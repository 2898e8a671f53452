"""What one analysis has measured of its simulator, so that it need not measure it again.

An analysis tries the same physics on dozens of small grids. A simulator may be changed between two
analyses, so nothing is kept beyond the end of one.
"""

import contextlib
from collections.abc import Hashable, Iterator
from contextvars import ContextVar
from typing import Any

from eqfree.scheme import PatchScheme

_CACHE = ContextVar[dict[int, tuple[object, dict[Hashable, Any]]] | None]("cache", default=None)


@contextlib.contextmanager
def caching() -> Iterator[None]:
    """The span of an analysis. One within another shares the outer one's memory."""
    outer = _CACHE.get()
    token = _CACHE.set({} if outer is None else outer)
    try:
        yield
    finally:
        _CACHE.reset(token)


def cache_of(scheme: PatchScheme) -> dict[Hashable, Any]:
    """The notes on a scheme's simulator. Outside an analysis they are empty, and are not kept."""
    if (cache := _CACHE.get()) is None:
        return {}
    # Holding the simulator keeps its id from passing to another.
    return cache.setdefault(id(scheme.simulator), (scheme.simulator, {}))[1]
