"""What MPI ranks tell one another during a measurement, as JSON: a message is never code."""

import dataclasses
import json
from typing import Any

import numpy as np

from eqfree.closure.measured.files import Measurement
from eqfree.closure.measured.functions import Functions
from eqfree.closure.measured.held import held
from eqfree.closure.measured.steady import steady
from eqfree.closure.measured.trials import Balances, Row, Trials
from eqfree.closure.measured.waves import waves
from eqfree.errors import SimulationError
from eqfree.results.report import Finding, Report


class Stopped(BaseException):
    """The budget is spent, or Ctrl-C was pressed. Its text says which."""


_RECORDS: tuple[Any, ...] = (Trials, Balances, Row, Measurement, Functions, Report, Finding)
_MAKERS: dict[str, Any] = {kind.__name__: kind for kind in (*_RECORDS, Stopped, SimulationError)}
_MAKERS |= {
    "array": lambda values, dtype, shape: np.array(values, dtype).reshape(shape),
    "tuple": lambda *parts: parts,
    "dict": lambda *pairs: dict(pairs),
    "experiment": {one.__name__: one for one in (held, steady, waves)}.__getitem__,
}


def encoded(message: Any) -> bytes:
    """Numbers keep every digit. An exception keeps its text."""
    return json.dumps(_plain(message)).encode()


def decoded(data: bytes) -> Any:
    return json.loads(data, object_hook=lambda one: _MAKERS[one["kind"]](*one["parts"]))


def _plain(value: Any) -> Any:
    def record(kind: str, parts: Any) -> Any:
        return {"kind": kind, "parts": list(map(_plain, parts))}

    name = type(value).__name__
    if isinstance(value, np.ndarray):
        return {"kind": "array", "parts": [value.ravel().tolist(), value.dtype.str, value.shape]}
    if dataclasses.is_dataclass(value):
        return record(name, (getattr(value, one.name) for one in dataclasses.fields(value)))
    if isinstance(value, tuple):
        return record(name, value)
    if isinstance(value, dict):
        return record("dict", value.items())
    if isinstance(value, Stopped):
        return record(name, value.args)
    if isinstance(value, Exception):
        return record("SimulationError", [f"On another rank, {name}: {value}"])
    if callable(value):
        return record("experiment", [value.__name__])
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
