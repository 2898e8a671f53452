"""What identifies a run, for its record and so that a store can tell whether it is the same."""

import contextlib
import functools
import hashlib
import inspect
import numbers
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.boundary import Robin, WallRule
from eqfree.coupling.kinds import Coupling
from eqfree.coupling.stencils import is_built_in
from eqfree.parallel.block import Block
from eqfree.results.comparison import without_addresses
from eqfree.scheme.parts import Parts
from eqfree.simulator.base import Simulator
from eqfree.simulator.contents import contents
from eqfree.simulator.medium import Medium
from eqfree.solvers.events import value_of
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.options import Stepping
from eqfree.solvers.output import Output
from eqfree.solvers.solver import Solver
from eqfree.system.clock import Clock
from eqfree.validation import Array


def lasting_repr(value: object) -> str:
    """A repr without memory addresses, which differ from one process to the next."""
    return without_addresses(repr(value))


def describe(simulator: object) -> str:
    """A simulator's repr; or, if that is only its address, its name and its plain attributes."""
    if type(simulator).__repr__ is not object.__repr__:
        return lasting_repr(simulator)
    shown = []
    for name, value in sorted(vars(simulator).items()):
        if name.startswith("_"):
            continue
        if isinstance(value, numbers.Number | str | Medium):
            shown.append(f"{name}={value!r}")
        elif isinstance(value, np.ndarray | tuple | list):
            with contextlib.suppress(ValueError, TypeError):
                digest = hashlib.sha256(check.real_array(name, value).tobytes()).hexdigest()[:12]
                shown.append(f"{name}=<numbers {digest}>")
    return f"{type(simulator).__name__}({', '.join(shown)})" if shown else type(simulator).__name__


def settings_of(stepping: Stepping, clock: Clock, output: Output) -> dict[str, Any]:
    """The options that shape a run's result. Those of the clock appear only if they are used."""
    settings = vars(stepping) | clock.settings
    if not isinstance(stepping.method, str):
        settings["method"] = describe(stepping.method)
    if (condition := output.stop_when) is not None:
        settings["stop_when"] = getattr(condition, "__name__", None) or describe(condition)
    return settings


def fingerprints(
    parts: Parts, stepping: Stepping, output: Output, integrator: Integrator
) -> dict[str, Any]:
    """What tells one user's objects from another's, for a store to compare beside the settings.

    `contents` is a function, since the store looks again when the run ends.
    """
    users: dict[str, Any] = {
        "simulator": parts.given,
        "boundary": parts.boundary,
        "coupling": parts.coupling,
    }
    users |= {"method": stepping.method, "stop_when": output.stop_when}
    found = {"code": code_digest(*users.values()), "contents": functools.partial(contents, users)}
    if not is_built_in(parts.coupling):
        spans, moves, weights = parts.interpolation.tables(1)[:3]
        text = repr([spans.tolist(), moves.tolist(), (weights.round(9) + 0.0).tolist()])
        found["the coupling's weights"] = hashlib.sha256(text.encode()).hexdigest()[:12]
    if output.stop_when is not None:
        found["stop_when at the start"] = (
            f"{value_of(output.shown(output.stop_when), integrator):.6g}"
        )
    return found


def checksum(u: Array, block: Block) -> int:
    """Of a state, whatever the split. It ignores the last digits, in which libraries differ."""
    total, index = 0, block.index.astype(np.uint64)
    for row, values in enumerate(u.reshape(-1, len(index))):
        bits = values.astype(np.float32).view(np.uint32).astype(np.uint64)
        total += int((bits * (index * np.uint64(2654435761) + np.uint64(40503 * row + 1))).sum())
    return int(sum(block.comm.everyone(total)) % 2**64)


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
    elif isinstance(thing, Simulator | Robin | WallRule | Coupling | Solver):
        parts = [type(thing), *(one for one in vars(thing).values() if callable(one))]
    for part in parts:
        yield from _functions(part, seen, depth + 1)


def _is_bundled(thing: Any) -> bool:
    package = (thing.__module__ or "").partition(".")[0]
    return package in ("eqfree", "microsims", *sys.stdlib_module_names)
