"""Finding simulators by name."""

from importlib.metadata import entry_points
from typing import Any

from eqfree import validation as check

GROUP = "eqfree.simulators"


def find_simulator(name: str) -> Any:
    """The simulator class that an installed package lists in the group `eqfree.simulators`.

    Args:
        name: Such as `"ginzburg-landau"`.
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
