"""Opening a saved run, whichever way it was saved."""

from pathlib import Path

from eqfree import validation as check
from eqfree.results.files import PathLike
from eqfree.results.run import Run


def load(path: PathLike) -> Run:
    """A NetCDF file, or a store."""
    if (folder := Path(check.path("path", path)).expanduser()).is_dir():
        from eqfree.results.store_format import open_run

        return open_run(folder.resolve())
    from eqfree.results.netcdf import read

    return read(path, Run)
