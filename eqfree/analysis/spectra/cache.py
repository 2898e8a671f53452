"""A cache of what one analysis has measured of its simulator.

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
    """Keep a cache for the length of an analysis. A nested one shares the outer one's."""
    outer = _CACHE.get()
    token = _CACHE.set({} if outer is None else outer)
    try:
        yield
    finally:
        _CACHE.reset(token)


def cache_of(scheme: PatchScheme) -> dict[Hashable, Any]:
    """The cache for a scheme's simulator. Outside an analysis it is empty, and is not kept."""
    if (cache := _CACHE.get()) is None:
        return {}
    # Holding the simulator keeps its id from passing to another.
    return cache.setdefault(id(scheme.simulator), (scheme.simulator, {}))[1]
