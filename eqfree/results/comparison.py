"""Whether a store holds the run that is asked for."""

import re
from collections.abc import Collection
from typing import Any

from eqfree.simulator.contents import CODE, DOUBTFUL, SETTING

Record = dict[str, dict[str, Any]]


def without_addresses(text: str) -> str:
    """Memory addresses differ from one process to the next. Windows writes them in upper case."""
    return re.sub(" at 0x[0-9a-fA-F]+", "", text)


def differing(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The names whose values differ, or that only one side has."""
    return [
        name
        for name in new | old
        if without_addresses(repr(old.get(name))) != without_addresses(repr(new.get(name)))
    ]


def compare(
    old: Record, new: Record, changing: Collection[str]
) -> tuple[list[str], list[str], bool]:
    """What differs, what may be a setting and differs, and whether the user's code was edited.

    Args:
        old: The store's `grid`, `settings` and `request`.
        new: The same for this run.
        changing: The parts of the user's objects that were seen to change during the stored run.
    """
    then, now = old["request"].pop("contents", None), new["request"].pop("contents", None)
    code = new["request"].pop("code", None)
    edited = old["request"].pop("code", code) != code
    details, doubts = [], []
    if then and now:  # a store of version 1 has only the reprs
        edited |= any(then[CODE].get(name, text) != text for name, text in now[CODE].items())
        for kind in SETTING, DOUBTFUL:
            for name in differing(then[kind], now[kind]):
                was, value = (side[kind].get(name, "not set") for side in (then, now))
                text = f"{name} was {was}, but is now {value}"
                text = f"{name} differs" if "#" in was + value else text
                if name in changing:
                    doubts += [text] * ("._" not in name)
                elif kind == DOUBTFUL:
                    doubts.append(text)
                elif not (edited and "not set" in (was, value)):
                    details.append(text)
        # A repr may show a counter, so it counts only where the content differs too.
        for name in now[SETTING].keys() & new["settings"].keys():
            if not any(text.startswith(name) for text in details):
                old["settings"][name] = new["settings"][name]
    differences = [
        f"{'grid ' * (part == 'grid')}{name} was {old[part].get(name)!r:.200}, "
        f"but is now {new[part].get(name)!r:.200}"
        if name != "initial"
        else "the initial state differs"
        for part in new
        for name in differing(old[part], new[part])
    ]
    return differences + details[:5], doubts[:5], edited
