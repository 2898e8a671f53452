"""Redraw the manual's pictures: `python docs/draw.py [name ...]`.

All of them take about a quarter of an hour, most of which is for `lammps` and `stripe`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.parent / "examples"
GALLERY = ["turing", "porous_medium", "burgers", "rough_medium", "shallow_water", "cube"]
GALLERY += ["taylor_dispersion", "rough_waves", "beam", "complex_ginzburg_landau", "radiating_rod"]
PAPER = [
    "snapshots",
    "subgrid-field",
    "bifurcations",
    "pyramid",
    "subgrids",
    "eigenvalues",
    "modes",
]

# The arguments with which Python leaves each picture, and no other, in the current folder.
COMMANDS = {
    "demo": ["-m", "eqfree", "demo"],
    "colony": [DOCS.parent / "tests/manual.py", DOCS / "tutorial.md"],
    "slow-manifold": [EXAMPLES / "subgrid_field.py"],
    **{name: [EXAMPLES / f"{name}.py"] for name in GALLERY},
    **{f"paper-{name}": [EXAMPLES / "paper/redraw.py", "--only", name] for name in PAPER},
    "showcase": [EXAMPLES / "showcase.py"],
    "coarsening": [EXAMPLES / "coarsening.py"],
    "lammps": [EXAMPLES / "lammps/conduction.py"],
    "stripe": [EXAMPLES / "lattice_gas/stripe.py"],
}


def draw(name: str) -> None:
    """Run one script in a scratch folder, and keep its picture with fewer colours."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"MPLBACKEND": "agg"}
        subprocess.run([sys.executable, *COMMANDS[name]], cwd=scratch, env=environment, check=True)
        for path in Path(scratch).glob("*.gif"):
            shutil.copy(path, DOCS / "images" / f"{name}.gif")
            return
        (path,) = Path(scratch).glob("*.png")
        with Image.open(path) as picture:
            reduced = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    reduced.save(DOCS / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    names = sys.argv[1:] or list(COMMANDS)
    if unknown := [name for name in names if name not in COMMANDS]:
        sys.exit(f"There is no picture {unknown[0]!r}. The choices are {', '.join(COMMANDS)}.")
    for name in names:
        draw(name)
