"""Reading text and TOML as editors save it."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LARGEST = 2**26  # bytes
_DEEPEST = 16  # tables and lists within each other
_MOST_REPARSED = 2**22  # characters that may be parsed again, for the sake of mending slips
_UNDECODED = re.compile("[\udc80-\udcff]")
_PLACE = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)")
# Harmless ways to miss TOML's spelling. They are mended only where the parser stops, so never
# inside a string.
_MENDABLE = re.compile(r"(?i:true|false)\b|[\xa0\u2009\u202f\u3000\ufeff]")


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a file."""
    if os.path.isdir(path) or not os.path.exists(path):
        raise FileNotFoundError(f"There is no case file {str(path)!r}.")
    with path.open("rb") as stream:
        data = stream.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise ValueError("It is too large to be a case file. Give a TOML file.")
    tables = _parse(decode(data, "a TOML case file"))
    _check_items(tables)
    return tables


def decode(data: bytes, wanted: str) -> str:
    """Text, with \\n for line ends. Bytes that are not UTF-8 become lone surrogates, which do no
    harm in a comment. `wanted` says what to give in place of a file that is not text."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:  # text starts with ASCII, so this is unmarked UTF-16
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError:
        raise ValueError("It is cut short, or is not text. Save it as UTF-8.") from None
    if "\0" in text:
        raise ValueError(f"It is not text. Give {wanted}.")
    return re.sub(r"\r+\n|\r", "\n", text).removesuffix("\x1a")


def _parse(text: str) -> dict[str, Any]:
    lines = text.split("\n")
    mends = _MOST_REPARSED // (1 + len(text))
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise ValueError("Its brackets are nested too deeply.") from None
        except tomllib.TOMLDecodeError as error:
            complaint = str(error)
        except ValueError:  # from int(), which has a limit
            raise ValueError("It holds a number with thousands of digits. Shorten it.") from None
        place = _PLACE.search(complaint)
        if not (place and place[1]):
            raise ValueError(f"It is not valid TOML: {complaint}. Close every quote and bracket.")
        row, column = int(place[1]) - 1, int(place[2]) - 1
        line = lines[row]
        slip = _MENDABLE.match(line, column)
        mended = slip and (slip[0].lower() if slip[0].isalpha() else " ")
        if not slip or mended == slip[0] or not mends:
            raise ValueError(
                f"Line {row + 1}, {line.strip()!r:.80}, is not valid TOML: "
                f"{_PLACE.sub('', complaint)} at column {column + 1}.{_hint(line, column)}"
            )
        lines[row] = f"{line[:column]}{mended}{line[slip.end() :]}"
        mends -= 1


def _hint(line: str, column: int) -> str:
    if re.search("[“”‘’„]", line):
        return ' Use straight quotes, ".'
    if "\\" in line:
        return " Write paths with /, or in single quotes."
    if re.match(r"\d,\d", line[max(column - 1, 0) :]):
        return " Write decimals with a point, and lists in [brackets]."
    if "+" in line.partition("=")[0]:
        return ' Put a key with a plus in quotes, as in "x+".'
    return ' Write key = value once for each key, with text and expressions in quotes: "2*pi".'


def _check_items(value: Any, depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise ValueError(f"Its tables or lists are nested more than {_DEEPEST} deep.")
    if isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_items(item, depth + 1)
    elif isinstance(value, str) and _UNDECODED.search(value):
        # A legacy code page cannot be told from the bytes, so what they spell is unknown.
        shown = _UNDECODED.sub("?", value)
        raise ValueError(f"The text {shown!r:.80} is not UTF-8. Save the file as UTF-8.")
