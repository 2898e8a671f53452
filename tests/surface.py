"""The public surface as plain data. As a script, it prints that of the installed version."""

import argparse
import dataclasses
import inspect
import json
from importlib.metadata import entry_points

import eqfree
import microsims
from eqfree.cli import COMMANDS


def parameters(function):
    """Name, kind and default of each argument but the private ones."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def names():
    """Every public name and class member, with its arguments if it can be called."""
    found = {}
    for package in eqfree, microsims:
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(thing) if inspect.isfunction(thing) else None
            if isinstance(thing, type) and not issubclass(thing, BaseException):
                found[path] = parameters(thing)
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                for member in {*dir(thing), *(field.name for field in fields)}:
                    value = getattr(thing, member, None)
                    if not member.startswith("_") or member in ("__len__", "__iter__", "__bool__"):
                        method = inspect.isfunction(value)
                        found[f"{path}.{member}"] = parameters(value) if method else None
    return dict(sorted(found.items()))


def classes():
    """Each public class's public ancestors, and the methods that a subclass must write."""
    everything = [getattr(p, name) for p in (eqfree, microsims) for name in p.__all__]
    public = [thing for thing in everything if isinstance(thing, type)]
    return {
        kind.__name__: {
            "is a": [
                b.__name__ for b in kind.__mro__[1:] if b in public or b.__module__ == "builtins"
            ],
            "must write": sorted(getattr(kind, "__abstractmethods__", ())),
        }
        for kind in public
    }


def flags():
    """Each command's arguments: how many words they take, their default, and their choices."""
    found = {}
    for command, module in COMMANDS.items():
        parser = argparse.ArgumentParser()
        module.configure(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                choices = action.choices and list(action.choices)
                found[f"{command} {flag}"] = [
                    action.nargs,
                    action.default,
                    action.required,
                    choices,
                ]
    return found


def simulators():
    return {entry.name: entry.value for entry in entry_points(group="eqfree.simulators")}


if __name__ == "__main__":
    parts = []
    for part in names, classes, flags, simulators:
        rows = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part().items())
        parts.append(f' "{part.__name__}": {{\n' + ",\n".join(rows) + "\n }")
    print("{\n" + ",\n".join(parts) + "\n}")
