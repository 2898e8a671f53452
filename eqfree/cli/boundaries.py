"""The [boundary] table."""

from collections.abc import Sequence
from typing import Any

from eqfree.cli import values
from eqfree.coupling.boundary import Dirichlet, Neumann, NoFlux, Robin
from eqfree.geometry.grid import AXES

_SIDES = [axis + end for axis in AXES for end in ("", "-", "+")]


def read_boundary(name: str, given: Any, fields: Sequence[str]) -> Any:
    """A condition, a list of them, or a dict of these by side, axis or field."""
    if isinstance(given, list):
        return [_condition(name, item) for item in given]
    nested = isinstance(given, dict) and all(isinstance(v, dict | list) for v in given.values())
    if not nested:
        return _condition(name, given)
    found = {}
    for key, item in given.items():
        side = key.strip().lower()
        proper = side if side in _SIDES and key not in fields else key
        if proper in found:
            raise ValueError(f"{name} has {proper!r} twice. Keep one.")
        found[proper] = read_boundary(f"{name} {key}", item, fields)
    return found


def _condition(name: str, given: Any) -> Robin:
    if not isinstance(given, dict):
        raise ValueError(
            f'{name} must be like {{ kind = "dirichlet", value = 0 }}, but is {given!r:.80}.'
        )
    kind, rest = values.split(name, given, "kind", "dirichlet")
    kind = values.one_of(("dirichlet", "neumann", "robin", "no-flux"))(f"{name} kind", kind)
    if kind == "no-flux":
        return NoFlux(**values.entries(name, rest, {}))
    if kind == "robin":
        readers = {"a": _coefficient, "b": _coefficient, "value": values.formula}
        return Robin(**values.entries(name, rest, readers, readers))
    make, key = (Dirichlet, "value") if kind == "dirichlet" else (Neumann, "gradient")
    return make(values.entries(name, rest, {key: values.formula}, [key])[key])


def _coefficient(name: str, value: Any) -> float | str:
    """A number if it is one, so that the wall is known to be constant; else an expression."""
    try:
        return values.number(name, value)
    except ValueError:
        return values.formula(name, value)
