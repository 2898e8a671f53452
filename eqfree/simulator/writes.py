"""What a user's code assigns to, read from its bytecode, to tell caches from settings.

The answer does not depend on what has already run, so it is the same in every process.
"""

import dis
import functools
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

Chain = tuple[str, ...]  # `self.stats["calls"]` is ("self", "stats", "calls")

_CHANGING = {"add", "append", "appendleft", "clear", "extend", "fill", "insert", "pop", "popitem"}
_CHANGING |= {"setdefault", "update"}
_BLANK = {"empty", "empty_like", "zeros", "zeros_like"}
_VARIABLES = ("LOAD_FAST", "LOAD_DEREF", "LOAD_GLOBAL")
_MEMBERS = ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR")
_INDEXING = ("STORE_SUBSCR", "BINARY_SUBSCR", "COPY")


def codes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


@functools.lru_cache(1024)
def written(function: CodeType) -> frozenset[Chain]:
    """The variables, attributes and items that a function assigns to, or changes in place."""
    found = set[Chain]()
    for code in codes(function):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        # The parts of `a.b["c"]` all start at one place in the source, however much lies between.
        chains: dict[Any, Chain] = {}
        aliases: dict[str, Chain] = {}
        latest: Chain = ()
        for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
            kind, name = step.opname, step.argval
            name = name[-1] if isinstance(name, tuple) and name and "FAST" in kind else name
            place = step.positions and (step.positions.lineno, step.positions.col_offset)
            chain = chains.get(place, ())
            if kind.startswith(_VARIABLES):
                latest = chains[place] = aliases.get(name, (name,))
            elif kind in ("STORE_DEREF", "STORE_GLOBAL"):
                found.add((name,))
            elif kind == "STORE_FAST":
                aliases[name] = latest if before.opname == "LOAD_ATTR" and latest else (name,)
            elif kind == "CALL":
                latest = chains[place] = ()
            elif kind == "STORE_SUBSCR" or (kind in _MEMBERS[:2] and name in _CHANGING):
                found.add(chain)
            elif kind in _MEMBERS and not chain:
                latest = ()
            elif kind in _MEMBERS:
                # `a.b += 1` has already loaded what it stores.
                latest = chains[place] = chain if chain[1:][-1:] == (name,) else (*chain, name)
                found |= {latest} if kind == "STORE_ATTR" else set()
            elif kind == "LOAD_CONST" and isinstance(name, str) and after.opname in _INDEXING:
                place = after.positions and (after.positions.lineno, after.positions.col_offset)
                latest = chains[place] = (*chains.get(place, ("",)), name)
    return frozenset(found - {()})


def derived(constructor: CodeType) -> set[str]:
    """The attributes that a constructor works out from its arguments, other than blank arrays."""
    found, used = set[str](), set[Any]()
    for step in dis.get_instructions(constructor):
        if step.opname.startswith(("LOAD_FAST", "LOAD_DEREF", *_MEMBERS[:2])):
            used.add(step.argval)
        elif step.opname.startswith(("STORE_", "POP_")):
            given = used & {*constructor.co_varnames[1:], *found}
            if step.opname == "STORE_ATTR" and given and not used & _BLANK:
                found.add(step.argval)
            used = set()
    return found


def methods(kind: type) -> Iterator[tuple[str, FunctionType]]:
    """The Python functions behind a class's methods and properties, with its ancestors'."""
    for ancestor in kind.__mro__:
        for name, member in vars(ancestor).items():
            for wrapper in ("fget", "func", "__func__", "__wrapped__"):
                member = getattr(member, wrapper, member)
            if isinstance(member, FunctionType):
                yield name, member


def own_writes(kind: type, called: set[str]) -> set[Chain]:
    """What the methods with these names, and those that they call, write to in their object."""
    every, found, done = list(methods(kind)), set[Chain](), set[FunctionType]()
    called = set(called)
    while reached := {one for name, one in every if name in called} - done:
        done |= reached
        for code in (one.__code__ for one in reached):
            called.update(name for inner in codes(code) for name in inner.co_names)
            found |= within(written(code), *code.co_varnames[:1] or [""])
    return found - {()}


def within(chains: set[Chain] | frozenset[Chain], name: object) -> set[Chain]:
    """The rest of each chain that starts with this name."""
    return {chain[1:] for chain in chains if chain[:1] == (name,)}


def global_names(function: CodeType) -> set[str]:
    """The global variables that a function reads."""
    steps = (step for code in codes(function) for step in dis.get_instructions(code))
    return {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
