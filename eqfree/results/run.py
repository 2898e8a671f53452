"""The result of a simulation."""

from dataclasses import dataclass
from typing import Any

from eqfree.grid import PatchGrid
from eqfree.validation import Array


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    t: Array
    micro: Array
    grid: PatchGrid
    fields: tuple[str, ...]
    halo: int
    settings: dict[str, Any]
    stats: dict[str, Any]
