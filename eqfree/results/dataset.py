"""A run as a labelled dataset, and back. This is the layout of the saved file too."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from eqfree._version import __version__
from eqfree.geometry.grid import AXES, centers_of, plain_halo
from eqfree.results.headers import describe_grid, rebuild_grid, to_json
from eqfree.results.refined import hierarchy_of
from eqfree.results.snapshots import Snapshots, kept_patches, oldest_format

FORMAT = "eqfree run"
FORMAT_VERSION = 3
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
    if (errors := run.standard_error) is not None:
        meaning = {"long_name": "standard error of the centre value"}
        variables["standard_error"] = (("t", "field", *axes), errors, meaning)
    if (kept := kept_patches(run)) is not None:
        _add_patches(run, list(kept), variables, coords)
    oldest = oldest_format(run) or (1 if errors is None else 2)  # that can hold it
    attrs = {
        "format": FORMAT,
        "format_version": oldest,
        "eqfree_version": __version__,
        "halo": run.halo if isinstance(run.halo, int) else list(run.halo),
        "grid": to_json(describe_grid(grid)),
        "settings": to_json(run.settings),
        "stats": to_json(run.stats),
    }
    return xr.Dataset(variables, coords, attrs)


def _add_patches(run: Snapshots, kept: list[Any], variables: Any, coords: Any) -> None:
    """A refined run's patches lie along one dimension, a saved time after another."""
    axes, counts = AXES[: run.grid.ndim], np.array([len(numbers) for numbers, _ in kept], np.int64)
    nothing = np.empty(0, np.int64), np.empty((len(run.fields), *run.grid.points, 0))
    numbers, values = (np.concatenate(part, axis=-1) for part in zip(nothing, *kept, strict=True))
    order = ("field", *(f"{axis}_offset" for axis in axes), "patch")
    variables["refined"] = (order, values, {"long_name": "point value, in every patch"})
    variables["patch_count"] = ("t", counts, {"long_name": "number of patches"})
    variables["patch_number"] = ("patch", numbers, {"long_name": "number in the full lattice"})
    coords["patch_t"] = ("patch", run.t.repeat(counts), {"long_name": "time of the patch"})
    for axis, x in zip(axes, centers_of(hierarchy_of(run).lattice, numbers), strict=True):
        coords[f"patch_{axis}"] = ("patch", x, {"long_name": f"{axis} of the patch centre"})


def from_dataset(dataset: xr.Dataset) -> dict[str, Any]:
    """The attributes of the run that `to_dataset` was given."""
    run = from_header(dataset.attrs, dataset["field"].values)
    grid, axes = run["grid"], AXES[: run["grid"].ndim]
    for axis, centers in zip(axes, grid.centers, strict=True):
        if not np.allclose(dataset[axis].values, centers, rtol=0, atol=1e-6 * min(grid.dx)):
            raise ValueError(f"the patch centres along {axis} are not those of its grid")
    run["t"] = np.array(dataset["t"].values, dtype=np.float64)
    if "standard_error" in dataset:
        run["_errors"] = dataset["standard_error"].transpose("t", "field", *axes).values
    if "refined" in dataset:
        values = dataset["refined"].transpose("field", *(f"{a}_offset" for a in axes), "patch")
        ends = np.cumsum([0, *dataset["patch_count"].values])
        run["_refined"] = [
            (dataset["patch_number"].values[a:b], values.values[..., a:b])
            for a, b in itertools.pairwise(ends)
        ]
    if "micro" in dataset:
        order = ("t", "field", *(f"{axis}_offset" for axis in axes), *axes)
        return run | {"micro": dataset["micro"].transpose(*order).values}
    both = [dataset[name].transpose("t", "field", *axes).values for name in ("macro", "mean")]
    return run | {"micro": None, "_summaries": both}


def from_header(attrs: Mapping[Any, Any], fields: Iterable[Any]) -> dict[str, Any]:
    """The attributes of a run, but for its snapshots."""
    return {
        "grid": rebuild_grid(json.loads(attrs["grid"])),
        "fields": tuple(map(str, fields)),
        "halo": plain_halo(np.ravel(attrs["halo"]).tolist()),
        "settings": json.loads(attrs["settings"]),
        "stats": json.loads(attrs["stats"]),
    }


def slab(lead: tuple[int, ...], patches: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a chunk of `(*lead, *patches)`: a few megabytes, cut across the first axis."""
    layer = 8 * max(1, math.prod(lead) * math.prod(patches[1:]))
    return (*lead, min(patches[0], max(1, _SLAB_BYTES // layer)), *patches[1:])
