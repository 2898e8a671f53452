"""Saving and loading runs as NetCDF-4."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5netcdf  # type: ignore[import-untyped]
import xarray as xr

from eqfree.results.dataset import FORMAT, FORMAT_VERSION, from_dataset, slab, to_dataset
from eqfree.results.files import DeferredErrorFile, PathLike, replacing
from eqfree.results.headers import check_version
from eqfree.results.lazy import LazyArray
from eqfree.results.snapshots import Snapshots
from eqfree.validation import T

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write(run: Snapshots, path: PathLike) -> None:
    """Write the run atomically."""
    streamed = isinstance(run.micro, LazyArray) and len(run.t) > 0
    held = replace(run, micro=None, _summaries=(run.macro, run.mean)) if streamed else run
    dataset = to_dataset(held)
    # Checksums turn damaged bytes into an error, where they would be wrong numbers.
    encoding = {name: {"fletcher32": True} for name in ("t", *dataset.data_vars) if len(run.t)}
    with replacing(path) as draft, DeferredErrorFile(draft) as stream:
        with h5netcdf.File(stream, "w") as file:
            dataset.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"), encoding=encoding)
            if streamed:
                _append_micro(run, file, stream)
        try:
            if stream.error:
                raise stream.error
            os.fsync(stream.fileno())
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write {os.fspath(path)!r}: {error.strerror}. Make room on the disk, or "
                "save to another.",
            ) from error


def _append_micro(run: Snapshots, file: Any, stream: DeferredErrorFile) -> None:
    """Write one snapshot at a time, because a store may hold more than memory does."""
    empty = replace(
        run, t=run.t[:0], micro=run.micro[:0], _summaries=None, _errors=None, _refined=None
    )
    model = to_dataset(empty)["micro"]
    chunks = (1, *slab((len(run.fields), *run.grid.points), run.grid.patches))
    micro = file.create_variable("micro", model.dims, model.dtype, chunks=chunks, fletcher32=True)
    micro.attrs.update(model.attrs)
    for index in range(len(run.t)):
        if not stream.error:
            micro[index] = run.micro[index]


def read(path: PathLike, build: Callable[..., T]) -> T:
    """Read the whole run into memory, and close the file. `build` takes its attributes."""
    file, name = Path(path).expanduser(), repr(os.fspath(path))
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {name}. Give a path that Run.save wrote.")
    foreign = f"{name} is not an eqfree run. Give a file that Run.save wrote."
    damaged = f"{name} is truncated or damaged ({{}}). Copy or save it again."
    with file.open("rb") as stream:
        if not _HDF5_SIGNATURE.startswith(stream.read(len(_HDF5_SIGNATURE))):
            raise ValueError(foreign)
    try:
        with h5netcdf.File(file, "r", phony_dims="sort") as header:
            label, version = header.attrs.get("format"), header.attrs.get("format_version")
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(damaged.format(error)) from error
    if str(label) != FORMAT:
        raise ValueError(foreign)
    check_version(name, version, FORMAT_VERSION)
    try:
        return build(**from_dataset(xr.load_dataset(file, engine="h5netcdf")))
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(damaged.format(error)) from error
