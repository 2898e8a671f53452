"""An array that stays on disk until it is indexed."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from eqfree import validation as check
from eqfree.validation import Array


class LazyArray(NDArrayOperatorsMixin):
    """The first `count` snapshots of a stored array.

    Indexing gives a NumPy array, and reads only the times asked for. Arithmetic, NumPy's functions
    and an array's methods read them all. Each read happens within `guard()`.
    """

    def __init__(
        self, source: Any, count: int, guard: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self._source, self._guard, self.dtype = source, guard, np.dtype(source.dtype)
        self.shape: tuple[int, ...] = (count, *source.shape[1:])
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<stored array of shape {self.shape}; index it, or use numpy.asarray>"

    def __getitem__(self, key: Any) -> Any:
        first, *rest = (key if isinstance(key, tuple) else (key,)) or (...,)
        if first is ... and len(rest) < self.ndim and all(map(_is_plain, rest)):
            first, rest = slice(None), [..., *rest]
        if first is ... or np.ndim(first) > 1 or first is None or isinstance(first, bool):
            return self[:][key]
        rows = np.arange(len(self))[first]
        if all(part is ... or _is_plain(part) for part in rest):
            return self._read(rows, tuple(rest))
        # The same kind of index into the rows read, so that NumPy orders the axes as it would.
        again = first if isinstance(first, slice) else np.arange(rows.size).reshape(rows.shape)
        return self._read(rows.ravel(), ())[(slice(None) if again is first else again, *rest)]

    def _read(self, rows: Any, rest: tuple[Any, ...]) -> Any:
        shape = (*rows.shape, *np.broadcast_to(0.0, self.shape[1:])[rest].shape)
        check.fits_in_memory(
            f"Reading {rows.size:,} snapshots", math.prod(shape), "Index fewer times at once."
        )
        values = np.empty(shape, self.dtype)
        with self._guard():
            for place in np.ndindex(rows.shape):
                values[place] = self._source[(int(rows[place]), *rest)]
        return values[()]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A stored array cannot be read without a copy. Leave copy out.")
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, LazyArray) for out in options.get("out", ())):
            raise TypeError("A stored array cannot be changed. Copy it with numpy.array first.")
        read = (np.asarray(x) if isinstance(x, LazyArray) else x for x in inputs)
        return getattr(ufunc, method)(*read, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"A stored array has no attribute {name!r}.")
        values = np.asarray(self)
        values.flags.writeable = False  # a change would be lost
        return getattr(values, name)


def _is_plain(part: Any) -> bool:
    """Whether Zarr takes this index as NumPy does."""
    if isinstance(part, slice):
        return part.step is None or part.step > 0
    return isinstance(part, int | np.integer) and not isinstance(part, bool)
