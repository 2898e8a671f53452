"""The [run] table."""

import math
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.cli import values
from eqfree.cli.data.files import DataFiles, names_data
from eqfree.cli.model_files import ModelFiles, names_a_file
from eqfree.cli.values import each, entries, number, one_of, whole
from eqfree.coupling.refinement import Refinement
from eqfree.equations import function_of
from eqfree.solvers.events import Condition
from eqfree.solvers.options import METHODS
from eqfree.system.clock import Clock
from eqfree.validation import Array

_SUMMARIES: dict[str, Any] = {"max": np.max, "min": np.min, "mean": np.mean}


def read_run(given: Any, files: ModelFiles, data: DataFiles) -> dict[str, Any]:
    """The arguments of `simulate`, with `threads`. An expression in `stop_when` stays as text."""

    def method(name: str, value: Any) -> Any:
        found = (files.read if names_a_file(value) else one_of(METHODS))(name, value)
        return found() if isinstance(found, type) else found

    def stop_when(name: str, value: Any) -> Any:
        return (
            value if isinstance(value, str) and not names_a_file(value) else files.read(name, value)
        )

    readers: dict[str, values.Reader] = {"initial": partial(_initial, data), **_KEYS}
    readers |= {"method": method, "stop_when": stop_when, "callback": files.read}
    run = entries("[run]", given, readers, ("initial", "t_end"))
    clock = {key: run[key] for key in ("t_end", "t_start", "max_step", "breaks") if key in run}
    if isinstance(run.get("save_at"), dict):
        every = check.positive("[run] save_at every", run["save_at"]["every"])
        whole_run = Clock(**clock)
        start, end = whole_run.start, run["t_end"]
        # A time within rounding of the end is the end.
        count = max(whole_run.span - 1e-12 * whole_run.span - 4 * math.ulp(end), 0) / every
        check.fits_in_memory("The saving times", 4 * min(count, 1e300), "Make every larger.")
        run["save_at"] = np.append(start + every * np.arange(math.ceil(count)), end)
    Clock(save_at=run.get("save_at"), **clock)
    return run


def condition(text: str, fields: Sequence[str]) -> Condition:
    """From an expression in t, and in the max, min and mean of each field's centre values."""
    names = [f"{summary}_{field}" for field in fields for summary in _SUMMARIES]
    try:
        function = function_of(
            re.sub(r"\b(max|min|mean) *\( *(\w+) *\)", r"\1_\2", text), ["t", *names]
        )
    except ValueError as error:
        raise ValueError(
            f'[run] stop_when is {text!r:.80}, but must be like "max({fields[0]}) - 2": an '
            f"expression in t, and the max, min and mean of fields. {error}"
        ) from None

    def value(t: float, macro: Array) -> float:
        return float(function(t, *(one(field) for field in macro for one in _SUMMARIES.values())))

    value.__name__ = text
    return value


def _initial(data: DataFiles, name: str, value: Any) -> Any:
    if names_data(value) or data.is_table(value):
        return data.read(name, value)
    if isinstance(value, dict):
        return {field: _initial(data, f"{name}.{field}", item) for field, item in value.items()}
    if not isinstance(value, list):
        return values.formula(name, value)
    try:
        return each(number)(name, value)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{name} is a list, so it must hold a number for every point. "
            'Give several fields as a table, such as { u = "sin(x)", v = 0 }.'
        ) from error


def _save_at(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return entries(name, value, {"every": number}, ["every"])
    return each(number)(name, value)


def _refine(name: str, value: Any) -> Refinement:
    if not isinstance(value, dict):
        return Refinement(number(name, value))
    limits = {"max_levels": whole, "max_patches": whole}
    readers = {"tolerance": number, "keep_fine": each(number), **limits}
    return Refinement(**entries(name, value, readers, ["tolerance"]))


_KEYS: dict[str, values.Reader] = {
    "t_end": number,
    "save_at": _save_at,
    "t_start": number,
    "max_step": number,
    "breaks": each(number),
    "rtol": number,
    "atol": number,
    "dt": number,
    "burst": whole,
    "couple_every": whole,
    "seed": whole,
    "keep": one_of(("micro", "macro")),
    "checkpoint_every": number,
    "progress": values.flag,
    "threads": whole,
    "workers": whole,
    "refine": _refine,
}
