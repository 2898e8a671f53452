"""Splitting text into a header and rows of cells, whatever its separator and its preamble."""

import csv
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from eqfree.cli.data.numerals import is_number

_COMMENT = re.compile(r"""\s*"?(?:#(?!N/A)|%|!|//)+\s*""")
_UNITS = re.compile(r"\s*(?:\[[^]]*]|\([^)]*\))")
_WORD = re.compile(r'"[^"]*"|\S+')
_AXIS = re.compile(r"([xyz])(?:\s*/.*|[\s_-]*(?:in )?(?:[kcmμun]?m|pos|position|coord\w*))?")
_SAMPLE = 200  # lines, by which the separator is chosen


class Table(NamedTuple):
    """The names of the columns, if there are any; the rows; and each row's line in the file."""

    names: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    separator: str


def without_units(name: str) -> str:
    """The `x` of `x [m]`."""
    return _UNITS.sub("", name).strip()


def axis_of(name: str) -> str | None:
    """The axis that a column of this name holds, if any."""
    found = _AXIS.fullmatch(unicodedata.normalize("NFKC", without_units(name)).lower())
    return found[1] if found else None


def split_table(text: str, separator: str | None, names: list[str] | None) -> Table:
    """The table in some text. `names` replace those of its header."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t\xa0,;|"')]
    body = [(n, line.partition(" # ")[0]) for n, line in lines if not _COMMENT.match(line)]
    sample = [line for _, line in body[:: 1 + len(body) // _SAMPLE]]
    mark = separator or max("\t;,| ", key=lambda one: _score(sample, one))
    rows = [(n, _cells(line, mark)) for n, line in body]
    widths = Counter(len(row) for _, row in rows[:: 1 + len(rows) // _SAMPLE] if _is_data(row))
    if not widths:
        raise ValueError(
            "It has no rows of two or more numbers. Give a column for each coordinate, and one "
            "for the values."
        )
    width = widths.most_common(1)[0][0]
    first = next(n for n, row in rows if _is_data(row) and len(row) == width)
    filled = Counter(len(_trimmed(row)) for n, row in rows if n >= first).most_common(1)[0][0]
    start, header = _header([(n, line) for n, line in lines if n < first], mark, filled)
    # A faulty first row must be reported, and not taken for a title or a row of units.
    first = next(n for n, row in rows if n == first or (n > start and is_number(row[0])))
    rows = [(n, row) for n, row in rows if n >= first]
    if header is None and names is None:
        _refuse_unknown_header([(n, line) for n, line in body if n < first], mark)
    names = names or header
    width = len(names) if names else filled
    for n, row in rows:
        if len(row) < width or any(row[width:]):
            raise ValueError(
                f"Line {n} has {len(_trimmed(row))} column(s), but the table has {width}. Correct "
                'it, or give the separator or the names, as in separator = ";" or columns = '
                '["x", "k"]. Decimal commas need quotes, or another separator.'
            )
    return Table(names, [row[:width] for _, row in rows], [n for n, _ in rows], mark)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = (_WORD.findall(line) if '"' in line else line.split()) or [""]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'“”").strip() for cell in cells]


def _trimmed(row: list[str]) -> list[str]:
    if row[-1]:
        return row
    return row[: max((k + 1 for k, cell in enumerate(row) if cell), default=0)]


def _is_data(row: list[str]) -> bool:
    return sum(map(is_number, row)) >= 2 and not any(map(axis_of, row))


def _score(lines: list[str], separator: str) -> float:
    """How well a separator splits these lines into numbers."""
    rows = [[cell for cell in _cells(line, separator) if cell] for line in lines]
    score = sum(sum(map(is_number, row)) / len(row) for row in rows if _is_data(row))
    return score * (0.75 if separator == " " else 1)  # spaces also occur within cells


def _header(
    above: list[tuple[int, str]], separator: str, width: int
) -> tuple[int, list[str] | None]:
    """The last line that names a coordinate, and its names. Failing that, a comment with a name for
    each column, as `numpy.savetxt` writes."""
    for n, line in sorted(reversed(above), key=lambda one: bool(_COMMENT.match(one[1]))):
        comment = _COMMENT.match(line)
        text = line[comment.end() :] if comment else line
        for mark in [separator, ",", " "] if comment or separator == " " else [separator]:
            cells = _trimmed(_cells(without_units(text) if mark == " " else text, mark))
            if (len(cells) == width if comment else len(cells) > 1) and any(map(axis_of, cells)):
                return n, [cell.rstrip(",") for cell in cells]
    return 0, None


def _refuse_unknown_header(above: list[tuple[int, str]], separator: str) -> None:
    """Columns are taken in order only if nothing suggests that they have names."""
    for n, line in above[-1:]:
        cells = _trimmed(_cells(without_units(line), separator))
        if len(cells) > 1 or any(map(axis_of, re.split(r"[\s,;|]+", line))):
            raise ValueError(
                f"Line {n}, {line.strip()!r:.80}, has no column called x, y or z. Name the "
                'columns in order, as in columns = ["x", "k"].'
            )
