"""Writing a run's snapshots and checkpoints to a Zarr store, so that it can be killed at any time.

Every file is replaced in one step, and is on the disk before the file that refers to it: a
snapshot before its time, and a checkpoint before the pointer to it.
"""

import contextlib
import json
import os
import warnings
import weakref
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.errors import SimulationWarning
from eqfree.parallel.block import Checkpoint
from eqfree.results import store_format as form
from eqfree.results.chunks import create_array, open_array, reading
from eqfree.results.comparison import compare, differing
from eqfree.results.dataset import slab
from eqfree.results.files import PathLike, sync_folder, write_durably
from eqfree.results.headers import describe_grid, to_json
from eqfree.results.recorder import Layout
from eqfree.results.run import Run
from eqfree.results.snapshots import summarise
from eqfree.simulator.contents import SETTING
from eqfree.validation import Array

_LOCKING = weakref.WeakSet["Store"]()


def _leave_locks() -> None:
    """A forked worker shares its parent's locks, and would hold them after the parent had gone."""
    for store in list(_LOCKING):
        store.unlock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_locks)


def stored_seed(path: PathLike) -> int | None:
    """The seed of the run in a store, or None if there is no store yet."""
    folder = Path(path).expanduser().resolve()
    if form.is_vacant(folder):
        return None
    header = form.read_header(folder)
    with reading(folder):
        return int(json.loads(header["settings"])["seed"])


