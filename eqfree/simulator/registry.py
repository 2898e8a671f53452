"""Finding simulators by name."""

from importlib.metadata import entry_points
from typing import Any

from eqfree import validation as check

GROUP = "eqfree.simulators"


def find_simulator(name: str) -> Any:
    """Look up an installed simulator class by name, as case files and the command line do.

    A package registers its simulators in the entry-point group `eqfree.simulators`.

    Args:
        name: The registered name, such as `"ginzburg-landau"`.

    Returns:
        The simulator's class, not an instance of it.

    Raises:
        ValueError: If no installed package registers the name, or several register different
            classes under it.

    Examples:
        >>> ef.find_simulator("ginzburg-landau")(alpha=2)
        GinzburgLandau(alpha=2.0)
    """
    found = entry_points(group=GROUP)
    check.choice("simulator named", name, sorted(found.names))
    targets = {entry.value for entry in found if entry.name == name}
    if len(targets) > 1:
        raise ValueError(
            f"Several packages name a simulator {name!r}: {', '.join(sorted(targets))}. "
            "Import the class that you want, or uninstall the other package."
        )
    return found[name].load()
