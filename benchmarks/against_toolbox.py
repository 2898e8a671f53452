"""One evaluation against the Equation-Free Toolbox, in Octave."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from problem import (
    ALPHA,
    COUPLINGS,
    ORDER,
    SIZES,
    assert_same_rate,
    evaluation,
    initial,
    make_scheme,
)
from scipy.io import loadmat, savemat
from timing import best, duration, note, table


def in_octave(toolbox, grid):
    """The toolbox's rate at the interior points, its shortest time, and Octave's version."""
    problem = {
        "toolbox": str(toolbox.resolve()),
        "patches": float(grid.patches[0]),
        "points": float(grid.points[0]),
        "order": float(ORDER),
        "dx": grid.dx[0],
        "alpha": ALPHA,
        "u": initial(*grid.coords),
        "seconds": 1.0,
    }
    here = Path(__file__).resolve().parent
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "problem.mat"), problem)
        command = ["octave", "--norc", "--quiet", "--no-history", "--no-window-system"]
        subprocess.run(
            [*command, "--path", here, "--eval", "time_toolbox(pwd)"],
            cwd=folder,
            check=True,
            stdout=subprocess.DEVNULL,
        )
        result = loadmat(Path(folder, "result.mat"))
    rate = result["rate"].reshape(grid.shape, order="F")[1:-1, 1:-1]
    return rate, result["seconds"].item(), result["release"].item()


def report(options):
    if not options.toolbox:
        note("The Equation-Free Toolbox is left out: give `--toolbox PATH`.")
        return
    if not shutil.which("octave"):
        raise SystemExit("--toolbox needs `octave` on the PATH. Install GNU Octave.")
    rows = []
    for patches, points in (size for size in SIZES if size[0] <= 128):
        schemes = {name: make_scheme(patches, points, name) for name in COUPLINGS}
        midline = schemes["mid-line"]
        rate, theirs, release = in_octave(options.toolbox, midline.grid)
        assert_same_rate(rate, evaluation(midline)(), midline.grid)
        times = best(*map(evaluation, schemes.values()), seconds=0.5)
        rows += [
            (
                f"{patches}×{points}",
                name,
                duration(ours),
                duration(theirs),
                f"{theirs / ours:.0f}×",
            )
            for name, ours in zip(schemes, times, strict=True)
        ]
    table(
        "One evaluation against the Equation-Free Toolbox",
        ["Size", "Our coupling", "`rhs`", "Toolbox", "Faster by"],
        rows,
    )
    note(
        f"Octave {release}; MATLAB may be faster. The toolbox has no centre coupling, so both of "
        "ours are timed against its mid-line coupling, whose result equals ours to rounding."
    )
