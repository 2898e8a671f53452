"""Print the tables of docs/performance.md. Each ratio is measured side by side, in this run."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version
from pathlib import Path

# A section is a module with a function report(options), imported only if it is to run.
SECTIONS = {
    "savings": "savings",
    "copy": "against_copy",
    "numpy": "against_numpy",
    "toolbox": "against_toolbox",
    "evaluations": "evaluations",
    "choice": "choice",
    "stiff": "stiff",
    "full-domain": "against_full_domain",
    "alarms": "alarms",
    "equations": "equations",
    "media": "media",
    "boltzmann": "boltzmann",
    "steppers": "steppers",
    "spectral": "spectral",
    "walkers": "walkers",
    "boxes": "boxes",
    "fluxes": "fluxes",
    "measured": "measured",
    "fronts": "fronts",
    "threads": "threads",
    "memory": "memory",
    "scaling": "scaling",
    "spectrum": "spectra",
    "derivation": "derivation",
    "bifurcation": "bifurcation",
    "mpi": "ranks",
    "import": "import_time",
    "start": "start_up",
}


def parse():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--toolbox",
        type=Path,
        metavar="PATH",
        help="a copy of the Equation-Free Toolbox, to run in Octave",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=SECTIONS,
        metavar="NAME",
        help=f"some of: {', '.join(SECTIONS)}",
    )
    parser.add_argument(
        "--part",
        type=float,
        default=1.0,
        metavar="T",
        help="run py-pde only to t = T, and scale its time to t = 1",
    )
    options = parser.parse_args()
    if not 0 < options.part <= 1:
        parser.error(f"--part must be above 0 and at most 1, but is {options.part:g}.")
    if options.toolbox and not (options.toolbox / "Patch" / "patchSys2.m").is_file():
        parser.error(f"{options.toolbox} has no Patch/patchSys2.m. Give the toolbox's top folder.")
    return options


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def main():
    options = parse()
    # The peers get one thread, as we do. BLAS reads these when NumPy is first imported.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    packages = ", ".join(f"{n} {version(n)}" for n in ("eqfree", "numpy", "scipy", "numba"))
    print(f"{processor()}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}.")
    print(f"Python {platform.python_version()}, {packages}.")
    print("Sizes are patches per axis × points per axis, in 2D.", flush=True)
    for name in options.only or SECTIONS:
        importlib.import_module(SECTIONS[name]).report(options)


if __name__ == "__main__":
    main()
