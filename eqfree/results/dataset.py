"""A run as a labelled dataset, and back. This is the layout of the saved file too."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from eqfree._version import __version__
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.results.snapshots import Snapshots

FORMAT = "eqfree run"
FORMAT_VERSION = 1
_SLAB_BYTES = 2**22


def to_dataset(run: Snapshots) -> xr.Dataset:
    """A dataset that shares the run's arrays."""
    grid = run.grid
    axes = AXES[: grid.ndim]
    offsets = [f"{axis}_offset" for axis in axes]
    coords: dict[str, Any] = {"t": run.t, "field": list(run.fields)}
    for a, (axis, offset) in enumerate(zip(axes, offsets, strict=True)):
        positions = grid.coords[a].reshape(grid.points[a], grid.patches[a])
        coords[axis] = (axis, grid.centers[a], {"long_name": f"{axis} of the patch centre"})
        coords[offset] = (offset, grid.offsets[a], {"long_name": f"{axis} from the patch centre"})
        coords[f"{axis}_micro"] = ((offset, axis), positions, {"long_name": f"{axis} of the point"})
    variables: dict[str, Any] = {}
    if run.micro is not None:
        order = ("t", "field", *offsets, *axes)
        variables["micro"] = (order, np.asarray(run.micro), {"long_name": "point value"})
    variables |= {
        "macro": (("t", "field", *axes), run.macro, {"long_name": "centre value"}),
        "mean": (("t", "field", *axes), run.mean, {"long_name": "interior average"}),
    }
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "eqfree_version": __version__,
        "halo": run.halo,
        "grid": to_json(describe_grid(grid)),
        "settings": to_json(run.settings),
        "stats": to_json(run.stats),
    }
    return xr.Dataset(variables, coords, attrs)


def from_dataset(dataset: xr.Dataset) -> dict[str, Any]:
    """The attributes of the run that `to_dataset` was given."""
    run = from_header(dataset.attrs, dataset["field"].values)
    grid, axes = run["grid"], AXES[: run["grid"].ndim]
    for axis, centers in zip(axes, grid.centers, strict=True):
        if not np.allclose(dataset[axis].values, centers, rtol=0, atol=1e-6 * min(grid.dx)):
            raise ValueError(f"the patch centres along {axis} are not those of its grid")
    run["t"] = np.array(dataset["t"].values, dtype=np.float64)
    if "micro" in dataset:
        order = ("t", "field", *(f"{axis}_offset" for axis in axes), *axes)
        return run | {"micro": dataset["micro"].transpose(*order).values}
    both = [dataset[name].transpose("t", "field", *axes).values for name in ("macro", "mean")]
    return run | {"micro": None, "_summaries": both}


def from_header(attrs: Mapping[Any, Any], fields: Iterable[Any]) -> dict[str, Any]:
    """The attributes of a run, but for its snapshots."""
    return {
        "grid": _rebuild_grid(json.loads(attrs["grid"])),
        "fields": tuple(map(str, fields)),
        "halo": int(attrs["halo"]),
        "settings": json.loads(attrs["settings"]),
        "stats": json.loads(attrs["stats"]),
    }


def slab(lead: tuple[int, ...], patches: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a chunk of `(*lead, *patches)`: a few megabytes, cut across the first axis."""
    layer = 8 * max(1, math.prod(lead) * math.prod(patches[1:]))
    return (*lead, min(patches[0], max(1, _SLAB_BYTES // layer)), *patches[1:])


def check_version(name: str, found: object, known: int) -> None:
    if str(found) not in map(str, range(1, known + 1)):
        raise ValueError(
            f"{name} has format version {found}, but eqfree {__version__} reads versions "
            f"up to {known}. Upgrade eqfree."
        )


def describe_grid(grid: PatchGrid) -> dict[str, Any]:
    names = ("domain", "patches", "points", "dx", "ratio", "periodic")
    return {name: getattr(grid, name) for name in names} | {"placement": grid.placement}


def _rebuild_grid(saved: dict[str, Any]) -> PatchGrid:
    layout = {name: saved[name] for name in ("domain", "patches", "points", "periodic")}
    layout["centers"] = saved["placement"]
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
