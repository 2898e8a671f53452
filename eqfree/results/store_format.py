"""What a store holds: making an empty one, and reading one back as a run."""

import contextlib
import hashlib
import itertools
import json
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eqfree.results.chunks import check_sizes, create_array, open_array, reading
from eqfree.results.dataset import from_header, slab, to_dataset
from eqfree.results.files import sync_folder, write_durably
from eqfree.results.headers import check_version, to_json
from eqfree.results.lazy import LazyArray
from eqfree.results.recorder import Layout
from eqfree.results.run import Run
from eqfree.results.snapshots import dtype_of, oldest_format
from eqfree.validation import Array, Indices

FORMAT = "eqfree store"
FORMAT_VERSION = 3
METADATA, CHECKPOINTS, REFINED = "zarr.json", "checkpoints", "refined"
CHANGING = f"{CHECKPOINTS}/changing.json"
_PATCH_ARRAYS = ("numbers", "values")
_DRAFT = ".eqfree-"
_TIMES_PER_CHUNK = 512


def is_vacant(path: Path) -> bool:
    if not path.is_dir():
        return not path.exists()
    return all(entry.name.startswith(_DRAFT) for entry in path.iterdir())


def write_group(folder: Path, attributes: dict[str, Any], **more: Any) -> None:
    """Replace a Zarr group's metadata in one step."""
    group = {"zarr_format": 3, "node_type": "group"} | more | {"attributes": attributes}
    write_durably(folder / METADATA, json.dumps(group, indent=1).encode())


def read_group(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / METADATA).read_bytes()))


def read_header(path: Path) -> dict[str, Any]:
    """The attributes of a store that this version can read."""
    header: Any = None
    if (path / METADATA).is_file() or (path / CHECKPOINTS / "lock").is_file():
        with reading(path):
            header = read_group(path).get("attributes")
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(
            f"{str(path)!r} is not an eqfree store. Give one that simulate(store=…) made; "
            "to start one, give a new path or an empty folder."
        )
    check_version(repr(str(path)), header.get("format_version"), FORMAT_VERSION)
    return header


def describe_request(layout: Layout, identity: dict[str, Any]) -> dict[str, Any]:
    """What must be the same for a run to resume, beyond its grid and settings."""
    times = layout.times.astype("<f8")
    digest = hashlib.sha256(times.tobytes()).hexdigest()[:12]
    return {
        "fields": layout.blank.fields,
        "halo": layout.blank.halo,
        "save_at": f"{len(times)} times from {times[0]:g} to t_end = {times[-1]:g} (#{digest})",
        "keep": "micro" if layout.micro else "macro",
        **identity,
    }


def create(path: Path, layout: Layout, identity: dict[str, Any]) -> None:
    """Build an empty store, and then move it into place.

    A folder that exists is filled, not replaced: it may be the working folder, or a mount point.
    """
    home = path if path.is_dir() else path.parent
    with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=home) as folder:
        draft = Path(folder) / "store"
        draft.mkdir()
        _build(draft, layout, identity)
        entries = sorted(draft.iterdir(), key=lambda entry: (entry.name == METADATA, entry.name))
        moves = [(one, path / one.name) for one in entries] if home == path else [(draft, path)]
        try:
            moves[0][0].rename(moves[0][1])
        except OSError:
            if is_vacant(path):  # if not, another run came first, and the caller checks its store
                raise
        else:
            for source, target in moves[1:]:
                source.rename(target)
    sync_folder(home)


