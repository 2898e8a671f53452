"""The user's own Python files, which a case file names as "model.py:name"."""

import os
import re
import sys
import types
from pathlib import Path
from typing import Any

import cloudpickle

from eqfree.cli import values

MODULE_PREFIX = "eqfree_model_"


def names_a_file(name: Any) -> bool:
    return isinstance(name, str) and (":" in name or name.strip().lower().endswith(".py"))


def beside(folder: Path, file: str) -> Path:
    return folder / os.path.expanduser(file.replace("\\", "/"))


class ModelFiles:
    """Finds files from a case's folder, and runs each once."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._modules = folder, dict[Path, types.ModuleType]()

    def read(self, key: str, name: Any) -> Any:
        """The class, function or object that the value of a key stands for."""
        file, _, wanted = (part.strip() for part in str(name).rpartition(":"))
        if not (file and wanted.isidentifier()):
            raise ValueError(f'{key} is {name!r:.80}, but must be like "model.py:MyModel".')
        path = beside(self.folder, file)
        if not os.path.isfile(path):
            advice = "Its path starts from the case file's folder."
            if os.path.isfile(f"{path}.py"):
                advice = f'Write "{file}.py:{wanted}".'
            raise ValueError(f"There is no model file {str(path)!r:.200}. {advice}")
        if path not in self._modules:
            self._modules[path] = _run(path)
        found = vars(self._modules[path])
        if not (callable(found.get(wanted)) or hasattr(found.get(wanted), "order")):
            names = [word for word, item in found.items() if callable(item)]
            advice = values.nearest(wanted, names) if names else "Define one there."
            raise ValueError(f"{file} has no class {wanted!r}, nor such a function. {advice}")
        return found[wanted]


def _run(path: Path) -> types.ModuleType:
    module = types.ModuleType(MODULE_PREFIX + re.sub(r"\W", "_", path.stem))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and numba look a class's module up
    cloudpickle.register_pickle_by_value(module)  # a worker process could not import it
    if str(path.parent) not in sys.path:  # so that it can import the files beside it
        sys.path.append(str(path.parent))
    # Not by import, whose cache can miss an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module
