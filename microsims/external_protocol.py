"""The bytes that pass to and from an external program. docs/external-programs.md specifies them."""

import math
import struct
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from microsims.checks import Array, memory
from microsims.external_child import ChildFault, printable

VERSION = 1
COMPONENTS, GRADIENTS, CHECKPOINTS, FLUXES, NO_SEEDS = 1, 2, 4, 8, 16
TEXT_LIMIT = 1 << 16  # bytes in a HELLO or an ERROR
COUNT_LIMIT = 4096  # halo layers, or components
_DECLARATION = struct.Struct("<4qd")


@dataclass(frozen=True)
class Declaration:
    """What a program says of itself, for one shape and spacing of patch."""

    fields: tuple[str, ...]
    halo: int
    time_step: float
    abilities: int
    components: int


def integers(values: ArrayLike) -> bytes:
    return np.asarray(values, dtype="<i8").tobytes()


def reals(values: ArrayLike) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


def by_patch(*arrays: Array) -> bytes:
    """Arrays whose last axis is the batch: all of the first patch's numbers, then the next's."""
    return reals(np.concatenate([a.reshape(-1, a.shape[-1]) for a in arrays]).T)


def frame(tag: str, payload: bytes, serial: int) -> bytes:
    return b"".join([_padded(tag), integers(len(payload)), payload, integers(serial)])


def memory_limit() -> int:
    """The most bytes that one reply may take. It is copied several times."""
    return memory() // 8


def read_reply(read: Callable[[int], bytes], tag: str, serial: int, sizes: range) -> bytes:
    """The payload of the reply to one request. Its length must be among `sizes`."""
    found = read(8)
    failed = found == _padded("ERROR")
    if failed:
        sizes = range(TEXT_LIMIT + 1)
    elif found != _padded(tag):
        raise ChildFault(
            f"wrote {found!r} where the tag {_padded(tag)!r} belongs. "
            "Its standard output is for replies alone: print messages to stderr"
        )
    size = int.from_bytes(read(8), "little", signed=True)
    if size not in sizes:
        due = f"{sizes[0]}" if len(sizes) == 1 else f"{sizes.start} to {sizes.stop - 1}"
        raise ChildFault(f"announced {size} bytes, but the reply must have {due}")
    payload = read(size)
    if failed:
        raise ChildFault(f"reported an error: {printable(payload).rstrip('.')}")
    if (ending := read(8)) != integers(serial):
        raise ChildFault(
            f"ended its reply with {ending!r}, not the request's serial number {serial}. "
            "Check that it writes as many bytes as it announces, and replies once"
        )
    return payload


def parse_declaration(payload: bytes) -> Declaration:
    """The reply to HELLO. The version is judged first, as it decides what the rest means."""
    version = int.from_bytes(payload[:8], "little", signed=True)
    if len(payload) >= 8 and version != VERSION:
        raise ChildFault(f"speaks protocol version {version}, but eqfree speaks version {VERSION}")
    if len(payload) <= _DECLARATION.size:
        raise ChildFault(f"sent a declaration of {len(payload)} bytes, too short to name a field")
    _, abilities, halo, components, time_step = _DECLARATION.unpack_from(payload)
    names = payload[_DECLARATION.size :]
    fields = tuple(name.decode(errors="replace") for name in names.split())
    if not (fields and all(map(str.isidentifier, fields)) and len(set(fields)) == len(fields)):
        raise ChildFault(
            f"declared the fields {names!r:.80}. They must be different names, of letters, "
            "digits and underscores, with spaces between them"
        )
    if not 0 <= abilities <= COMPONENTS | GRADIENTS | CHECKPOINTS | FLUXES | NO_SEEDS:
        raise ChildFault(
            f"declared abilities={abilities}, but only 1, 2, 4, 8 and 16 may be summed"
        )
    for name, value in (("halo", halo), ("components", components)):
        if not 1 <= value <= COUNT_LIMIT:
            raise ChildFault(f"declared {name}={value}, which must be from 1 to {COUNT_LIMIT}")
    if components != len(fields) and not abilities & COMPONENTS:
        raise ChildFault(
            f"declared components={components} for the fields {fields}. "
            "To exchange something other than its fields, it must declare ability 1"
        )
    if not sys.float_info.min <= time_step < math.inf:  # an int, read as a real, is smaller
        raise ChildFault(
            f"declared the time step {time_step}, which must be a real, finite and above zero"
        )
    return Declaration(fields, halo, time_step, abilities, components)


def parse_values(payload: bytes, shape: Sequence[int]) -> Array:
    """The inverse of `by_patch`, for one array."""
    values = np.frombuffer(payload, "<f8").reshape(shape[-1], *shape[:-1])
    return np.array(np.moveaxis(values, 0, -1), dtype=np.float64, order="C")


def parse_saved(payload: bytes, batch: int) -> Array:
    """The reply to SAVE, a column a patch: its length in bytes, its 32-bit words, then zeros.

    Raw bytes taken as doubles could be NaNs, which storage need not preserve.
    """
    records, at = [], 0
    for position in range(batch):
        size = int.from_bytes(payload[at : at + 8], "little", signed=True)
        at += 8
        if not 0 <= size <= len(payload) - at:
            raise ChildFault(f"saved a state that does not fit its reply, for patch {position}")
        records.append(payload[at : at + size])
        at += size
    if at != len(payload):
        raise ChildFault(f"sent {len(payload) - at} bytes beyond the state of its last patch")
    words = -(-max(map(len, records)) // 4)
    if 4 * words * batch > memory_limit():
        raise ChildFault(f"saved up to {4 * words} bytes a patch, too much for {batch} patches")
    saved = np.empty((1 + words, batch))
    for column, record in zip(saved.T, records, strict=True):
        column[0], column[1:] = len(record), np.frombuffer(record.ljust(4 * words, b"\0"), "<u4")
    return saved


def saved_payload(saved: ArrayLike, batch: int) -> bytes:
    """The inverse of `parse_saved`."""
    array = np.asarray(saved)
    if array.ndim != 2 or not len(array) or array.shape[1] != batch:
        raise ValueError(f"saved has shape {array.shape}, but must have (n, {batch}): (n, batch).")
    whole = array.dtype == np.float64 and np.all((array >= 0) & (array == np.floor(array)))
    if not (whole and np.all(array[1:] < 2**32) and np.all(array[0] <= 4 * (len(array) - 1))):
        raise ValueError("saved is not what checkpoint returned. Keep it unchanged, as float64.")
    return b"".join(
        integers(int(column[0])) + column[1:].astype("<u4").tobytes()[: int(column[0])]
        for column in array.T
    )


def _padded(tag: str) -> bytes:
    return tag.encode().ljust(8)
