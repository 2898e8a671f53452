"""What every stored format records in the same way: its version, a grid, and plain data."""

import json
from typing import Any

import numpy as np

from eqfree._version import __version__
from eqfree.geometry.grid import PatchGrid


def check_version(name: str, found: object, known: int) -> None:
    if str(found) not in map(str, range(1, known + 1)):
        raise ValueError(
            f"{name} has format version {found}, but eqfree {__version__} reads versions "
            f"up to {known}. Upgrade eqfree."
        )


def describe_grid(grid: PatchGrid) -> dict[str, Any]:
    names: tuple[str, ...] = ("domain", "patches", "points", "dx", "ratio", "periodic")
    if np.any(grid.wall_offset):
        names += ("wall_offset",)
    return {name: getattr(grid, name) for name in names} | {"placement": grid.placement}


def rebuild_grid(saved: dict[str, Any]) -> PatchGrid:
    layout = {name: saved[name] for name in ("domain", "patches", "points", "periodic")}
    layout |= {"centers": saved["placement"], "wall_offset": saved.get("wall_offset", 0.0)}
    grid = PatchGrid(**layout, dx=saved["dx"])
    # One of dx and ratio was derived from the other; only the same way round rounds the same.
    if list(grid.ratio) != saved["ratio"]:
        grid = PatchGrid(**layout, ratio=saved["ratio"])
    return grid


def to_json(value: dict[str, Any]) -> str:
    def plain(item: object) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(f"Cannot store {item!r}. Use numbers, strings, lists and dicts.")

    return json.dumps(value, default=plain)
