"""Numbers as spreadsheets and programs write them."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from eqfree.validation import Array

_SIGNS = str.maketrans("−–‐‑－＋Dd", "-----+ee", "\u200b\u200e\u200f\ufeff")
_MISSING = {"", "-", "--", "—", "?", ".", "na", "n/a", "#n/a", "#nv", "null", "none"}
_SPACED = re.compile(r"(?<=\d)['’\xa0\u2009\u202f](?=\d{3}(?!\d))")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")  # Fortran drops the E from 1.0E-100
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,]\d+)*\.?|[.,]\d+)(?:e[-+]?\d+)?|inf|infinity|nan)", re.I
)
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}


def is_number(cell: str) -> bool:
    """Whether this is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(_plain(cell)))


def read_numbers(
    columns: Sequence[Sequence[str]], lines: Sequence[int], separator: str, decimal: str | None
) -> list[Array]:
    """The numbers in some columns, with NaN where one is left out. `lines` numbers their rows."""
    if decimal == "." or (decimal is None and separator != ";"):
        with contextlib.suppress(ValueError):  # most files need nothing more
            return [np.array(list(map(float, column))) for column in columns]
    plain = [[_plain(cell) for cell in column] for column in columns]
    cells = [(line, cell) for column in plain for line, cell in zip(lines, column, strict=True)]
    for line, cell in cells:
        if not (_NUMBER.fullmatch(cell) or cell.lower() in _MISSING):
            raise ValueError(
                f"Line {line} has {cell!r:.80}, which is no number. Correct it, or start the line "
                "with # to leave it out."
            )
    mark = decimal or _decimal_mark(cells, separator)
    return [
        np.array([_number(cell, line, mark) for line, cell in zip(lines, column, strict=True)])
        for column in plain
    ]


def _plain(cell: str) -> str:
    if _NUMBER.fullmatch(cell):
        return cell
    plain = _SPACED.sub("", cell.translate(_SIGNS))
    plain = _BARE_EXPONENT.sub("e", plain) if "." in plain else plain
    return plain if _NUMBER.fullmatch(plain) or plain == "-" else cell


def _decimal_mark(cells: list[tuple[int, str]], separator: str) -> str:
    """The one that the numbers show. 1,234 alone may be a thousand times larger than it looks."""
    marked = {
        mark: [(line, cell) for line, cell in cells if mark in cell and cell != "."]
        for mark in ".,"
    }
    if not marked[","] and not (marked["."] and separator == ";"):
        return "."
    for mark, other in (".,", ",."):
        if any(_GROUPED[mark].fullmatch(cell) and mark in cell for _, cell in marked[other]):
            return mark
        if not marked[other] and not all(_GROUPED[other].fullmatch(c) for _, c in marked[mark]):
            return mark
    examples = " and ".join(f"line {one[0][0]} has {one[0][1]!r}" for one in marked.values() if one)
    raise ValueError(f'Its decimal mark is unclear: {examples}. Give decimal = "." or ",".')


def _number(cell: str, line: int, mark: str) -> float:
    if cell.lower() in _MISSING:
        return np.nan
    other = "," if mark == "." else "."
    if cell.count(mark) > 1 or (other in cell and not _GROUPED[mark].fullmatch(cell)):
        raise ValueError(
            f"Line {line} has {cell!r:.80}, but the decimal mark is {mark!r}. Use one mark."
        )
    return float(cell.replace(other, "").replace(mark, "."))
