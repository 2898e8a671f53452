"""What a run must know of the launcher that started it."""

import math
import os


def patience() -> float:
    """The seconds that a step may take after a signal, if there is to be time to save the run.

    Open MPI turns Ctrl-C into SIGTERM, and sends SIGKILL at most a second later.
    """
    return 0.3 if "OMPI_COMM_WORLD_SIZE" in os.environ else math.inf


def without_launcher() -> dict[str, str]:
    """The environment for a child process, which must not take itself for one of the ranks."""
    prefixes = (
        "PMI_",
        "PMIX_",
        "HYDI_",
        "MPI_LOCAL",
        "OMPI_COMM_",
        "OMPI_MCA_ess",
        "OMPI_MCA_orte_",
    )
    return {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}
