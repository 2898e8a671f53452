"""The `{ file = "k.csv" }` of a case: finding the file, and choosing its reader."""

import os
import re
from pathlib import Path
from typing import Any

from eqfree.cli import values
from eqfree.cli.model_files import beside
from eqfree.geometry.grid import AXES, PatchGrid

_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".npy", ".csv", ".tsv", ".txt", ".dat")
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}


def names_data(value: Any) -> bool:
    """Whether this is the name of a data file, which no expression can be."""
    return isinstance(value, str) and value.strip().lower().endswith(_SUFFIXES)


class DataFiles:
    """Reads files from a case's folder, for the grid that has these arguments."""

    def __init__(self, folder: Path, grid: dict[str, Any]) -> None:
        self.folder, self._grid = folder, grid

    def is_table(self, value: Any) -> bool:
        """Whether this is a table that names a file, and not one with a field called `file`."""
        given = value.items() if isinstance(value, dict) else ()
        file = next((item for key, item in given if values.folded(key) == "file"), None)
        return isinstance(file, str) and (
            bool(re.search(r"\.[A-Za-z]{2}\w*\s*$", file))
            or os.path.isfile(beside(self.folder, file))
        )

    def read(self, name: str, value: Any) -> Any:
        """The `DataArray` that a table or a file's name stands for."""
        given = value if isinstance(value, dict) else {"file": value}
        file, rest = values.split(name, given, "file", "k.csv")
        path = beside(self.folder, file.strip())
        if not os.path.isfile(path):
            raise ValueError(
                f"{name}: there is no data file {str(path)!r:.200}. "
                "Its path starts from the case file's folder."
            )
        grid = PatchGrid(**self._grid)
        try:
            data = _read(path, rest, grid)
        except ValueError as error:
            raise ValueError(f"{name}: {file}: {error}") from None
        data.encoding["source"] = str(path)
        return data


def _read(path: Path, given: dict[str, Any], grid: PatchGrid) -> Any:
    # The readers load xarray, which a case without data need not wait for.
    from eqfree.cli.data.netcdf import read_netcdf
    from eqfree.cli.data.npy import read_npy
    from eqfree.cli.data.tables import read_table

    with path.open("rb") as stream:
        start = stream.read(8)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("It is a workbook or an archive. Save it as CSV, NetCDF or .npy.")
    keys: dict[str, values.Reader]
    reader: Any
    if start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        reader = read_npy
        keys = {"dimensions": _names, **dict.fromkeys(AXES, values.each(values.number))}
    elif start.startswith((b"\x89HDF", b"CDF\1", b"CDF\2")) or path.suffix.lower() in _SUFFIXES[:4]:
        reader, keys = read_netcdf, {"variable": _name, **dict.fromkeys(AXES, _name)}
    else:
        reader = read_table
        keys = {"column": _name, "columns": _names, "separator": _separator, "decimal": _decimal}
    options = values.entries("Its table", given, keys | {"missing": values.number})
    missing = options.pop("missing", None)
    data = reader(path, grid, **options)
    return data if missing is None else data.where(data != missing)


def _name(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be a name in quotes, but is {value!r:.80}.")
    return value


def _names(name: str, value: Any) -> list[str]:
    if not isinstance(value, list):
        raise ValueError(f'{name} must be a list such as ["x", "y"], but is {value!r:.80}.')
    return [_name(name, item) for item in value]


def _mark(name: str, value: Any, marks: dict[str, str]) -> str:
    return str(value) if value in marks.values() else marks[values.one_of(marks)(name, value)]


def _separator(name: str, value: Any) -> str:
    return _mark(name, "tab" if value == r"\t" else value, _SEPARATORS)


def _decimal(name: str, value: Any) -> str:
    return _mark(name, value, {"point": ".", "comma": ","})
