"""What identifies a run, for its record and so that a store can tell whether it is the same."""

import contextlib
import hashlib
import numbers
import re

import numpy as np

from eqfree import validation as check
from eqfree.parallel.block import Block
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
