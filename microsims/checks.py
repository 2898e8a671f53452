"""Checks on a simulator's settings. eqfree's own are not public, so they are not used here."""

import math
import numbers
import os
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def number(name: str, value: Any, above: float = -math.inf) -> float:
    """A finite real number, greater than `above`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, but is {value!r:.80}.")
    too_large = isinstance(value, int) and abs(value) > sys.float_info.max
    if too_large or not above < float(value) < math.inf:
        bound = f" above {above:g}" if above > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{bound}, but is {value!r:.80}.")
    return float(value)


def count(name: str, value: Any, most: int) -> int:
    """A whole number from 1 to `most`. It may be written like 1e4."""
    size = number(name, value)
    if not (size.is_integer() and 1 <= size <= most):
        raise ValueError(f"{name} must be a whole number from 1 to {most:.0e}, but is {value!r}.")
    return int(size)


def memory() -> int:
    """The machine's memory, in bytes."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows cannot say
        return 2**40


def fits_in_memory(what: str, size: float, remedy: str) -> None:
    """Refuse to go on if `size` bytes exceed the machine's memory."""
    if size > memory():
        raise MemoryError(
            f"{what} would take {size / 1e9:.3g} GB, "
            f"but this machine has {memory() / 1e9:.0f} GB. {remedy}"
        )
