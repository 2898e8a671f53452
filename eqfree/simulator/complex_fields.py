"""Complex fields. Inside eqfree each is two real ones: its real part, and then its imaginary part.

With several members, all of a field's real parts come before its imaginary parts.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eqfree.validation import Array


def is_complex(simulator: object) -> bool:
    """A simulator may have an attribute `dtype` for its own ends, so any other value means no."""
    dtype: Any = getattr(simulator, "dtype", float)
    try:
        return bool(np.dtype(dtype).kind == "c")
    except (TypeError, ValueError):
        return False


def names_of_parts(fields: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{part} {name}" for name in fields for part in ("Re", "Im"))


def split(u: Any, members: int = 1) -> Array:
    """Twice as many real rows."""
    u = np.asarray(u)
    if u.dtype.kind not in "biufc" or not u.ndim or len(u) % members:
        return np.asarray(u)  # the caller's check will say what is wrong with it
    rows = np.empty((len(u) // members, 2, members, *u.shape[1:]))
    rows[:, 0], rows[:, 1] = (x.reshape(-1, members, *u.shape[1:]) for x in (u.real, u.imag))
    return rows.reshape(2 * len(u), *u.shape[1:])


def joined(rows: Array, members: int = 1) -> Any:
    """The inverse of `split`."""
    parts = rows.reshape(-1, 2, members, *rows.shape[1:])
    u = np.empty(parts[:, 0].shape, complex)
    u.real, u.imag = parts[:, 0], parts[:, 1]
    return u.reshape(len(rows) // 2, *rows.shape[1:])
