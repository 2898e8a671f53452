"""Opening whatever eqfree has saved."""

from pathlib import Path
from typing import Any

from eqfree import results
from eqfree import validation as check
from eqfree.results.files import PathLike


def load(path: PathLike) -> Any:
    """Read a run or a measured equation that was saved, or open a store, finished or not.

    Args:
        path: The file, or the store's folder.

    Returns:
        A `Run`; or an `EffectiveEquation`, if that is what the file holds.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is damaged, is not eqfree's, or comes from a newer eqfree.
    """
    from eqfree.closure.measured import files
    from eqfree.closure.measured.equation import EffectiveEquation

    if files.is_json(file := Path(check.path("path", path)).expanduser()):
        return EffectiveEquation(*files.read(file))
    return results.load(path)