class Store:
    """A run's store, made or reopened. All ranks call each method together, except `result`.

    Only rank 0 writes. It locks the store from its first use until `result`.

    Args:
        identity: Whatever else, beyond the layout, must be the same for a run to resume. Its
            `contents`, if any, is a function that reads the user's objects.
    """

    def __init__(self, path: PathLike, layout: Layout, identity: dict[str, Any]) -> None:
        self.path, self.layout = Path(path).expanduser().resolve(), layout
        self.block, self.comm = layout.block, layout.block.comm
        self._leads = self.comm.rank == 0
        self._whole = "refine" in layout.blank.settings  # its checkpoints are over any patches
        self._unlock: Callable[[], object] | None = None
        self._arrays: dict[str, Any] = {}
        self._rewound = False
        self._read_contents = identity.get("contents", lambda: None)
        self._contents = self._read_contents() if self._leads else None
        if self._leads:
            identity = identity | {"contents": self._contents}
            if form.is_vacant(self.path):
                self._create(identity)
            self._check_same(identity)
            form.open_run(self.path)
        self.comm.largest(0.0)
        if not self.path.is_dir():
            raise FileNotFoundError(
                f"Rank {self.comm.rank} cannot see the store {str(self.path)!r}. "
                "Put it on a file system that all the ranks share."
            )

    def write(self, index: int, t: float, snapshot: Array, refined: Any = None) -> None:
        """Save this block's fields, `(fields, *points, batch)`, as a snapshot."""
        blank, ndim = self.layout.blank, self.block.grid.ndim
        snapshot, refined = self.layout.shown(snapshot, refined)
        macro, mean = summarise(snapshot, blank.grid.points, blank.halo)
        parts = {"macro": macro, "mean": mean} | ({"micro": snapshot} if self.layout.micro else {})
        with self._writing():
            if self._leads and not self._rewound:
                # A killed run may have got past its checkpoint. Those snapshots are made again.
                self._arrays = {name: open_array(self.path / name, True) for name in ("t", *parts)}
                self._arrays["t"][index:] = np.nan
                self._rewound = True
            widths = self.comm.everyone(
                [self._arrays[n].chunks[-ndim] for n in parts if self._leads]
            )
            for (name, values), width in zip(parts.items(), widths[0], strict=True):
                self._gather(values, width, self._arrays.get(name), index)
            if self.layout.refined:
                form.write_patches(self.path, index, refined)
            if self._leads:
                self._arrays["t"][index] = t

    def checkpoint(self, saved: Checkpoint) -> None:
        """Write to the slot that is not in use, and then point to it."""
        arrays, patches = dict(sorted(saved.arrays.items())), self.block.grid.patches
        forms = self.comm.everyone(
            str({n: (a.shape[:-1], a.dtype.name) for n, a in arrays.items()})
        )
        if len(set(forms)) > 1:
            raise ValueError(
                f"The ranks' checkpoints differ in form: {' and '.join(sorted(set(forms))[:2])}. "
                "The simulator must give every patch the same number and type of values."
            )
        with self._writing():
            last = self._pointer() if self._leads else None
            slot = "b" if last and last["slot"] == "a" else "a"
            folder = self.path / form.CHECKPOINTS / slot
            if self._leads:
                form.write_whole(folder, arrays if self._whole else {})
            for name, values in () if self._whole else arrays.items():
                lead, target = values.shape[:-1], None
                chunks = slab(lead, patches)
                if self._leads:
                    target = create_array(folder / name, (*lead, *patches), chunks, values.dtype)
                self._gather(values, chunks[len(lead)], target)
            if self._leads:
                sync_folder(folder)
                text = to_json({"slot": slot, "arrays": list(arrays), "values": saved.values})
                form.write_group(folder.parent, {"last": text, "crc32": zlib.crc32(text.encode())})

    def last_checkpoint(self) -> Checkpoint | None:
        """This block's share of it, however the run that wrote it was split."""
        self._lock()
        try:
            last = self.comm.everyone(self._pointer() if self._leads else None)[0]
            if last is None:
                return None
            arrays, block = {}, self.block
            with reading(self.path):
                needed = last["values"].get("snapshots", 0)
                if self._leads and np.isnan(open_array(self.path / "t")[:needed]).any():
                    raise ValueError("it lacks snapshots from before its checkpoint")
                for name in last["arrays"]:
                    stored = open_array(self.path / form.CHECKPOINTS / last["slot"] / name)
                    if self._whole:
                        arrays[name] = stored[...]
                        continue
                    shape = (*stored.shape[: -block.grid.ndim], len(block.index))
                    arrays[name] = np.ascontiguousarray(stored[(..., *block.slices)]).reshape(shape)
            self.comm.largest(0.0)
        except BaseException:
            self.close()
            raise
        return Checkpoint(arrays, last["values"])

    def completed(self) -> tuple[int, dict[str, Any]] | None:
        """The number of snapshots and the stats, if the stored run reached its end."""
        self._lock()
        found = None
        if self._leads:
            run = form.open_run(self.path, thorough=False)
            if len(run.t) == len(self.layout.times) or run.stats.get("stopped"):
                found = len(run.t), dict(run.stats)
        found = self.comm.everyone(found)[0]
        return found and (found[0], found[1])

    def finish(self, count: int, stats: dict[str, Any]) -> None:
        with self._writing():
            if self._leads:
                group = form.read_group(self.path)
                header = group.pop("attributes") | {"stats": to_json(stats)}
                form.write_group(self.path, header, **group)
        self.comm.largest(0.0)

    def result(self, count: int, stats: dict[str, Any]) -> Run:
        """The first snapshots, left on disk. It sends no message, and unlocks the store."""
        self.close()
        run = form.open_run(self.path, count, thorough=False)
        return replace(run, grid=self.layout.blank.grid, stats=stats)

    def close(self) -> None:
        """Note what the run changed in the user's objects, which is no setting; and unlock."""
        try:
            if self._unlock and self._rewound and self._contents:
                changed = differing(self._contents[SETTING], self._read_contents()[SETTING])
                if changed:
                    text = json.dumps(sorted({*changed, *self._changing()}))
                    with contextlib.suppress(OSError):  # a full disk has been reported already
                        write_durably(self.path / form.CHANGING, text.encode())
        finally:
            self.unlock()

    def _changing(self) -> list[str]:
        file = self.path / form.CHANGING
        return list(json.loads(file.read_bytes())) if file.exists() else []

    def unlock(self) -> None:
        """Let another run use the store."""
        if self._unlock:
            self._unlock()
        self._unlock = None

    def _create(self, identity: dict[str, Any]) -> None:
        try:
            form.create(self.path, self.layout, identity)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot create the store {str(self.path)!r}: {error.strerror or error}. "
                "Put it in a folder that exists, is writable and has room.",
            ) from error

    def _check_same(self, identity: dict[str, Any]) -> None:
        header, blank = form.read_header(self.path), self.layout.blank
        asked = {
            "grid": describe_grid(blank.grid),
            "settings": blank.settings,
            "request": form.describe_request(self.layout, identity),
        }
        with reading(self.path):
            stored = {part: dict(json.loads(header[part])) for part in asked}
            differences, doubts, edited = compare(
                stored, json.loads(to_json(asked)), self._changing()
            )
        if differences:
            raise ValueError(
                f"The store {str(self.path)!r} holds a run with other settings: "
                f"{'; '.join(differences)}. Use the same settings to resume it, or another store."
            )
        if doubts:
            warnings.warn(
                f"Since the store {str(self.path)!r} was made, {'; '.join(doubts)}. That is taken "
                "for a counter or a flag. If it changes the physics, use another store.",
                SimulationWarning,
                stacklevel=2,
            )
        if edited:  # perhaps only a comment, so it is no reason to lose a long run
            warnings.warn(
                f"The code of the simulator or of another function has been edited since the store "
                f"{str(self.path)!r} was made. What it holds comes from the old code. If the "
                "physics has changed, use another store.",
                SimulationWarning,
                stacklevel=2,
            )

    def _pointer(self) -> dict[str, Any] | None:
        with reading(self.path):
            pointer = form.read_group(self.path / form.CHECKPOINTS)["attributes"]
            if pointer["last"] is None:
                return None
            if zlib.crc32(pointer["last"].encode()) != pointer["crc32"]:
                raise ValueError("the record of its last checkpoint fails its checksum")
            return dict(json.loads(pointer["last"]))

    def _gather(self, values: NDArray[Any], width: int, target: Any, *row: int) -> None:
        """Rank 0 collects and writes a chunk at a time."""
        others = [slice(None)] * (self.block.grid.ndim - 1)
        for slabs, piece in self.block.pieces(values, width):
            target[(*row, ..., slabs, *others)] = piece

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        self._lock()
        try:
            yield
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to the store {str(self.path)!r}: {error.strerror or error}. Its "
                "last checkpoint is intact. Make room on the disk, or repair it, then run again.",
            ) from error

    def _lock(self) -> None:
        """The system drops this lock when the process dies, so a killed run leaves none behind."""
        if self._unlock or not self._leads:
            return
        file = os.open(self.path / form.CHECKPOINTS / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        self._unlock = weakref.finalize(self, os.close, file)
        _LOCKING.add(self)
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise BlockingIOError(
                f"Another run is using the store {str(self.path)!r}. "
                "Wait for it, stop it, or use another store."
            ) from None
        except (ImportError, OSError) as error:
            message = f"Cannot lock {str(self.path)!r} ({error}). Start only one run on it at once."
            warnings.warn(message, SimulationWarning, stacklevel=2)
