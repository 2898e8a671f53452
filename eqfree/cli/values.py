"""Keys, choices and numbers in a case file. A reader takes a value's name, and the value."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from eqfree import validation as check
from eqfree.equations.expressions import constant

Reader = Callable[[str, Any], Any]


def folded(word: str) -> str:
    """What is left of a word without letter case and width, separators or British spelling."""
    plain = unicodedata.normalize("NFKC", word).casefold()
    return re.sub(r"[\s_-]", "", plain).replace("centre", "center")


def known_as(word: Any, known: Iterable[str]) -> str | None:
    """The known word that this one spells, if any."""
    names = list(known)
    alike = (name for name in names if folded(name) == folded(str(word)))
    return word if isinstance(word, str) and word in names else next(alike, None)


def nearest(word: Any, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, whatever its letter case."""
    names = list(known)
    if not names:
        return "It takes none."
    plain = {folded(name): name for name in names}
    near = difflib.get_close_matches(folded(str(word)), plain, n=1)
    return check.suggest(plain[near[0]] if near else word, names)


def one_of(known: Iterable[str]) -> Reader:
    """A reader of a choice."""
    names = list(known)

    def choice(name: str, value: Any) -> str:
        if (found := known_as(value, names)) is None:
            raise ValueError(f"{name} cannot be {value!r:.80}. {nearest(value, names)}")
        return found

    return choice


def table(name: str, value: Any) -> dict[str, Any]:
    """A table, as it is."""
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table of key = value, but is {value!r:.80}.")
    return value


def split(name: str, value: Any, key: str, example: str) -> tuple[Any, dict[str, Any]]:
    """The entry of a table that decides what the others mean, and those others."""
    rest = dict(table(name, value))
    found = [rest.pop(given) for given in list(rest) if folded(given) == key]
    if len(found) != 1:
        raise ValueError(
            f'{name} needs the key {key!r} once, such as {key} = "{example}", '
            f"but has {', '.join(map(repr, value)) or 'no keys'}."
        )
    return found[0], rest


def entries(
    name: str,
    value: Any,
    readers: Mapping[str, Reader],
    required: Iterable[str] = (),
    *,
    exact: bool = False,
) -> dict[str, Any]:
    """A table with each entry read, under its proper key. `exact` keys have only one spelling."""
    found, spelling = {}, dict[str, str]()
    for given, item in table(name, value).items():
        key = given if given in readers else None if exact else known_as(given, readers)
        if key is None:
            raise ValueError(f"{name} has an unknown key {given!r:.80}. {nearest(given, readers)}")
        if key in found:
            raise ValueError(f"{name} has both {spelling[key]!r} and {given!r}. Keep one.")
        found[key], spelling[key] = readers[key](f"{name} {key}", item), given
    if missing := [key for key in required if key not in found]:
        raise ValueError(f"{name} lacks {' and '.join(map(repr, missing))}, which it needs.")
    return found


def as_given(name: str, value: Any) -> Any:
    """Anything."""
    return value


def number(name: str, value: Any) -> float:
    """A real number, or an expression for one."""
    found = scalar(name, value)
    if isinstance(found, complex):
        raise ValueError(f"{name} = {value!r:.80} is complex. Give a real number.")
    return found


def scalar(name: str, value: Any) -> float | complex:
    """A number, or an expression for a real or a complex one."""
    try:
        return constant(value) if isinstance(value, str) else check.number(name, value)
    except OverflowError:
        raise ValueError(f"{name} is too large.") from None
    except ValueError as error:
        raise ValueError(f"{name} = {value!r:.80} is no number. {error}") from None


def whole(name: str, value: Any) -> int:
    """A whole number, such as 16, 1e4 or "2^4"."""
    if type(value) is int:
        return value
    # A seed has more digits than a float can hold.
    if isinstance(value, str) and re.fullmatch(r"\d{1,99}", value.strip()):
        return int(value)
    found = number(name, value)
    if not found.is_integer() or abs(found) > 2**53:
        raise ValueError(f"{name} must be a whole number, but is {value!r:.80}.")
    return int(found)


def flag(name: str, value: Any) -> bool:
    """True or false, in quotes or not."""
    return bool(one_of(("true", "false"))(name, value) == "true")


def formula(name: str, value: Any) -> float | str:
    """A number, or an expression that is left for when its variables are known."""
    return value if isinstance(value, str) else number(name, value)


def each(reader: Reader) -> Reader:
    """A reader of one value, or of lists of them."""

    def read(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [read(name, item) for item in value]
        return reader(name, value)

    return read
