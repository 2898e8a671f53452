"""Errors and warnings, in the words that the command line prints."""

import contextlib
import sys
import traceback
import warnings
from collections.abc import Iterator
from typing import Any

from eqfree.cli.model_files import MODULE_PREFIX
from eqfree.errors import SimulationWarning

# The library reports bad input and failed runs with these, in words meant for the user.
_REPORTED = (OSError, ValueError, TypeError, MemoryError, ImportError, RuntimeError)


def model_line(error: BaseException) -> str | None:
    """Where in the user's model file the error arose, if it did."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}"
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(MODULE_PREFIX)
    ]
    return places[-1] if places else None


def explain(error: BaseException) -> str:
    """One message for an error, whoever raised it."""
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    if where := model_line(error):
        text = f"{where}: {type(error).__name__}: {text}"
    elif not (text and isinstance(error, _REPORTED)):
        text = f"{type(error).__name__}: {text} (--traceback shows where.)"
    return " ".join([text, *getattr(error, "__notes__", ())])


@contextlib.contextmanager
def brief_warnings(prefix: str) -> Iterator[None]:
    """Print each different warning once, on one line."""
    seen: set[str] = set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if (text := " ".join(str(message).split())) not in seen:
            seen.add(text)
            print(f"{prefix}: warning: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SimulationWarning)
        warnings.showwarning = show
        yield