def _build(path: Path, layout: Layout, identity: dict[str, Any]) -> None:
    blank, total, grid = layout.blank, len(layout.times), layout.blank.grid
    nothing: Any = np.empty((0, len(blank.fields), *grid.patches), dtype_of(blank))
    micro = np.empty((0, len(blank.fields), *grid.shape), nothing.dtype) if layout.micro else None
    dataset = to_dataset(replace(blank, micro=micro, _summaries=(nothing, nothing)))
    for name, variable in dataset.variables.items():
        labels: dict[str, Any] = {"dimension_names": variable.dims, "attributes": variable.attrs}
        folder = path / str(name)
        if name in dataset.data_vars:
            chunks = (1, *slab(variable.shape[1 : -grid.ndim], grid.patches))
            create_array(folder, (total, *variable.shape[1:]), chunks, variable.dtype, **labels)
        elif name == "t":
            chunks = (min(total, _TIMES_PER_CHUNK),)
            create_array(folder, (total,), chunks, float, **labels)[:] = np.nan
        else:
            dtype, shape = str if name == "field" else float, variable.shape
            create_array(folder, shape, shape, dtype, **labels)[...] = variable.values
    (path / CHECKPOINTS).mkdir()
    (path / CHECKPOINTS / "lock").touch()
    write_group(path / CHECKPOINTS, {"last": None})
    if layout.refined:
        (path / REFINED).mkdir()
        write_group(path / REFINED, {})
    header = dataset.attrs | {
        "format": FORMAT,
        "format_version": oldest_format(blank) or 2,
        "coordinates": " ".join(str(name) for name in dataset.coords if name not in dataset.dims),
        "request": to_json(describe_request(layout, identity)),
        "id": uuid.uuid4().hex,
    }
    # xarray warns without this list of the arrays. It omits the checkpoints, which come and go.
    arrays = {str(name): read_group(path / str(name)) for name in dataset.variables}
    listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
    write_group(path, header, consolidated_metadata=listing)


def variables(header: dict[str, Any]) -> list[str]:
    """The names of the arrays that each snapshot adds to."""
    return ["macro", "mean", *["micro"] * (json.loads(header["request"])["keep"] == "micro")]


def write_whole(folder: Path, arrays: Mapping[str, Any]) -> None:
    """A group of arrays that are over any patches, in place of whatever was there."""
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir()
    for name, values in arrays.items():
        chunks = slab(values.shape[:-1], values.shape[-1:])
        create_array(folder / name, values.shape, chunks, values.dtype)[...] = values
    write_group(folder, {})
    sync_folder(folder.parent)


def write_patches(path: Path, index: int, refined: tuple[Indices, Array]) -> None:
    write_whole(path / REFINED / str(index), dict(zip(_PATCH_ARRAYS, refined, strict=True)))


class _StoredPatches(Sequence[Any]):
    """A refined run's patches at each saved time. They stay on disk until they are indexed."""

    def __init__(self, folder: Path, count: int, guard: Callable[[], Any]) -> None:
        self._folder, self._count, self._guard = folder, count, guard

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        folder = self._folder / str(range(self._count)[index])
        with self._guard():
            return tuple(open_array(folder / name)[...] for name in _PATCH_ARRAYS)


def open_run(path: Path, count: int | None = None, thorough: bool = True) -> Run:
    """The whole snapshots so far, up to `count` of them. Only their times are read now."""
    header = read_header(path)

    @contextlib.contextmanager
    def guard() -> Iterator[None]:
        if is_vacant(path) or read_header(path)["id"] != header["id"]:
            raise FileNotFoundError(
                f"This run's store, {str(path)!r}, has been moved, deleted or replaced. "
                "Keep a store while you use its run, or copy the run first with save."
            )
        with reading(path):
            yield

    with reading(path):
        t = open_array(path / "t")[:count]
        t = t[: np.append(np.isnan(t), True).argmax()]
        names = variables(header)
        for name in names if thorough else []:
            check_sizes(path / name, len(t))
        lazy = {name: LazyArray(open_array(path / name), len(t), guard) for name in names}
        about = from_header(header, json.loads(header["request"])["fields"])
        if "refine" in about["settings"] and "micro" in names:
            about["_refined"] = _StoredPatches(path / REFINED, len(t), guard)
            for index, name in itertools.product(range(len(t) * thorough), _PATCH_ARRAYS):
                check_sizes(path / REFINED / str(index) / name)
        return Run(t, lazy.get("micro"), **about, _summaries=(lazy["macro"], lazy["mean"]))
