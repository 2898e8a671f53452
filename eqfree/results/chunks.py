"""Zarr arrays whose chunks are written durably, and checked when they are read."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.storage import LocalStore

from eqfree.results.files import write_durably

_CHECKSUM_BYTES = 4


class _Folder(LocalStore):  # type: ignore[misc]
    """Zarr's own store does not wait for the disk, and reads a lost chunk as its fill value."""

    async def set(self, key: str, value: Any) -> None:
        self.set_sync(key, value)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return self._present(key, await super().get(key, prototype, byte_range))

    # Newer versions of Zarr may call these two instead.
    def set_sync(self, key: str, value: Any) -> None:
        write_durably(self.root / key, value.as_buffer_like())

    def get_sync(self, key: str, **options: Any) -> Any:
        return self._present(key, super().get_sync(key, **options))

    def _present(self, key: str, found: Any) -> Any:
        if found is None and key.startswith("c."):
            raise ValueError(f"{self.root.name}/{key} is missing")
        return found


def create_array(
    folder: Path, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any, **labels: Any
) -> Any:
    """A new array in a new folder. Microscale numbers hardly compress, so none are compressed."""
    folder.mkdir()
    return zarr.create_array(
        _Folder(folder),
        shape=shape,
        chunks=tuple(max(1, n) for n in chunks),
        dtype=dtype,
        fill_value=np.nan if np.dtype(dtype).kind in "fc" else None,
        compressors=Crc32cCodec(),
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
        zarr_format=3,
        **labels,
    )


def open_array(folder: Path, writing: bool = False) -> Any:
    store = _Folder(folder, read_only=not writing)
    found = zarr.open_array(store, mode="r+" if writing else "r", zarr_format=3)
    return zarr.Array(
        zarr.AsyncArray(found.metadata, found.store_path, {"write_empty_chunks": True})
    )


def check_sizes(folder: Path, count: int | None = None) -> None:
    """Find lost and truncated chunks among an array's first rows, without reading them."""
    array = open_array(folder)
    size = math.prod(array.chunks) * array.dtype.itemsize + _CHECKSUM_BYTES
    first, *others = array.cdata_shape
    for place in itertools.product(*map(range, [first if count is None else count, *others])):
        file = folder / array.metadata.encode_chunk_key(place)
        if file.stat().st_size != size:
            raise ValueError(f"{folder.name}/{file.name} does not have its {size} bytes")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong in reading a store is reported as damage to it."""
    try:
        yield
    except PermissionError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"The store {str(path)!r} is truncated or damaged ({error}). "
            "Copy it again, or run with another store."
        ) from error
