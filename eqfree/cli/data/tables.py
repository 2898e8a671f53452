"""CSV and other text files, with a row for each point and a column for each coordinate."""

import math
from pathlib import Path

import numpy as np
import xarray as xr

from eqfree.cli import values
from eqfree.cli.data.delimited import Table, axis_of, split_table, without_units
from eqfree.cli.data.numerals import is_number, read_numbers
from eqfree.cli.text import decode
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.validation import Array


def read_table(
    path: Path,
    grid: PatchGrid,
    column: str | None = None,
    columns: list[str] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """One column, on the grid of the coordinates. A point that has no row is NaN."""
    table = split_table(_text(path), separator, columns)
    names = table.names or _in_order(table, grid.ndim, column)
    own = _value_column(table, names, grid.ndim, column)
    axes = [(axis, k) for k, name in enumerate(names) if k != own and (axis := axis_of(name))]
    if not axes or len(dict(axes)) < len(axes):
        raise ValueError(
            f"Its columns are {', '.join(names)}, but each coordinate needs exactly one. "
            'Name them in order, as in columns = ["x", "k"].'
        )
    cells = [[row[k] for row in table.rows] for k in [*dict(axes).values(), own]]
    *positions, numbers = read_numbers(cells, table.lines, table.separator, decimal)
    found = _gridded(dict(zip(dict(axes), positions, strict=True)), numbers, table.lines)
    return found.rename(without_units(names[own]))


def _text(path: Path) -> str:
    text = decode(path.read_bytes(), "a CSV, NetCDF or .npy file")
    try:
        text.encode()
    except UnicodeEncodeError:
        return text.encode(errors="surrogateescape").decode("cp1252", "replace")
    return text


def _in_order(table: Table, ndim: int, column: str | None) -> list[str]:
    """The names of columns that have no header."""
    if len(table.rows[0]) != ndim + 1 or column is not None:
        raise ValueError(
            f"Line {table.lines[0]} starts {len(table.rows[0])} columns with no header, which must "
            f"be just {', '.join(AXES[:ndim])} and the value. Otherwise name them in order, as in "
            'columns = ["x", "k"].'
        )
    return [*AXES[:ndim], "value"]


def _value_column(table: Table, names: list[str], ndim: int, column: str | None) -> int:
    if column is not None:
        short = [without_units(name) for name in names]
        for spelled in (names, short, [name.casefold() for name in short]):
            for wanted in (column, column.casefold()):
                if spelled.count(wanted) == 1:
                    return spelled.index(wanted)
        advice = values.nearest(column, filter(None, names))
        raise ValueError(f"It has no column {column!r:.80}, or more than one. {advice}")
    others = [k for k, name in enumerate(names) if name and not axis_of(name)]
    numeric = [k for k in others if any(is_number(row[k]) for row in table.rows)]
    # In a table of x and y for a line, y is the value.
    spare = [k for k, name in enumerate(names) if (axis_of(name) or "x") not in AXES[:ndim]]
    if len(found := numeric or others or spare) != 1:
        shown = [without_units(names[k]) for k in found]
        raise ValueError(
            f"Its columns of values are {', '.join(shown) or 'missing'}. "
            f'It needs one, or a choice such as column = "{[*shown, "k"][0]}".'
        )
    return found[0]


def _gridded(positions: dict[str, Array], numbers: Array, lines: list[int]) -> xr.DataArray:
    coords, places = {}, []
    for axis, x in positions.items():
        if not (finite := np.isfinite(x)).all():
            raise ValueError(f"Line {lines[np.argmin(finite)]} has no finite {axis}. Give it one.")
        distinct = np.unique(x)  # but 0.3 and 0.30000000000000004 are one place
        coords[axis] = distinct[np.diff(distinct, prepend=-np.inf) > 1e-11 * np.ptp(x)]
        places.append(np.searchsorted(coords[axis], x, "right") - 1)
    shape = tuple(map(len, coords.values()))
    if math.prod(shape) > 4 * len(numbers):
        raise ValueError(
            f"Its {len(numbers)} points are scattered among {' × '.join(map(str, shape))} values "
            f"of {' and '.join(coords)}. Give a row for each point of a rectangular grid."
        )
    flat = np.asarray(np.ravel_multi_index(places, shape))
    order = np.argsort(flat, kind="stable")
    if len(twice := np.flatnonzero(np.diff(flat[order]) == 0)):
        one, other = order[twice[0] : twice[0] + 2]
        place = ", ".join(f"{axis} = {x[one]:g}" for axis, x in positions.items())
        raise ValueError(f"Lines {lines[one]} and {lines[other]} are both at {place}. Keep one.")
    array = np.full(shape, np.nan)
    array.flat[flat] = numbers
    return xr.DataArray(array, coords, list(coords))
