"""A measurement, and its file: JSON, whose numbers are exact."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eqfree._version import __version__
from eqfree.closure.measured.functions import Functions
from eqfree.coupling.boundary import (
    Boundary,
    Dirichlet,
    Neumann,
    NoFlux,
    Robin,
    conditions_by_side,
    side_name,
)
from eqfree.geometry.grid import PatchGrid
from eqfree.results.files import PathLike, replacing
from eqfree.results.headers import check_version, describe_grid, rebuild_grid, to_json
from eqfree.results.report import Finding, Report

FORMAT, FORMAT_VERSION = "eqfree equation", 1
_ARRAYS = ("span", "index", "values", "covariance", "bounds")


class Measurement(NamedTuple):
    """All that is known of an equation, on whatever domain."""

    fields: tuple[str, ...]
    functions: Functions
    assumptions: Report
    settings: dict[str, Any]
    stats: dict[str, Any]


def write(path: PathLike, measured: Measurement, grid: PatchGrid, walls: Boundary | None) -> None:
    sides = conditions_by_side(walls, grid, measured.fields)
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "eqfree_version": __version__,
        "fields": measured.fields,
        **{name: getattr(measured.functions, name) for name in _ARRAYS},
        "assumptions": list(map(asdict, measured.assumptions.findings)),
        "settings": measured.settings,
        "stats": measured.stats,
        "grid": describe_grid(grid),
        "boundary": {
            side_name(side): {
                name: _saved(one) for name, (one,) in zip(measured.fields, given, strict=True)
            }
            for side, given in sides.items()
        },
    }
    with replacing(path) as draft:
        draft.write_text(to_json(content) + "\n", encoding="utf-8")


def _saved(condition: Any) -> Any:
    if isinstance(condition, NoFlux):
        return "no-flux"
    return [condition.a, condition.b, None if callable(condition.value) else condition.value]


def _condition(saved: Any) -> Robin:
    if saved == "no-flux":
        return NoFlux()
    a, b, value = saved
    value = _lost if value is None else value
    named = {(1, 0): Dirichlet, (0, 1): Neumann}
    return named[a, b](value) if (a, b) in named else Robin(a, b, value)


def _lost(*_: Any) -> float:
    raise ValueError(
        "This wall's value was a Python function, which a file cannot hold. Give the walls again: "
        "equation.on_grid(equation.grid, boundary)."
    )


def is_json(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def read(path: Path) -> tuple[Measurement, PatchGrid, Boundary | None]:
    name = repr(os.fspath(path))
    damaged = f"{name} is truncated or damaged ({{}}). Copy or save it again."
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(damaged.format(error)) from error
    if content.get("format") != FORMAT:
        raise ValueError(f"{name} is not an eqfree run or equation. Give a file that save wrote.")
    check_version(name, content.get("format_version"), FORMAT_VERSION)
    try:
        grid, fields = rebuild_grid(content["grid"]), tuple(content["fields"])
        arrays = {key: np.array(content[key], int if key == "index" else float) for key in _ARRAYS}
        arrays["covariance"] = arrays["covariance"].reshape(2 * arrays["values"].shape)
        functions = Functions(ndim=grid.ndim, **arrays)
        if not np.isfinite([f(functions.span) for f in (functions.table, functions.errors)]).all():
            raise ValueError("its numbers are not finite")
        report = Report("Assumptions", tuple(Finding(**one) for one in content["assumptions"]))
        walls = {
            side: {field: _condition(one) for field, one in given.items()}
            for side, given in content["boundary"].items()
        }
        measured = Measurement(fields, functions, report, content["settings"], content["stats"])
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(damaged.format(repr(error))) from error
    return measured, grid, walls or None
