"""The whole content of a user's objects, as short texts that are the same in every process."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import numbers
import os
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from eqfree.simulator.writes import (
    Chain,
    codes,
    derived,
    global_names,
    methods,
    own_writes,
    within,
    written,
)

SETTING, DOUBTFUL, CODE = "settings", "doubtful", "code"
_OURS = ("eqfree", "microsims")
# Their objects are handles on the running process, and hold no settings.
_HANDLES = {"_io", "_thread", "concurrent", "io", "itertools", "logging", "matplotlib", "mpi4py"}
_HANDLES |= {"multiprocessing", "queue", "subprocess", "tempfile", "threading", "tqdm", "weakref"}
_LISTED, _NAMED_DEPTH = 32, 5  # beyond these, the parts of a thing share one entry


class _Part(NamedTuple):
    """A value, the step from its owner to it, and what is written to within it during a run."""

    step: str
    value: Any
    writes: set[Chain] | frozenset[Chain] = frozenset()
    kind: str = SETTING


def contents(things: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """The value or a digest of each part, by its kind and then by a name like `simulator.k`.

    What the things' own code writes to during a run is left out. A part is DOUBTFUL if it may be
    either a setting or such a record.
    """
    digests: dict[tuple[str, str], Any] = {}
    shown: dict[tuple[str, str], str] = {}
    seen: dict[int, tuple[str, Any]] = {}  # it holds each value, so that no id is used again
    called = {"__call__"}
    stack = [(_Part(name, thing), name, 0) for name, thing in reversed(list(things.items()))]
    while stack:
        part, name, depth = stack.pop()
        value, text, inner = part.value, _plain(part.value), []
        if text is None and id(value) in seen:
            text = f"the same as {seen[id(value)][0]}"
        elif text is None:
            if not isinstance(value, tuple):
                seen[id(value)] = name, value
            inner = list(_parts(value, part.writes, called))
            text = "list" if type(value) is tuple else _label(value)
        key = part.kind, name
        shown[key] = "" if key in digests or len(text) > 60 else text
        digests.setdefault(key, hashlib.sha256()).update(ascii((part.step, text)).encode())
        named = depth < _NAMED_DEPTH and not (isinstance(value, Mapping) and len(inner) > _LISTED)
        for one in reversed(inner):
            step = one.step if named else ""
            kind = one.kind if part.kind == SETTING else part.kind
            stack.append(
                (one._replace(kind=kind), name + step, depth + 1 if step else _NAMED_DEPTH)
            )
    found: dict[str, dict[str, str]] = {SETTING: {}, DOUBTFUL: {}, CODE: {}}
    for (kind, name), digest in digests.items():
        found[kind][name] = shown[kind, name] or f"#{digest.hexdigest()[:16]}"
    return found


def _plain(value: Any) -> str | None:
    """A text for a value that has no parts to look into."""
    if isinstance(value, np.generic) and not isinstance(value, np.longdouble | np.clongdouble):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if value is None or isinstance(value, numbers.Number | str | bytes | range):
        return repr(value)
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        data = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
        return f"<array {value.dtype} {value.shape} #{hashlib.sha256(data.data).hexdigest()[:16]}>"
    if isinstance(value, set | frozenset):  # whose order differs from one process to the next
        return repr(sorted(_whole(item) for item in value))
    if isinstance(value, np.random.Generator):  # its seed, unless the system chose it
        seed = getattr(value.bit_generator.seed_seq, "entropy", None)
        return f"<generator {seed if not isinstance(seed, int) or seed < 2**64 else None}>"
    if isinstance(value, CodeType):
        return repr((value.co_code, value.co_names, [_whole(c) for c in value.co_consts]))
    if isinstance(value, ModuleType) or _package(type(value)) in _HANDLES:
        return _label(value)
    if _package(type(value)) == "eqfree" and not dataclasses.is_dataclass(value):
        return _label(value) if " at 0x" in repr(value) else repr(value)
    return None


def _whole(value: Any) -> str:
    return _plain(value) or repr(contents({"": value}))


def _parts(value: Any, writes: Any, called: set[str]) -> Iterator[_Part]:
    if isinstance(value, FunctionType):
        yield from _of_function(value, called)
    elif isinstance(value, MethodType):
        yield _Part("", value.__func__)
        yield _Part(".__self__", value.__self__, own_writes(type(value.__self__), {value.__name__}))
    elif isinstance(value, type):
        yield from _of_class(value)
    elif isinstance(value, Mapping):
        items = [_Part(f"[{_whole(key)}]", value[key], within(writes, key)) for key in value]
        yield from sorted((one for one in items if () not in one.writes), key=lambda one: one.step)
    elif isinstance(value, list | tuple):
        yield from (_Part("", item) for item in value)
    elif isinstance(value, functools.partial):
        yield _Part("", (value.func, value.args, value.keywords))
    elif _package(type(value)) in ("numba", "functools") and hasattr(value, "__wrapped__"):
        yield _Part("", value.__wrapped__)
    elif _package(type(value)) == "scipy" and hasattr(value, "tocoo"):  # use sorts it in place
        (matrix := value.tocoo(copy=True)).sum_duplicates()
        yield _Part("", (matrix.shape, matrix.coords, matrix.data))
    else:
        yield from _of_object(value, writes, called)


def _of_function(function: FunctionType, called: set[str]) -> Iterator[_Part]:
    """Its defaults and its closure; and for the user's own, its code and the globals it reads."""
    code, scope = function.__code__, dict[str, Any]()
    names = {name for inner in codes(code) for name in inner.co_names}
    if _is_own(function):
        called |= names
        yield _Part("", code, kind=CODE)
        scope = {
            name: function.__globals__[name]
            for name in global_names(code)
            if name in function.__globals__
        }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            scope[name] = cell.cell_contents
    last = reversed(code.co_varnames[: code.co_argcount])
    scope |= dict(zip(last, reversed(function.__defaults__ or ()), strict=False))
    for name, value in sorted((scope | (function.__kwdefaults__ or {})).items()):
        if isinstance(value, ModuleType) and _is_own(value):
            value = {key: item for key, item in vars(value).items() if key in names}
        if () not in (writes := within(written(code), name)) and not name.startswith("__"):
            flag = isinstance(value, bool) and name not in (*code.co_freevars, *code.co_varnames)
            yield _Part(f".{name}", value, writes, DOUBTFUL if flag else SETTING)


