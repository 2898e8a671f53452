"""What identifies a run, for its record and so that a store can tell whether it is the same."""

import contextlib
import hashlib
import inspect
import numbers
import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling import Robin
from eqfree.parallel.block import Block
from eqfree.simulator.base import Simulator
from eqfree.validation import Array


def lasting_repr(value: object) -> str:
    """A repr without memory addresses, which differ from one process to the next."""
    return re.sub(" at 0x[0-9a-f]+", "", repr(value))


def describe(simulator: object) -> str:
    """A simulator's repr; or, if that is only its address, its name and its plain attributes."""
    if type(simulator).__repr__ is not object.__repr__:
        return lasting_repr(simulator)
    shown = []
    for name, value in sorted(vars(simulator).items()):
        if name.startswith("_"):
            continue
        if isinstance(value, numbers.Number | str):
            shown.append(f"{name}={value!r}")
        elif isinstance(value, np.ndarray | tuple | list):
            with contextlib.suppress(ValueError, TypeError):
                digest = hashlib.sha256(check.real_array(name, value).tobytes()).hexdigest()[:12]
                shown.append(f"{name}=<numbers {digest}>")
    return f"{type(simulator).__name__}({', '.join(shown)})" if shown else type(simulator).__name__


def checksum(u: Array, block: Block) -> int:
    """Of a state, whatever the split. It ignores the last digits, in which libraries differ."""
    total, index = 0, block.index.astype(np.uint64)
    for row, values in enumerate(u.reshape(-1, len(index))):
        bits = values.astype(np.float32).view(np.uint32).astype(np.uint64)
        total += int((bits * (index * np.uint64(2654435761) + np.uint64(40503 * row + 1))).sum())
    return int(sum(block.team.everyone(total)) % 2**64)


def code_digest(*things: object) -> str:
    """Of the source of the user's functions in these: methods, and functions that they hold."""
    digest, seen = hashlib.sha256(), set[int]()
    for thing in things:
        for function in _functions(thing, seen):
            with contextlib.suppress(OSError):  # typed at a prompt, it has no source
                digest.update(inspect.getsource(function).encode())
    return digest.hexdigest()[:12]


def _functions(thing: Any, seen: set[int], depth: int = 0) -> Iterator[Any]:
    thing = getattr(thing, "py_func", thing)  # what numba was given
    if id(thing) in seen or depth > 4:
        return
    seen.add(id(thing))
    parts: list[Any] = []
    if inspect.isfunction(thing):
        if not _is_bundled(thing):
            yield thing
            # The functions and classes that it names, as long as they are defined beside it
            named = (thing.__globals__.get(name) for name in thing.__code__.co_names)
            parts = [one for one in named if getattr(one, "__module__", "") == thing.__module__]
    elif isinstance(thing, Mapping | list | tuple):
        parts = list(thing.values() if isinstance(thing, Mapping) else thing)[:100]
    elif isinstance(thing, type):
        own = (kind for kind in thing.__mro__ if not _is_bundled(kind))
        parts = [one for kind in own for one in vars(kind).values() if callable(one)]
    elif isinstance(thing, Simulator | Robin):
        parts = [type(thing), *(one for one in vars(thing).values() if callable(one))]
    for part in parts:
        yield from _functions(part, seen, depth + 1)


def _is_bundled(thing: Any) -> bool:
    package = (thing.__module__ or "").partition(".")[0]
    return package in ("eqfree", "microsims", *sys.stdlib_module_names)
