"""Opening a saved run, whichever way it was saved."""

from pathlib import Path

from eqfree import validation as check
from eqfree.results.files import PathLike
from eqfree.results.run import Run


def load(path: PathLike) -> Run:
    """Read a run that `Run.save` wrote, or open a store, whether or not its run has finished.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is damaged, is not a run, or comes from a newer eqfree.
    """
    if (folder := Path(check.path("path", path)).expanduser()).is_dir():
        from eqfree.results.store_format import open_run

        return open_run(folder.resolve())
    from eqfree.results.netcdf import read

    return read(path, Run)