def _of_class(kind: type) -> Iterator[_Part]:
    """The methods and constants of the user's own classes. What builds an object is not run."""
    members: dict[str, Any] = {}
    for ancestor in reversed(kind.__mro__):
        if not (_is_own(ancestor) or (_our_bases(ancestor) and _package(ancestor) not in _OURS)):
            continue
        for name, member in vars(ancestor).items():
            if not hasattr(type(member), "__get__") and not name.startswith(("__", "_abc_")):
                members[name] = member
    fields = getattr(kind, "__dataclass_fields__", ())
    every = [(name, one) for name, one in methods(kind) if _is_own(one)]
    changed = set[str]()
    for code in (one.__code__ for _, one in every if one.__code__.co_varnames[:1] == ("self",)):
        for owner, name in (chain[:2] for chain in written(code) if chain[1:]):
            shared = owner == "self" and isinstance(members.get(name), dict | list | set)
            changed |= (
                {name} if shared or owner in (one.__name__ for one in kind.__mro__) else set()
            )
    for name, member in sorted(members.items()):
        if name not in fields and name not in changed:
            flag = name.startswith("_") and isinstance(member, bool)
            yield _Part(f".{name}", member, kind=DOUBTFUL if flag else SETTING)
    for name, method in every:
        if name == "__call__" or not name.startswith("__"):
            yield _Part(f".{name}", method)


def _of_object(value: Any, writes: set[Chain], called: set[str]) -> Iterator[_Part]:
    kind = type(value)
    ours = _our_bases(kind)
    if not (ours or _is_own(kind)):
        try:  # what pickle would keep, which reaches into compiled types
            state = value.__reduce_ex__(4)
            rest = [list(one) if isinstance(one, Iterator) else one for one in state[1:]]
        except Exception:
            state, rest = None, [getattr(value, "__dict__", None)]
        yield _Part("", state if isinstance(state, str) else rest)
        return
    yield _Part(".__class__", kind)
    interface = {name for base in ours for name in vars(base) if not name.startswith("_")}
    for name, method in methods(kind):
        if name in interface:
            called.update(word for code in codes(method.__code__) for word in code.co_names)
    # What prepare works out follows from the settings and the grid, and may replace a setting.
    running = (interface | {"__call__"} if ours else called) - {"prepare", "check", "__init__"}
    writes = writes | own_writes(kind, running)
    for name, item in sorted(_attributes(value).items()):
        declared = inspect.getattr_static(kind, name, None)
        if isinstance(declared, functools.cached_property):
            continue
        if () not in (inner := within(writes, name)):
            yield _Part(f".{name}", item, inner, DOUBTFUL if _is_flag(kind, name) else SETTING)
        elif _is_given(kind, name):
            yield _Part(f".{name}", item, kind=DOUBTFUL)


def _attributes(value: Any) -> dict[str, Any]:
    """Those that pickle would keep, slots included, so that `__getstate__` can leave some out."""
    try:
        state = value.__getstate__()
    except Exception:
        state = object.__getstate__(value)
    pair = isinstance(state, tuple) and all(isinstance(one, dict | None) for one in state)
    found: dict[str, Any] = {}
    for one in state if pair else [state]:
        found |= one if isinstance(one, dict) else {} if one is None else {"state": one}
    return found


def _is_flag(kind: type, name: str) -> bool:
    """Whether it is private, has a default in the class, and is set only from outside."""
    if not (name.startswith("_") and hasattr(kind, name)):
        return False
    bodies = [method.__code__ for _, method in methods(kind)]
    assigned = (chain[1:] == (name,) for code in bodies for chain in written(code))
    return not (
        any(assigned) or any(name in code.co_consts for code in bodies) or _is_given(kind, name)
    )


def _is_given(kind: type, name: str) -> bool:
    """Whether an attribute's first value comes from the constructor's arguments."""
    if field := getattr(kind, "__dataclass_fields__", {}).get(name):
        empty = repr(field.default) in ("0", "0.0", "None") or callable(field.default_factory)
        return bool(field.init and not empty)
    constructors = [one.__code__ for word, one in methods(kind) if word == "__init__"]
    return any(
        name in derived(code) or name.lstrip("_") in code.co_varnames[: code.co_argcount]
        for code in constructors
    )


def _our_bases(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if _package(base) in _OURS]


def _label(value: Any) -> str:
    named = isinstance(value, type | ModuleType) or inspect.isroutine(value)
    return str(getattr(value, "__name__", "") if named else type(value).__name__)


def _package(thing: Any) -> str:
    module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    return str(module).partition(".")[0]


def _is_own(thing: Any) -> bool:
    """Whether a function, class or module is the user's, and not part of a library."""
    package = _package(thing)
    file = str(getattr(sys.modules.get(package), "__file__", ""))
    installed = "site-packages" in file or "dist-packages" in file
    return package == "__main__" or not (installed or package in (*_OURS, *sys.stdlib_module_names))
