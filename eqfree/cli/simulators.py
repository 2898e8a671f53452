"""The [simulator] table: finding the class, and reading its arguments by its signature."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from eqfree.cli import values
from eqfree.cli.data.files import DataFiles, names_data
from eqfree.cli.model_files import ModelFiles, beside, names_a_file
from eqfree.simulator.base import Simulator
from eqfree.simulator.registry import GROUP, find_simulator


@dataclass(frozen=True)
class Recipe:
    """What makes a simulator, the arguments that the case gives it, and the case's folder."""

    name: str
    make: Callable[..., Any]
    arguments: dict[str, Any]
    folder: Path

    def changed(self, changes: Mapping[str, float]) -> "Recipe":
        """The recipe with some arguments, or entries of its `parameters`, changed."""
        arguments = dict(self.arguments)
        direct = [p.name for p in _parameters(self.make) if p.kind is not p.VAR_KEYWORD]
        inner = arguments.get("parameters")
        inner = inner if isinstance(inner, dict) else {}
        for key, value in changes.items():
            if key in inner:
                arguments["parameters"] = {**arguments["parameters"], key: value}
            elif key in direct or key in arguments:
                arguments[key] = value
            else:
                known = dict.fromkeys([*inner, *direct, *arguments])
                raise ValueError(
                    f"{self.name} has no parameter {key!r}. {values.nearest(key, known)}"
                )
        return replace(self, arguments=arguments)

    def build(self) -> Simulator:
        """A new simulator."""
        simulator = self.make(**self.arguments)
        if not isinstance(simulator, Simulator):
            raise TypeError(
                f"{self.name} is no simulator. Subclass eqfree.RateSimulator, MicroSimulator or "
                "PerPatchSimulator."
            )
        return simulator


def read_simulator(given: Any, files: ModelFiles, data: DataFiles) -> Recipe:
    """The table's recipe."""
    name, rest = values.split("[simulator]", given, "name", "ginzburg-landau")
    own = names_a_file(name)
    name = name if own else _installed(name)
    make = files.read("[simulator] name", name) if own else find_simulator(name)
    readers, required = dict[str, values.Reader](), []
    for parameter in _parameters(make):
        reader = _reader(parameter, data)
        if (name, parameter.name) == ("lattice-pde", "parameters"):
            reader = partial(_equation_parameters, data)
        if parameter.kind is parameter.VAR_KEYWORD:
            readers = dict.fromkeys(rest, reader) | readers
        else:
            readers[parameter.name] = reader
            required += [parameter.name] * (parameter.default is parameter.empty)
    arguments = values.entries("[simulator]", rest, readers, required, exact=own)
    if "cwd" in readers:
        arguments.setdefault("cwd", readers["cwd"]("[simulator] cwd", "./"))
    return Recipe(name, make, arguments, files.folder)


def _installed(name: Any) -> str:
    known = sorted(entry_points(group=GROUP).names)
    if found := values.known_as(name, known):
        return found
    dotted = re.fullmatch(r"(\w+)(?:\.py)?\.(\w+)", str(name).strip())
    example = f"{dotted[1]}.py:{dotted[2]}" if dotted else "model.py:MyModel"
    raise ValueError(
        f"[simulator] name cannot be {name!r:.80}. For a class in a file of your own, "
        f'write "{example}". {values.nearest(name, known)}'
    )


def _parameters(make: Callable[..., Any]) -> list[inspect.Parameter]:
    found = inspect.signature(make).parameters.values()
    return [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.POSITIONAL_ONLY)]


def _equation_parameters(data: DataFiles, name: str, given: Any) -> dict[str, Any]:
    """Each is a number, an expression in the coordinates, data or a medium."""

    def read(name: str, value: Any) -> Any:
        if names_data(value) or data.is_table(value):
            return data.read(name, value)
        if _is_medium(value):
            return _medium(name, value)
        if isinstance(value, dict):
            raise ValueError(
                f'{name} must be like {{ file = "k.csv" }} or {{ medium = [1, 2] }}, '
                f"but is {value!r:.80}."
            )
        varies = isinstance(value, str) and re.search(r"(?<![a-zA-Z_])[xyz](?![a-zA-Z_])", value)
        return values.scalar(name, value) if isinstance(value, str) and not varies else value

    return {key: read(f"{name}.{key}", item) for key, item in values.table(name, given).items()}


def _is_medium(value: Any) -> bool:
    if not (isinstance(value, dict) and len(value) == 1):
        return False
    ((key, period),) = value.items()
    return values.folded(key) == "medium" and isinstance(period, list)


def _medium(name: str, value: dict[str, Any]) -> Any:
    from eqfree.simulator.medium import Medium

    (period,) = value.values()
    return Medium(values.each(values.scalar)(f"{name} medium", period))


def _reader(parameter: inspect.Parameter, data: DataFiles) -> values.Reader:
    """Whether a string is text, a path or a number follows from the annotation, or the default."""
    annotated = parameter.annotation is not parameter.empty
    hint = str(parameter.annotation if annotated else type(parameter.default))
    words = set(re.findall(r"\w+", hint.replace("[str,", "[")))  # a mapping's keys say nothing
    path = bool(words & {"Path", "PosixPath", "WindowsPath", "PathLike"})
    text = path or bool(words & {"str", "Literal"})
    real = bool(words & {"float", "complex"})
    number = values.number if "float" in words and "complex" not in words else values.scalar
    # Elsewhere the name of a file is for the simulator itself to open.
    takes_data = "DataArray" in words or (real and not text)
    mapping = bool(words & {"dict", "Dict", "Mapping"}) and not words & {"DataArray", "Medium"}
    mapping, folder = mapping or parameter.name == "parameters", data.folder

    def read(name: str, value: Any, inner: bool = False) -> Any:
        if takes_data and names_data(value):
            return data.read(name, value)
        if (inner or not mapping) and data.is_table(value):
            return data.read(name, value)
        if (inner or not mapping) and _is_medium(value):
            return _medium(name, value)
        if isinstance(value, list):
            return [read(name, item, True) for item in value]
        if isinstance(value, dict):
            return {key: read(f"{name}.{key}", item, True) for key, item in value.items()}
        if not isinstance(value, str | float):
            return value
        if isinstance(value, str):
            if path and "str" not in words:
                return beside(folder, value)
            # A list of strings or paths is a command, whose words start from its own cwd.
            is_file = not inner if path else value.startswith(("./", "../"))
            if is_file:
                return str(beside(folder, value))
        if text and not real:
            return value
        if words & {"int", "bool"} and not real:
            if "bool" in words:
                return values.flag(name, value)
            if annotated or values.number(name, value).is_integer():
                return values.whole(name, value)
            return values.number(name, value)
        if isinstance(value, float):
            return value
        try:
            return number(name, value)
        except ValueError:
            if real and not text:
                raise
            return value

    return read
