"""Opening whatever eqfree has saved."""

from pathlib import Path
from typing import Any

from eqfree import results
from eqfree import validation as check
from eqfree.results.files import PathLike


def load(path: PathLike) -> Any:
    """Read a saved run or a saved effective equation.

    Args:
        path: A file written by `Run.save` or `EffectiveEquation.save`, or the folder given to
            `simulate` as `store`. The run in a store need not have finished.

    Returns:
        A `Run`; or an `EffectiveEquation`, if that is what the file holds.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is damaged, is not eqfree's, or comes from a newer eqfree.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> run = heat.simulate("sin(x)", t_end=0.2)
        >>> run.save("heat.nc")
        >>> ef.load("heat.nc").at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """
    from eqfree.closure.measured import files
    from eqfree.closure.measured.equation import EffectiveEquation

    if files.is_json(file := Path(check.path("path", path)).expanduser()):
        return EffectiveEquation(*files.read(file))
    return results.load(path)
