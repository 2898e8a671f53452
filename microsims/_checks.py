"""Checks on a simulator's settings."""

import math
import numbers
from typing import Any


def number(name: str, value: Any, above: float = -math.inf) -> float:
    """A finite real number, greater than `above`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, but is {value!r}.")
    if not above < float(value) < math.inf:
        bound = f" above {above:g}" if above > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{bound}, but is {value!r}.")
    return float(value)
