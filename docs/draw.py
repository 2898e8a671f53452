"""Redraw the gallery's, the demo's and the paper's pictures: `python docs/draw.py [name ...]`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
EXAMPLES = ("turing", "porous_medium", "burgers", "rough_medium", "shallow_water", "cube")
COMMANDS = {name: [str(DOCS.parent / "examples" / f"{name}.py")] for name in EXAMPLES}
COMMANDS["demo"] = ["-m", "eqfree", "demo", "--out", "demo.png"]
PAPER = (
    "snapshots",
    "subgrid-field",
    "bifurcations",
    "pyramid",
    "subgrids",
    "eigenvalues",
    "modes",
)
REDRAW = DOCS.parent / "examples" / "paper" / "redraw.py"
COMMANDS |= {f"paper-{name}": [str(REDRAW), "--only", name] for name in PAPER}


def draw(name: str) -> None:
    """Run one script in a scratch directory, and keep its picture with fewer colours."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"MPLBACKEND": "agg"}
        subprocess.run([sys.executable, *COMMANDS[name]], cwd=scratch, env=environment, check=True)
        with Image.open(Path(scratch) / f"{name}.png") as picture:
            reduced = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    reduced.save(DOCS / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    names = sys.argv[1:] or list(COMMANDS)
    if unknown := [name for name in names if name not in COMMANDS]:
        sys.exit(f"There is no picture {unknown[0]!r}. The choices are {', '.join(COMMANDS)}.")
    for name in names:
        draw(name)
