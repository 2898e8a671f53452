"""Checks on what users pass in. Each error names the argument, its value and the fix."""

import contextlib
import inspect
import math
import numbers
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Complex = NDArray[np.complex128]
EPSILON = float(np.finfo(float).eps)
T = TypeVar("T")
_FLOAT = np.dtype(np.float64)


def number(name: str, value: Any) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        _unmasked(name, value)
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, but is {value!r}.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{name} must be a finite number, but is too large for a float.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, but is {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be above zero, but is {value!r}.")
    return result


def count(name: str, value: Any, least: int = 1, below: int = 2**63) -> int:
    """A whole number, at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number (an int), but is {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value!r}.")
    if int(value) >= below:
        raise ValueError(f"{name} is too large. It must be below {below:.3g}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """One of some names."""
    names = list(known)
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a name, but is {value!r:.80}. {suggest(value, names)}")
    if value not in names:
        raise ValueError(f"There is no {name} {value!r:.80}. {suggest(value, names)}")
    return value


def path(name: str, value: Any) -> str:
    """The name of a file or folder."""
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(text, str):
        raise TypeError(f"{name} must be a path, but is {value!r:.80}.")
    if not text or "\0" in text:
        raise ValueError(f"{name} is {text!r:.80}, which names no file. Give a name.")
    return text


def instance(name: str, value: Any, kind: type) -> None:
    """An instance of one of our classes."""
    if isinstance(value, type) and issubclass(value, kind):
        raise TypeError(f"{name} is the class itself. Call it: {value.__name__}(...).")
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an eqfree.{kind.__name__}, but is {value!r:.80}.")


def function(name: str, value: Any, *arguments: str) -> None:
    """Something that can be called with these arguments."""
    usage = f"{name} must be a function f({', '.join(arguments)})"
    if not callable(value):
        raise TypeError(f"{usage}, but is {value!r:.80}.")
    try:
        inspect.signature(value).bind(*arguments)
    except TypeError:
        raise TypeError(f"{usage}, but takes {inspect.signature(value)}.") from None
    except ValueError:  # a compiled function may have no signature
        pass


def per_axis(name: str, value: Any, ndim: int, check: Callable[[str, Any], T]) -> tuple[T, ...]:
    """One checked value per axis, from one value or a sequence of them."""
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return (check(name, value),) * ndim
    if len(value) != ndim:
        raise ValueError(
            f"{name} has {len(value)} values, but the domain is {ndim}D. "
            "Give one value, or one per axis."
        )
    return tuple(check(name, item) for item in value)


def real_array(name: str, value: Any) -> Array:
    """`value` as C-contiguous float64. It is copied only if it has to be."""
    return numeric_array(name, value, float)


def numeric_array(name: str, value: Any, dtype: Any = None) -> NDArray[Any]:
    """Likewise, but complex if `dtype` is; or if that is None, if the value is."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged. Give its parts one shape.") from error
    dtype = (complex if array.dtype.kind == "c" else float) if dtype is None else dtype
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        raise TypeError(
            f"{name} is complex, but must be real. For complex fields, set dtype = complex on the "
            "simulator, or pass it to LatticePDE."
        )
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold real numbers, but is {value!r:.80}.")
    _unmasked(name, value)
    return np.asarray(array, dtype=dtype, order="C")


def any_number(name: str, value: Any) -> Any:
    """A finite number, which may be complex."""
    if isinstance(value, complex | np.complexfloating):
        return complex(number(name, value.real), number(name, value.imag))
    return number(name, value)


def _unmasked(name: str, value: Any) -> None:
    """Converting a masked array drops its mask, and bares whatever lies beneath."""
    if isinstance(value, list | tuple):
        for part in value:
            if not isinstance(part, float | int):
                _unmasked(name, part)
    elif hasattr(value, "mask") and np.ma.is_masked(value):
        raise ValueError(
            f"{name} has {np.count_nonzero(value.mask)} masked value(s), which cannot be used. "
            "Give them values, by interpolation or with .filled(value)."
        )


def shaped(
    name: str, value: Any, shape: tuple[int, ...], layout: str, dtype: Any = _FLOAT
) -> Array:
    """An array of exactly this shape, real by default: nothing is broadcast."""
    ready = type(value) is np.ndarray and value.dtype is dtype and value.flags.c_contiguous
    array: Array = value if ready else numeric_array(name, value, dtype)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but must have {shape}: {layout}.")
    return array


def called(name: str, function: Callable[..., T], signature: str, *arguments: Any) -> T:
    """The result of a user's function of the coordinates. Its error says how it was called."""
    try:
        return function(*arguments)
    except (TypeError, ValueError) as error:
        error.add_note(f"{name} is called as f({signature}), with arrays of coordinates.")
        raise


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, and lists them all."""
    import difflib

    names = list(known)
    near = difflib.get_close_matches(str(word), names, n=1)
    guess = f"Did you mean {near[0]!r}? " if near else ""
    return f"{guess}The choices are {', '.join(names)}."


def memory(limits: bool = True) -> int:
    """The bytes that this machine has; or with `limits`, that this process may use."""
    try:
        available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows cannot say
        available = 2**40
    return min([available, *_memory_limits()]) if limits else available


def fits_in_memory(what: str, values: float, remedy: str) -> None:
    """Refuse to go on if this many float64 values exceed the machine's memory."""
    available = memory(8 * values > 2**26)  # less is not worth reading files for
    if 8 * values > available:
        needed, had = (f"{n / 1e9:,.{int(n < 1e10)}f} GB" for n in (8 * values, available))
        raise MemoryError(f"{what} would take {needed}, but this machine has {had}. {remedy}")


def _memory_limits(root: Path = Path("/")) -> Iterator[int]:
    """Those of this process's control groups, by which a container or a batch job is confined."""
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError, ValueError):  # it has none, or "max"
                    place = root / "sys/fs/cgroup" / controllers / folder.relative_to("/")
                    yield int((place / file).read_text())
